"""Resolving and hashing a user's family. Nothing here trains."""

import pickle
import sys
import threading
from importlib import import_module
from types import MappingProxyType
from typing import ClassVar

import numpy as np
import pytest

import eegops
from eegops import EegopsError
from eegops.models.families import (
    check_model_settings,
    families,
    get_family,
    listed_families,
    names_family,
    with_families_as_text,
)
from eegops.models.user_code.code import code_of, pack, running, unpack
from eegops.models.user_code.state import hash_state
from eegops.settings import load_settings
from eegops.tracking.references import family_or_reference
from eegops.training.family_source import keep_source
from tests.own_families import FILES, edit, write_family

RATES = {"learning_rate": eegops.Range(0.1, 0.2)}
LAZY = """\
import eegops
class Net(eegops.Family):
    name = "lazy"
    def network(self, params, shape, classes):
        {}
        return WIDTH
"""


def key(model):
    return code_of(get_family(model)).key


def kept(model):
    return keep_source(get_family(model), load_settings().workspace)


def width(family):
    with running(family):
        return family.network(None, None, 2)


def make_class(value):
    class Made(eegops.Family):
        name = "made"

        def network(self, params, shape, classes):
            return value

    return Made


@pytest.fixture
def importable(home, monkeypatch):
    """Lets a test import from its workspace, and forgets those modules afterwards."""
    monkeypatch.syspath_prepend(home)
    yield
    for name, module in list(sys.modules.items()):
        if str(home) in str(vars(module).get("__file__")):
            del sys.modules[name]


def test_what_names_a_family_and_what_a_trained_model():
    made = make_class(1)
    for model in ("ictalnet", made, made(), "absent.py:Net", r"C:\a b\n.py:N@0123456789ab"):
        assert names_family(model)
        assert family_or_reference(model, load_settings()) is model
    for model in ("ensemble", "pretrained", "models:/a@champion", "ictalnet@champion", "a.py/b", 3):
        assert not names_family(model)
    assert get_family(type(families()["p1dcnn"])) is get_family("p1dcnn")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("class Net", "class Other", r"no class 'Net'.*net.py:Other"),
        ("import eegops", "import eegops\nimport absent", r"net.py, line 2: ModuleNotFoundError"),
        ("import eegops", "import eegops\nx = (", r"net.py, line 2: SyntaxError"),
        ("import units", "import units\nunits(1)", r"net.py, line 3: TypeError"),
        ("import eegops", "import eegops\nraise SystemExit", r"line 2: SystemExit"),
        ("*head])", "*head])\neegops.train(Net)", "__main__"),
        ("(eegops.Family)", "", "is not a model family"),
        ('name = "lab-net"', "", "has no name"),
        ('"lab-net"', '"ScalpNet"', "which eegops uses itself"),
        ('"lab-net"', '"ensemble"', "which eegops uses itself"),
        ('"lab-net"', '"../up"', "cannot be named '../up'"),
        ('"lab-net"', '"v1.2"', "cannot be named"),
        ("def network", "def build", "has no network"),
        ("(eegops.TrainingParams)", "", "no subclass of eegops.TrainingParams"),
        ('"lab-net"', '"a"; history_steps = -1', "history_steps = -1"),
        ('"lab-net"', '"a"; space = {"stride": 8}', "searches stride in 8"),
        ('"lab-net"', '"a"\n    def __init__(self, size): ...', r"Net\(\) failed: TypeError"),
    ],
)
def test_a_mistake_in_the_file_is_named(home, old, new, message):
    reference = write_family(home)
    edit(home / "net.py", old, new)
    with pytest.raises(EegopsError, match=message):
        get_family(reference)


def test_a_mistake_outside_the_file_is_named(home):
    reference = write_family(home)
    edit(home / "sizes.py", "= 3", "= 3 / 0")
    for model, message in {
        reference: r"sizes.py, line 3: ZeroDivisionError",
        "absent.py:Net": "There is no file absent.py",
        "lab-net": "Unknown model 'lab-net'.*FILE.py:CLASS",
        dict: "dict is not a model family",
    }.items():
        with pytest.raises(EegopsError, match=message):
            get_family(model)


@pytest.mark.parametrize(
    ("statement", "helper"),
    [
        ("from sizes import WIDTH", "sizes.py"),
        ("from parts.sizes import WIDTH", "parts/sizes.py"),
        ("from importlib import import_module; WIDTH = import_module('sizes').WIDTH", "sizes.py"),
    ],
)
def test_two_families_keep_their_own_modules_after_the_files_are_gone(home, statement, helper):
    loaded = []
    for value in (8, 9):
        files = {"net.py": LAZY.format(statement), helper: f"WIDTH = {value}\n"}
        loaded.append(get_family(write_family(home, files)))
    for name in files:
        (home / name).unlink()
    sent = [unpack(pickle.loads(pickle.dumps(pack(family)))) for family in loaded]
    assert [width(family) for family in (*loaded, *sent)] == [8, 9, 8, 9]
    assert code_of(loaded[0]).key != code_of(loaded[1]).key
    assert not {"sizes", "parts"} & set(sys.modules)


