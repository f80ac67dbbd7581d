from eegops.cli.tables import table, with_tables
from tests.terminal import WIDTH, on_terminal

SCORE = "0.912 (0.850-0.970)"


def lines(made, width):
    return made.text(width).strip().split("\n")


def test_sentences_give_way_and_figures_do_not():
    made = table(["check", "score", "detail"], [["f1", SCORE, "word " * 8]])
    assert lines(made, 54) == [
        "check  score                detail",
        "─" * 54,
        "f1     0.912 (0.850-0.970)  word word word word word",
        "                            word word word",
    ]


def test_a_table_that_is_too_wide_is_split_and_repeats_its_keys():
    made = table(["run", "f1", "auroc"], [["1a2b3c4d", SCORE, SCORE]])
    assert [line.split()[:2] for line in lines(made, 40) if line and "─" not in line] == [
        ["run", "f1"],
        ["1a2b3c4d", "0.912"],
        ["run", "auroc"],
        ["1a2b3c4d", "0.912"],
    ]


def test_a_row_with_a_long_path_becomes_a_paragraph():
    path = "folder/" * 7 + "a.edf"
    assert lines(table(["file", "p"], [[path, 0.5]]), 40) == ["file:", path, "p: 0.500"]


def test_users_text_stays_text():
    assert lines(table(["note"], [["[red]a\x1b[2J\nb"]]), 40)[2] == "[red]a [2J b"
    (made,) = with_tables("| group | n |\n| --- | --- |\n| a \\| \\*b |  |")
    assert made.rows == (("a | *b", ""),)


def test_the_listings_and_a_card_fit_the_terminal():
    for command in (["models"], ["data", "list"], ["card", "pretrained"]):
        shown = on_terminal(*command)
        assert [line for line in shown if len(line) > WIDTH and " " in line] == []
    assert not any(line.startswith("|") for line in shown)
