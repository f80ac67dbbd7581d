"""Steps that the tests of the gate share."""

from eegops.settings import load_settings
from eegops.tracking.references import resolve
from eegops.tracking.runs import find_or_log_run
from eegops.tracking.store import open_store
from tests.commands import run_json

NAME = "short-labels"


def store():
    return open_store(load_settings().workspace)


def logged(bundle):
    return find_or_log_run(store(), bundle).run_id


def promote(bundle, *flags, exit_code=0):
    return run_json("promote", "--bundle", bundle.folder, *flags, exit_code=exit_code)


def check(result, name):
    return next(one for one in result["checks"] if one["name"] == name)


def registry():
    return run_json("registry", NAME)[0]


def deeds():
    return [(record["action"], record["version"]) for record in registry()["history"]]


def damage(reference):
    (resolve(reference).bundle.folder / "unit.onnx").write_bytes(b"spoilt")
