"""Cached results belong to the code that made them."""

import shutil
from pathlib import Path

import pytest

import eegops
from eegops import fingerprint as module
from eegops.datasets.validation import data_checks
from eegops.datasets.validation.data_checks import check_windows
from eegops.datasets.validation.expectations import judge
from eegops.fingerprint import fingerprint
from eegops.settings import load_settings
from tests.bundles import short_task
from tests.processes import EEGOPS, call
from tests.tiny import flags

FILES = {
    "lab_net/__init__.py": "",
    "lab_net/net.py": "import json, lab_library\ndef build():\n    from . import blocks\n",
    "lab_net/blocks.py": "from lab_net.sizes import WIDTH\n",
    "lab_net/sizes.py": "WIDTH = 8\n",
    "lab_net/plots.py": "COLOUR = 1\n",
    "lab_library-1.0.dist-info/METADATA": "Name: lab_library\nVersion: 1.0\n",
}


def afresh(name):
    for remembering in (fingerprint, module._read, module._source, module._version):
        remembering.cache_clear()
    return fingerprint(name)


@pytest.mark.parametrize(
    ("root", "file", "old", "new", "matters"),
    [
        ("lab_net.net", "lab_net/sizes.py", "8", "9", True),
        ("lab_net.net", "lab_library-1.0.dist-info/METADATA", "1.0", "1.1", True),
        ("lab_net.*", "lab_net/plots.py", "1", "2", True),
        ("lab_net.net", "lab_net/plots.py", "1", "2", False),
        ("lab_net.net", "lab_net/sizes.py", "\n", "\r\n", False),
    ],
)
def test_it_follows_imports_and_versions(home, monkeypatch, root, file, old, new, matters):
    for name, text in FILES.items():
        (home / name).parent.mkdir(exist_ok=True)
        (home / name).write_text(text)
    monkeypatch.syspath_prepend(home)
    before = afresh(root)
    (home / file).write_bytes(FILES[file].replace(old, new).encode())
    assert (afresh(root) != before) == matters


def test_another_great_expectations_judges_the_windows_again(monkeypatch):
    def problems():
        fingerprint.cache_clear()
        window = {"side": "train", "windows": 9, "samples": 512, "channels": 1, "finite": True}
        rows = [window | {"recording": name, "group": name, "label": name} for name in "ab"]
        return check_windows("set", rows, 512, ("a", "b"), load_settings().workspace).problems

    def upgraded(top):
        return "99.0" if top == "great_expectations" else version(top)

    assert problems() == ()
    version, judged = module._version, []
    with monkeypatch.context() as patch:
        patch.setattr(data_checks, "judge", lambda *given: judged.append(given) or judge(*given))
        assert (problems(), len(judged)) == ((), 0)
        patch.setattr(module, "_version", upgraded)
        assert (problems(), len(judged)) == ((), 1)
    fingerprint.cache_clear()


@pytest.mark.slow
def test_edited_code_reuses_neither_windows_nor_weights(mlflow_home, tmp_path):
    def edit(file, old, new):
        text = (tmp_path / "eegops" / file).read_text()
        assert old in text
        (tmp_path / "eegops" / file).write_text(text.replace(old, new))

    def signals():
        return len(list(mlflow_home.glob(".eegops/cache/windows/signal-*")))

    shutil.copytree(Path(eegops.__file__).parent, tmp_path / "eegops")
    short_task(mlflow_home / "short")
    budget = flags({"train.steps": 10, "train.trials": 1, "models.feature-ann.features": "paper"})
    train = *EEGOPS, "train", "--model", "feature-ann", "--dataset", "./short", *budget
    env = {"PYTHONPATH": str(tmp_path)}
    call(*train, env=env)
    start = "    if isinstance(problem.family, SequenceFamily):"
    edit("training/engine/training_loop.py", start, f"    raise EegopsError('Edited.')\n{start}")
    assert "Edited." in call(*train, env=env, exit_code=2)
    assert signals() == 1
    edit("dsp/preparation.py", "return prepared\n", "return 1000 * prepared\n")
    call(*train, env=env, exit_code=2)
    assert signals() == 2
    assert len(list(mlflow_home.glob(".eegops/cache/windows/features-*"))) == 2
