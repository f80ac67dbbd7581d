import pytest

from eegops.inference.bundle import open_bundle
from tests.bundles import make_bundle, short_task
from tests.commands import error_of, run_json


@pytest.fixture
def digest(home):
    """Export the bundle `first` to the folder `copy`, and make another bundle, `second`."""
    task = short_task(home / "short")
    make_bundle(home / "first", task, slope=1)
    make_bundle(home / "second", task, slope=2)
    (home / "copy").mkdir()
    return run_json("export", "first", "copy")["digest"]


def test_another_bundle_is_not_replaced(home, digest):
    message = error_of("export", "second", "copy")
    assert "copy holds another bundle" in message
    assert digest[:8] in message
    assert "Name a new or empty folder" in message
    assert open_bundle(home / "copy").manifest.digest == digest


def test_the_same_bundle_can_be_exported_again_which_repairs_it(home, digest):
    next((home / "copy").glob("*.onnx")).unlink()
    assert run_json("export", "first", "copy")["digest"] == digest
    assert open_bundle(home / "copy").manifest.digest == digest


@pytest.mark.parametrize(
    ("file", "cause"), [("manifest.json", "cannot be read"), ("notes.txt", "other files")]
)
def test_what_cannot_be_recognised_is_not_replaced(home, digest, file, cause):
    (home / "copy" / file).write_text("mine")
    assert cause in error_of("export", "first", "copy")
    assert (home / "copy" / file).read_text() == "mine"
