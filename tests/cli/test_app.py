import subprocess
import sys

import numpy as np
import pytest

from tests.bundles import make_bundle, short_task, wave
from tests.commands import error_of

HEAVY = {"tensorflow", "keras", "mlflow", "great_expectations", "pandas"}
FAILING_QUERY = """
import sqlalchemy
from eegops.cli import app

def query(**_):
    connection = sqlalchemy.create_engine("sqlite://").connect()
    cursor = connection.connection.cursor()
    connection.invalidate()
    try:
        raise {cause}
    except BaseException:
        connection._safe_close_cursor(cursor)

app.app = query
app.main()
"""


@pytest.mark.parametrize(("cause", "shown"), [("KeyboardInterrupt", False), ("ValueError", True)])
def test_a_librarys_traceback_is_hidden_only_if_ctrl_c_caused_it(cause, shown):
    command = [sys.executable, "-c", FAILING_QUERY.format(cause=cause)]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert ("Traceback" in done.stderr) == shown


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["train", "--model", "p1dcn"], "Did you mean 'p1dcnn'"),
        (["train", "--model", "p1dcnn", "--set", "trials=2"], "train.trials"),
        (["train", "--model", "p1dcnn", "--trials", "0"], "train.trials"),
        (["train", "--model", "p1dcnn", "--set", "models.p1dcnn.variant=M9"], "'M8'"),
        (["train", "--model", "p1dcnn", "--dataset", "bon"], "Did you mean 'bonn'"),
        (["evaluate", "--model", "p1dcnn", "--protocol", "x"], "grouped, paper"),
        (["reproduce", "ulah"], "Did you mean 'ullah'"),
        (["predict", "x.txt"], "eegops train"),
        (["compare"], "eegops train"),
    ],
)
def test_bad_input_gets_one_message_and_stores_nothing(home, arguments, cause):
    assert cause in error_of(*arguments)
    assert not list(home.iterdir())


def modules_loaded_by(*arguments):
    command = [sys.executable, "-X", "importtime", "-m", "eegops", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded
    return loaded


@pytest.mark.parametrize("arguments", [["data", "list"], ["predict", "x.npy", "--model", "model"]])
def test_no_heavy_library_is_loaded(home, arguments):
    make_bundle(home / "model", short_task(home / "short"))
    np.save("x.npy", wave(True))
    assert not modules_loaded_by(*arguments) & HEAVY


def test_help_loads_not_even_numpy():
    assert not modules_loaded_by("--help") & {*HEAVY, "numpy", "pydantic"}
