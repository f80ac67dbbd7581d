import json
import os
from pathlib import Path

import pytest
from typer.testing import CliRunner

from eegops.cli.app import app
from eegops.cli.output import Table
from eegops.cli.registry import card_lines
from eegops.console import rendering
from eegops.reporting import logger, warn
from eegops.tracking.markdown import markdown_table
from tests.commands import error_of, run, run_json
from tests.processes import EEGOPS, start
from tests.terminal import WIDTH, on_terminal

SCORE = "0.912 (0.850-0.970)"
ODD_NAME = "[red]:smile:\x1b[2J\x07a"
ODD_NAME_SHOWN = "[red]:smile: [2J a"


def lines(table, width):
    return table.render(width).strip().split("\n")


def test_a_table_is_plain_with_no_trailing_spaces():
    table = Table(["check", "score"], [["f1", 0.5], ["auroc", None]], "Title")
    assert table.render(80) == f"Title\n\ncheck  score\n{'─' * 12}\nf1     0.500\nauroc  n/a\n"


@pytest.mark.parametrize("width", [10, 40, 60, 80, 120])
def test_ids_and_figures_stay_whole_however_many_columns_there_are(width):
    scores = [SCORE.replace("12", f"{n}{n}") for n in range(8)]
    columns = ["run", *(f"test score {n}" for n in range(8)), "detail"]
    shown = lines(Table(columns, [["1a2b3c4d", *scores, "word " * 30]]), width)
    for score in scores:
        assert any(line.startswith("1a2b3c4d") and score in line for line in shown)
    assert " ".join(shown).count("word") == 30
    assert max(map(len, shown)) <= max(width, 40)


def test_a_long_path_is_folded_and_not_cropped():
    path = "folder/" * 20 + "a.edf"
    _, _, *rows = lines(Table(["file", "p"], [[path, 0.5]]), WIDTH)
    assert "".join(row.split()[0] for row in rows) == path
    assert rows[0].endswith(" 0.500")
    assert max(map(len, rows)) <= WIDTH


def test_users_text_stays_text_in_a_table():
    table = Table([ODD_NAME], [[f"{ODD_NAME}\nb"]], ODD_NAME)
    title, _, heading, _, row = lines(table, WIDTH)
    assert (title, heading, row) == (ODD_NAME_SHOWN, ODD_NAME_SHOWN, f"{ODD_NAME_SHOWN} b")


def test_users_text_stays_text_in_a_card():
    name = "a | *b <c> :smile: @d &lt;"
    (table,) = card_lines(markdown_table(["group", "n"], [[name, ""]]))
    assert table.rows == [[name, ""]]


def test_users_text_stays_text_in_messages_errors_and_results(home, capsys):
    with rendering():
        logger.info(ODD_NAME)
        warn(ODD_NAME)
    assert capsys.readouterr().err == f"{ODD_NAME_SHOWN}\nWarning: {ODD_NAME_SHOWN}\n"
    assert error_of("inspect", ODD_NAME).startswith(f"Error: {ODD_NAME_SHOWN} does not exist.")
    (home / f"{ODD_NAME}.txt").write_text("10\n30\n")
    assert run("inspect", f"{ODD_NAME}.txt").stdout.startswith(f"{ODD_NAME_SHOWN}.txt: 1 channel")


def test_a_message_is_one_line_in_a_pipe_and_on_a_terminal(monkeypatch, capsys):
    monkeypatch.setenv("COLUMNS", "40")
    path = "my long folder/" * 12 + "a.edf"
    with rendering():
        logger.info(path)
    assert capsys.readouterr().err == f"{path}\n"
    (message,) = error_of("inspect", path).splitlines()
    assert path in message
    assert on_terminal("inspect", path, exit_code=2) == [message]


@pytest.mark.parametrize("command", [["models"], ["data", "list"], ["card", "pretrained"]])
def test_tables_fit_the_terminal_and_lose_no_word(command):
    shown = on_terminal(*command)
    rules = [line for line in shown if line.startswith("─")]
    assert 0 < max(map(len, rules)) <= WIDTH
    assert not any(line.startswith("|") or "…" in line for line in shown)
    piped = run(*command).stdout.replace("\\", "").split()
    assert {word for word in piped if word.strip("|-─")} <= set(" ".join(shown).split())


def test_a_card_wraps_its_prose_and_leaves_its_command_whole():
    (too_long,) = (line for line in on_terminal("card", "pretrained") if len(line) > WIDTH)
    assert too_long.startswith("    eegops train --model scalpnet ")


@pytest.mark.parametrize("charset", ["latin-1", "ascii"])
def test_text_that_the_output_cannot_encode_is_escaped(home, charset):
    (home / "脳.csv").write_text("time,Ω\n0,10\n0.01,30\n", encoding="utf-8")
    runner = CliRunner(charset)
    table = runner.invoke(app, ["inspect", "脳.csv"], catch_exceptions=False)
    assert table.exit_code == 0
    assert table.stdout.startswith(r"\u8133.csv: 1 channel")
    assert r"\u03a9" in table.stdout
    value = json.loads(runner.invoke(app, ["inspect", "脳.csv", "--json"]).stdout)
    assert value == run_json("inspect", "脳.csv")


@pytest.mark.slow
@pytest.mark.skipif(not Path("/dev/full").exists(), reason="only Linux has a full device")
@pytest.mark.parametrize("command", ["--version", "--help", "data list", "data list --json"])
def test_a_full_standard_output_gives_one_message(command):
    with Path("/dev/full").open("w") as full:
        process = start(*EEGOPS, *command.split(), stdout=full)
    (message,) = process.communicate()[1].splitlines()
    assert process.returncode == 2
    assert message.startswith("Error: The output cannot be written: No space left on device.")


@pytest.mark.slow
def test_a_closed_pipe_ends_the_output_quietly_and_never_the_work(home):
    reader, closed = os.pipe()
    os.close(reader)
    process = start(*EEGOPS, "data", "list", stdout=closed)
    assert (process.communicate()[1], process.returncode) == ("", 141)
    (home / "a.txt").write_text("10\n30\n" * 500)
    process = start(*EEGOPS, "detect", "a.txt", "--rate", 100, stderr=closed)
    os.close(closed)
    assert "\tbckg\t" in process.communicate()[0]
    assert process.returncode == 0
