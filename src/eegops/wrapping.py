"""Breaking text into lines for a terminal, which would itself break an id or a figure anywhere."""

import os
import re
import unicodedata
from typing import IO

_NUMBER = r"[-+]?\d[\d,]*(?:\.\d+)?%?"
_SHELL_WORD = re.compile(r"""(?:'[^']*'|"[^"]*"|\S)+""")
# A command that begins its line or follows a colon runs to the end of the line.
_COMMAND = r"(?:^|(?<=: )|(?<=:  ))eegops (?:[a-z]+|--[a-z]+)(?: .*[^.])?$"
_WORD = re.compile(
    rf"""(?x)
    (?P<command>(?-x:{_COMMAND}))
    | \(?'(?:eegops|dvc|bentoml|mlflow)\ [^']{{1,50}}'\S*
    | \(?{_NUMBER}
      (?:\ (?:of|to|in)\ {_NUMBER})?
      (?:\ (?:s|ms|min|h|Hz|µV|[kMGT]?B)\b)?
      (?:\ \({_NUMBER}-{_NUMBER}\))?\S*
    | \S+
    """
)
_MOST_SPACES_IN_A_PATH = 8


def terminal_width(stream: IO[str]) -> int | None:
    """None for a pipe or a file, whose reader wants each message on one line."""
    try:
        columns = os.get_terminal_size(stream.fileno()).columns
    except (OSError, ValueError, AttributeError):
        return None
    return chosen_width() or columns or 80


def chosen_width() -> int | None:
    """That of the variable `COLUMNS`."""
    columns = os.environ.get("COLUMNS", "")
    return int(columns) or None if columns.isdecimal() else None


def width_of(text: str) -> int:
    """In a terminal's columns."""
    if text.isascii():
        return len(text)
    shown = (letter for letter in text if not unicodedata.combining(letter))
    return sum(1 + (unicodedata.east_asian_width(letter) in "WF") for letter in shown)


def widest_word(text: str) -> int:
    """The least width into which `wrap` fits one line of text."""
    return max((width_of(text[start:end]) for start, end, _ in _words(text)), default=0)


def wrap(text: str, width: int | None) -> str:
    """Never inside a word, a path, or a figure with its unit and interval.

    A word wider than the terminal gets a line to itself, from which it can be copied whole. A long
    command is continued with backslashes. Tab-separated values are data, and stay as they are.
    """
    if width is None:
        return text
    return "\n".join(part for line in text.split("\n") for part in _wrap_line(line, width))


def _wrap_line(line: str, width: int) -> list[str]:
    if "\t" in line or width_of(line) <= width:
        return [line]
    text = line.lstrip(" ")
    lines, last_end = [margin := line.removesuffix(text)], 0
    margin += "  " * text.startswith("- ")
    for start, end, is_command in _words(text):
        word, joined = text[start:end], lines[-1] + text[last_end:end]
        if width_of(joined) <= width:
            lines[-1] = joined
        else:
            lines = lines if last_end else []
            if is_command:
                lines += _continued(word, margin or "  ", width)
            else:
                lines.append(margin * (width_of(margin + word) <= width) + word)
        last_end = end
    return lines


def _words(line: str) -> list[tuple[int, int, bool]]:
    """Where each begins and ends, and whether it is a command."""
    words, end = [], 0
    while found := _WORD.search(line, end):
        end = max(found.end(), _end_of_path(line, found.start()) if "/" in found[0] else 0)
        words.append((found.start(), end, bool(found["command"])))
    return words


def _end_of_path(line: str, start: int) -> int:
    """Only the disk can tell whether a space belongs to a path."""
    ends = [start + word.end() for word in re.finditer(r"\S+", line[start:])]
    for end in reversed(ends[1 : _MOST_SPACES_IN_A_PATH + 1]):
        if os.path.lexists(line[start:end].strip("'(").rstrip("').,:;")):
            return end
    return start


def _continued(command: str, margin: str, width: int) -> list[str]:
    if width_of(margin + command) <= width:
        return [margin + command]
    first, *words = _SHELL_WORD.findall(command)
    lines = [margin + first]
    for word in words:
        if width_of(f"{lines[-1]} {word} \\") <= width:
            lines[-1] += f" {word}"
        else:
            lines[-1] += " \\"
            lines.append(f"{margin}  {word}")
    return lines
