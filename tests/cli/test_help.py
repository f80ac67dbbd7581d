import inspect
import shlex

import pytest
import typer

from docs.make_reference import examples, walk_commands
from eegops.cli.app import app
from eegops.settings import load_settings
from tests.commands import error_of, run

COMMANDS = dict(walk_commands(typer.main.get_command(app)))
EXAMPLES = [line for command in COMMANDS.values() for line in examples(command)[1::2]]


@pytest.fixture(autouse=True)
def narrow(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")


@pytest.mark.parametrize("name", COMMANDS)
def test_a_page_fits_80_columns_loses_no_word_and_ends_in_an_example(name):
    command, page = COMMANDS[name], run(*name.split(), "--help").stdout
    lines = [line.strip() for line in page.strip().splitlines()]
    assert max(map(len, page.splitlines())) <= 80
    assert lines[-1].startswith(f"eegops {name}")
    assert set(examples(command)) <= set(lines)
    texts = [inspect.getdoc(command.callback), *(p.help for p in command.params)]
    texts += [p.opts[0] for p in command.params if p.param_type_name == "option"]
    assert set(" ".join(texts).split()) <= set(page.split())
    assert [text for text in ("…", "<bool>", "None") if text in page] == []


@pytest.mark.parametrize("example", EXAMPLES)
def test_an_example_is_a_command_line_that_eegops_takes(example):
    command, words = COMMANDS[""], [word for word in shlex.split(example)[1:] if word != "--help"]
    while hasattr(command, "commands"):
        command = command.commands[words.pop(0)]
    values = command.make_context("eegops", words).params
    assert set(values) == {parameter.name for parameter in command.params}
    load_settings(values.get("overrides") or ())


def test_a_page_says_what_is_required_and_what_the_defaults_are():
    words = " ".join(run("evaluate", "--help").stdout.replace("│", "").split())
    assert "on the same folds. [required]" in words
    assert "--jobs N Processes to spread the work over; -1 is all cores. [default: 1]" in words
    assert "no tuning" in words
    assert "--model ensemble" in words


def test_a_usage_error_is_one_plain_line():
    value = "[red]:smile: " + "word " * 20
    last_line = error_of("inspect", "a.edf", value).splitlines()[-1]
    assert last_line.startswith("Error: ")
    assert "[red]:smile: word" in last_line
    assert error_of("detect").startswith("Usage: eegops detect ")


def test_columns_sets_the_width_of_help_and_of_tables_in_a_pipe(monkeypatch):
    monkeypatch.setenv("COLUMNS", "70")
    for words in (["evaluate", "--help"], ["models"]):
        assert 60 < max(map(len, run(*words).stdout.splitlines())) <= 70
