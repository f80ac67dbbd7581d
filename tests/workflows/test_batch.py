import json
import os
import shutil

import numpy as np
import pytest

from eegops import Event
from eegops.inference.detector import Detector
from eegops.recordings.formats.edf_writer import write_edf
from tests.bundles import make_bundle, scalp_task
from tests.commands import error_of, run, run_json
from tests.processes import file_size_limit


@pytest.fixture
def model(home):
    """A model, and the recordings `in/a.edf` and `in/b.edf`."""
    folder = make_bundle(home / "model", scalp_task(home / "scalp")).folder
    (home / "in").mkdir()
    for name in "ab":
        shutil.copy(home / "scalp" / "p0.edf", home / "in" / f"{name}.edf")
    return folder


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())


@pytest.mark.parametrize(("command", "field"), [("detect", "events"), ("predict", "label")])
@pytest.mark.parametrize(
    ("fault", "cause"),
    [(lambda: np.empty(2**59), "there is too little memory"), (lambda: 1 / 0, "ZeroDivisionError")],
)
def test_any_exception_is_the_error_of_one_file(model, monkeypatch, command, field, fault, cause):
    real = getattr(Detector, command)

    def faulty(detector, recording, **options):
        return fault() if recording.name == "a.edf" else real(detector, recording, **options)

    monkeypatch.setattr(Detector, command, faulty)
    result = run(command, "in/a.edf", "in/b.edf", "--model", model, "--json")
    bad, good = json.loads(result.stdout)
    assert (result.exit_code, bad["file"], bad[field]) == (2, "in/a.edf", None)
    assert bad["error"].startswith(f"in/a.edf: {cause}")
    assert good[field]
    assert result.output.splitlines()[-1] == "1 of 2 files failed: in/a.edf."


def test_predict_shows_the_good_files_and_may_have_none(home, model):
    (home / "in" / "a.edf").write_bytes(b"")
    assert "in/b.edf" in run("predict", "in/a.edf", "in/b.edf", "--model", model).stdout
    message = error_of("predict", "in/a.edf", "in/c.edf", "--model", model)
    assert "Error: in/a.edf is empty." in message
    assert message.endswith("2 of 2 files failed: in/a.edf, in/c.edf.\n")


def test_links_that_lead_nowhere_fail_alone(home, model):
    (home / "in" / "loop.edf").symlink_to("loop.edf")
    (home / "in" / "gone.vhdr").symlink_to("nowhere")
    (home / "in" / "again").symlink_to(".")
    (home / "empty").mkdir()
    results = run_json("detect", "in", "empty", "--model", model, "--out", "out", exit_code=2)
    errors = {result["file"]: result["error"] for result in results if "error" in result}
    assert list(errors) == ["empty", "in/gone.vhdr", "in/loop.edf"]
    assert errors["in/loop.edf"].startswith("in/loop.edf: it is a link to loop.edf")
    assert names_in(home / "out") == ["a_events.tsv", "b_events.tsv"]


@pytest.mark.slow
def test_a_name_that_is_not_utf_8_is_printed_written_and_drawn(home, model):
    name = os.fsdecode(b"caf\xe9")
    (home / "in" / "a.edf").rename(home / "in" / f"{name}.edf")
    flags = "--model", model, "--out", name, "--format", "edf"
    (result,) = run_json("detect", f"in/{name}.edf", *flags, "--plot")
    assert result["file"] == f"in/{name}.edf"
    assert names_in(home / name) == [f"{name}_events.edf", f"{name}_events.png"]
    assert r"in/caf\xe9.edf: 1 event" in run("detect", "in", *flags).stdout
    assert r"# in/caf\xe9.edf" in run("detect", "in", "--model", model).stdout


@pytest.mark.slow
def test_a_failed_files_old_results_are_set_aside_until_it_succeeds(home, model):
    detect = "detect", "in/a.edf", "--model", model, "--out", "out"
    run_json(*detect, "--plot")
    old = (home / "out" / "a_events.tsv").read_bytes()
    (home / "in" / "a.edf").write_bytes(b"damaged")
    assert "is now out/.a_events.tsv.stale" in error_of(*detect)
    assert names_in(home / "out") == [".a_events.png.stale", ".a_events.tsv.stale"]
    assert (home / "out" / ".a_events.tsv.stale").read_bytes() == old

    (home / "out" / "a_events.png").write_bytes(b"somebody's own picture")
    error_of(*detect)
    shutil.copy(home / "in" / "b.edf", home / "in" / "a.edf")
    run_json(*detect)
    assert names_in(home / "out") == [".a_events.png.stale", "a_events.png", "a_events.tsv"]


@pytest.mark.parametrize("name", ["a.tsv", "a.edf"])
def test_a_full_disk_is_an_error_and_loses_no_result(home, model, name):
    detect = "detect", "in/a.edf", "--model", model, "--out", f"out/{name}"
    run_json(*detect)
    old = (home / "out" / name).read_bytes()
    for flags, kept in (((), name), (("--threshold", 0.125), f".{name}.stale")):
        with file_size_limit(0):
            message = error_of(*detect, *flags)
        assert f"Error: in/a.edf: out/{name}: File too large." in message
        assert {path.name: path.read_bytes() for path in (home / "out").iterdir()} == {kept: old}


@pytest.mark.parametrize("command", ["detect", "predict"])
def test_the_encoding_comes_from_the_settings(home, model, command):
    path = home / "in" / "a.edf"
    noise = np.random.default_rng(0).normal(0, 20, (3, 2560))
    write_edf(path, [noise], ["Fp1", "F7", "T7"], 256, [Event(1, 0, "x" * 7)])
    path.write_bytes(path.read_bytes().replace(b"x" * 7, "приступ".encode("cp1251")))

    def asks(*flags):
        (result,) = run_json(command, path, "--model", "pretrained", *flags)
        return any("data.encoding" in warning for warning in result["warnings"])

    assert asks()
    assert not asks("--set", "data.encoding=cp1251")
    (home / "params.yaml").write_text("data: {encoding: cp1251}")
    assert not asks()
