"""The library logs and warns, the command line renders that, and importing changes nothing."""

import sys
import warnings

import pytest

import eegops
from eegops.console import rendering
from eegops.errors import EegopsWarning
from eegops.reporting import argument, logger, setting, warn
from eegops.settings import load_settings
from eegops.training.problem import open_task
from tests.bundles import short_task
from tests.processes import call


def test_the_library_logs_and_warns_and_prints_nothing(home, reported, capsys):
    short_task(home / "short")
    reported()
    open_task(load_settings({"data.distinct_patients": ["nobody"]}), "./short", None)
    logged = reported()
    assert "Checking the 20 recordings of 'short'." in logged
    assert "Warning: data.distinct_patients names nobody" in logged
    assert capsys.readouterr() == ("", "")


def test_a_warning_points_to_the_users_own_line():
    with pytest.warns(EegopsWarning, match="Left out") as caught:
        warn("Left out.")
    assert caught[0].filename == __file__


def test_the_command_line_shows_every_report_whatever_the_warning_filters(capsys):
    with rendering(), warnings.catch_warnings(action="ignore"):
        logger.info("50% of [red]a.edf[/red] :smile:")
        warn("Twice.")
        warn("Twice.")
    logger.info("Not any more.")
    expected = "50% of [red]a.edf[/red] :smile:\nWarning: Twice.\nWarning: Twice.\n"
    assert capsys.readouterr() == ("", expected)


def test_an_argument_is_named_as_its_user_writes_it():
    def named():
        return [
            argument("hold_out"),
            argument("rate_hz", "HZ"),
            argument("start_from", "my model"),
            setting("families", ["a", "b"]),
        ]

    in_python = ["`hold_out`", "rate_hz=HZ", "start_from='my model'"]
    assert named() == [*in_python, "settings={'families': ['a', 'b']}"]
    with rendering():
        assert named() == [
            "--hold-out",
            "--rate HZ",
            "--from 'my model'",
            "--set 'families=[a, b]'",
        ]


@pytest.mark.parametrize(
    ("function", "arguments", "name"),
    [
        (eegops.train, {}, "start_from='pretrained'"),
        (eegops.evaluate, {"model": "pretrained", "folds": 3}, "`folds`"),
        (eegops.evaluate, {"model": "pretrained"}, "dataset=FOLDER"),
        (eegops.evaluate, {"model": "p1dcnn", "hold_out": "ward"}, "`hold_out`"),
        (eegops.evaluate, {"model": "ensemble"}, "settings={'families'"),
    ],
)
def test_an_error_in_python_names_the_argument_and_no_flag(function, arguments, name):
    with pytest.raises(eegops.EegopsError) as raised:
        function(**arguments)
    assert name in str(raised.value)
    assert "--" not in str(raised.value)


def test_importing_it_leaves_numpys_threads_alone(monkeypatch):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS")
    threads = (
        "import numpy, threadpoolctl; print(threadpoolctl.threadpool_info()[0]['num_threads'])"
    )
    variable = "import os; print(os.environ.get('OPENBLAS_NUM_THREADS'))"
    plain = call(sys.executable, "-c", f"{threads}; {variable}")
    assert call(sys.executable, "-c", f"import eegops; eegops.load; {threads}; {variable}") == plain


@pytest.mark.parametrize(
    "arguments", [{"threshold": "0.5"}, {"min_duration_s": -1}, {"block_s": 0}, {"channels": "F7"}]
)
def test_a_bad_argument_of_detect_is_named(arguments):
    (name,) = arguments
    with pytest.raises(eegops.EegopsError, match=f"`{name}`"):
        eegops.load("pretrained").detect([0.0] * 2560, 256, **arguments)
