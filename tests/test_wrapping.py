import shlex

import pytest

from eegops.wrapping import width_of, wrap


@pytest.mark.parametrize(
    "whole",
    [
        "models:/bonn-AB-CD-E@champion",
        "0.912 (0.850-0.970)",
        "75% (50-100)",
        "3 of 14",
        "1,024 ms",
        "'eegops cache --prune'",
    ],
)
def test_it_stays_on_one_line_wherever_it_falls(whole):
    for words in range(20):
        text = f"{'ab ' * words}{whole}, and then some more words"
        lines = wrap(text, 40).split("\n")
        assert any(whole in line for line in lines)
        assert max(map(len, lines)) <= 40
        assert " ".join(lines) == text


def test_a_path_with_spaces_or_wider_than_the_terminal_can_be_copied(tmp_path):
    (folder := tmp_path / "my night's EEG").mkdir()
    assert wrap(f"It is in {folder}. Open it.", 20) == f"It is in\n{folder}.\nOpen it."


def test_a_long_command_is_continued_as_the_shell_reads_it():
    words = ["eegops", "train", "--from", "pretrained", "--dataset", "Bob's  ward [1]"]
    first, *rest = wrap(f"Train one: {shlex.join(words)}", 32).split("\n")
    assert first == "Train one:"
    assert max(map(len, rest)) <= 32
    assert shlex.split("\n".join(rest).replace("\\\n", "")) == words


def test_a_margin_is_kept_and_data_and_pipes_are_left_alone():
    assert wrap("  one two three", 10) == "  one two\n  three"
    assert wrap("- one two three", 10) == "- one two\n  three"
    assert wrap("1.0\t2.0 a b c d", 5) == "1.0\t2.0 a b c d"
    assert wrap("word " * 50, None) == "word " * 50


def test_width_is_in_columns():
    assert [width_of(text) for text in ("µV", "e\u0301", "脳波")] == [2, 1, 4]
