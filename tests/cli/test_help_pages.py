import re
import shlex

import pytest
import typer

from eegops.cli.app import app
from eegops.cli.examples import EXAMPLES
from eegops.cli.help_pages import pages
from eegops.settings import load_settings
from tests.commands import error_of, run

TOP = typer.main.get_command(app)
NAMES = [name for name, _ in pages(TOP)]


@pytest.mark.parametrize("name", NAMES)
def test_a_page_fits_80_columns_shows_no_python_and_ends_in_an_example(name):
    shown = run(*name.split(), "--help").stdout
    assert max(map(len, shown.splitlines())) <= 80
    assert re.findall(r"<.*?>|\[\[|\{|\bNone\b|[a-z]\.\.\.", shown) == []
    assert shown.splitlines()[-1].startswith(f"  eegops {name}")


@pytest.mark.parametrize("typed", [one for own in EXAMPLES.values() for one in own.values()])
def test_an_example_is_a_command_line_that_eegops_takes(typed):
    command, words = TOP, [word for word in shlex.split(typed)[1:] if word != "--help"]
    while hasattr(command, "commands"):
        command = command.commands[words.pop(0)]
    values = command.make_context("eegops", words).params
    assert set(values) == {parameter.name for parameter in command.params}
    load_settings(values.get("overrides") or ())


def test_a_page_says_what_is_needed_and_what_the_defaults_are():
    assert run("card", "--help").stdout.startswith("Usage: eegops card [REF] [OPTIONS]\n")
    assert error_of("detect").startswith("Usage: eegops detect PATH... [OPTIONS]\n")
    words = " ".join(run("evaluate", "--help").stdout.split())
    assert words.startswith("Usage: eegops evaluate --model FAMILY|REF [OPTIONS] ")
    assert "--jobs N Processes to spread the work over. Default: 1." in words
    assert "--model ensemble" in words


def test_columns_sets_the_width_of_help_and_of_tables_in_a_pipe(monkeypatch):
    monkeypatch.setenv("COLUMNS", "70")
    for words in (["evaluate", "--help"], ["models"]):
        assert 60 < max(map(len, run(*words).stdout.splitlines())) <= 70
