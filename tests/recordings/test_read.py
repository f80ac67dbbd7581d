from contextlib import nullcontext

import pytest

from eegops import reporting
from eegops.errors import EegopsError, UnknownRateError
from eegops.recordings.read import read


@pytest.fixture(params=["`rate_hz`", "--rate"])
def rate_name(request):
    """Run as a Python caller, then as a command, and give the name that each knows the rate by."""
    command_line = reporting.command_line(reporting.logged_progress)
    with command_line if request.param == "--rate" else nullcontext():
        yield request.param


@pytest.mark.parametrize(
    "text", ["1\n2\n", "EXG Channel 0,EXG Channel 1\n1,2\n3,4\n"], ids=["column", "headset"]
)
def test_a_missing_rate_is_named_as_the_caller_would_give_it(home, rate_name, text):
    (home / "a.txt").write_text(text)
    with pytest.raises(UnknownRateError, match=rf"Give it with {rate_name}\.$"):
        read(home / "a.txt")


def test_an_assumed_rate_is_named_as_the_caller_would_give_it(home, rate_name):
    (home / "a.txt").write_text("1\n2\n")
    (warning,) = read(home / "a.txt", default_rate_hz=100).warnings
    assert warning.endswith(f"Give {rate_name} if that is wrong.")


def test_a_contradicted_rate_is_named_as_the_caller_gave_it(home, rate_name):
    (home / "a.txt").write_text("# Sample rate: 250 Hz\nCz\n1\n2\n")
    with pytest.raises(EegopsError, match=rf"Leave out {rate_name}\.$"):
        read(home / "a.txt", rate_hz=100)