def test_the_hash_follows_what_is_imported_and_nothing_else(home, monkeypatch):
    files = {"lab/__init__.py": "", "lab/sizes.py": "WIDTH = 8\n", "lab/plots.py": "A = 1\n"}
    write_family(home, files | {"lab/net.py": LAZY.format("from .sizes import WIDTH")})
    first = get_family("lab/net.py:Net")
    pinned = f"lab/net.py:Net@{code_of(first).pin}"
    assert set(code_of(first).texts) == {"lab/__init__.py", "lab/net.py", "lab/sizes.py"}
    edit(home / "lab/plots.py", "1", "2")
    (home / "lab/sizes.py").write_bytes(b"WIDTH = 8\r\n")
    monkeypatch.chdir(home / "lab")
    assert (key(pinned), width(first)) == (code_of(first).key, 8)
    edit(home / "lab/sizes.py", "8", "9")
    with pytest.raises(EegopsError, match="has changed since"):
        get_family(pinned)


def test_a_value_from_outside_the_source_is_part_of_the_key(home, monkeypatch):
    text = LAZY.format("pass") + "import os\nWIDTH = os.environ['WIDTH']\n"
    keys = []
    for value in "889":
        monkeypatch.setenv("WIDTH", value)
        keys.append(key(write_family(home, {"net.py": text})))
    assert keys[0] == keys[1] != keys[2]


def test_the_state_tells_apart_all_that_a_function_can_depend_on():
    def functions():
        values = [1, 1.0, True, "1", [1], (1,), {1}, {"a": 1}, np.zeros(3), np.ones(3)]
        values += [np.sin, np.cos, MappingProxyType({"a": 1}), MappingProxyType({"a": 2})]
        yield from (make_class(value) for value in values)
        yield from (lambda a, b: a - b, lambda a, b: b - a, lambda a, b=1: a - b)
        yield from (lambda f: f(a=1), lambda f: f(b=1), lambda f: f.a(), lambda f: f.b())

    hashes = [hash_state(one)[0] for one in functions()]
    assert len(set(hashes)) == len(hashes)
    assert hashes == [hash_state(one)[0] for one in functions()]


def test_a_class_is_written_out_with_what_it_uses(reported):
    def double(value):
        return int(np.multiply(value, 2))

    class Base(eegops.Family):
        space: ClassVar = RATES

    class Local(Base):
        name = "local"

        def network(self, params, shape, classes):
            return double(classes)

    source = kept(Local)
    rebuilt = get_family(source.reference)
    assert (source.caution, reported()) == (None, "")
    assert (width(rebuilt), rebuilt.space) == (4, RATES)
    assert kept(rebuilt).sha256 == source.sha256


def test_source_that_cannot_rebuild_says_so(reported):
    changed = make_class(1)
    changed.history_steps = 3
    sources = [kept(make_class(np.zeros(2))), kept(make_class(np.ones(2))), kept(changed)]
    assert "value could not be written as source" in sources[0].caution
    assert "differs from it" in sources[2].caution
    assert reported().count("not enough to rebuild") == 3
    assert len({source.sha256 for source in sources}) == 3
    with pytest.raises(EegopsError, match="not enough to rebuild"):
        get_family(sources[0].reference)


@pytest.mark.usefixtures("importable")
def test_a_module_that_was_edited_but_not_imported_again_shares_no_key(home):
    files = {"net.py": "from sizes import WIDTH\n" + LAZY.format("pass"), "sizes.py": "WIDTH = 8\n"}
    write_family(home, files)
    imported = import_module("net").Net
    assert kept(imported).caution is None
    edit(home / "sizes.py", "8", "9")
    assert key(imported) != key("net.py:Net")
    assert "not imported again" in kept(imported).caution
    assert width(unpack(pack(get_family(imported)))) == 8


@pytest.mark.usefixtures("importable")
def test_two_plugins_get_other_hashes_and_commands(home, monkeypatch):
    sources = []
    for package, value in (("one", 8), ("two", 9)):
        files = {
            "__init__.py": LAZY.format("from .sizes import WIDTH"),
            "sizes.py": f"WIDTH = {value}",
        }
        write_family(home / package, files)
        (home / f"{package}-1.0.dist-info").mkdir()
        monkeypatch.setitem(families(), "lazy", import_module(package).Net())
        sources.append(kept("lazy"))
    assert set(sources[0].texts) == {"one/__init__.py", "one/sizes.py"}
    assert sources[0].sha256 != sources[1].sha256
    assert width(get_family(sources[1].reference)) == 9
    with pytest.raises(EegopsError, match="The source of lazy has changed"):
        get_family(sources[0].reference)


def test_a_class_that_cannot_travel_fails_only_when_it_has_to():
    family = get_family(make_class(threading.Lock()))
    with pytest.raises(EegopsError, match=r"cannot be sent to a worker.*lock"):
        pack(family)


def test_settings_take_files_and_classes(home):
    def settings(**values):
        return load_settings(with_families_as_text(values))

    reference, made = write_family(home, FILES), make_class(1)
    listed = listed_families(settings(families=[made, reference, "p1dcnn", made]))
    assert list(listed) == ["made", "lab-net", "p1dcnn"]
    with pytest.raises(EegopsError, match="two different families named 'made'"):
        listed_families(settings(families=[made, make_class(2)]))
    with pytest.raises(EegopsError, match=r"Did you mean 'models\.lab-net\.stride'"):
        check_model_settings(settings(families=[reference], models={"lab-net": {"strid": 1}}))
    with pytest.raises(EegopsError, match="Did you mean 'lab-net'"):
        check_model_settings(settings(families=[reference], models={"lab-nt": {}}))
