"""A command's help page, for `--help` and for the manual's reference.

Typer's own page shows Python's types, cuts the summaries short and has no place for examples.
"""

import inspect
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from typer.core import TyperCommand, TyperGroup

from eegops.cli.examples import EXAMPLES
from eegops.wrapping import chosen_width, terminal_width, wrap

_WIDEST = 100

Entries = list[tuple[str, str]]


@dataclass(frozen=True)
class Page:
    """`options` and each group of `commands` pair what is typed with what it means."""

    usage: str
    paragraphs: list[str]
    arguments: Entries
    options: Entries
    commands: dict[str, Entries]
    examples: dict[str, str]

    def text(self, width: int) -> str:
        lists = {"Arguments": self.arguments, **self.commands, "Options": self.options}
        blocks = [f"Usage: {self.usage}", *(wrap(text, width) for text in self.paragraphs)]
        blocks += [
            "\n".join([f"{k}:", *_aligned(rows, width)]) for k, rows in lists.items() if rows
        ]
        shown = (wrap(f"  # {what}\n  {typed}", width) for what, typed in self.examples.items())
        heading = "Example:" if len(self.examples) == 1 else "Examples:"
        return "\n\n".join([*blocks, "\n".join([heading, *shown])])


class Command(TyperCommand):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return _usage_pieces(self)

    def get_help(self, ctx: Any) -> str:
        return _help(self, ctx)


class Group(TyperGroup):
    def get_help(self, ctx: Any) -> str:
        return _help(self, ctx)


def page_of(command: Any, name: str) -> Page:
    """`name` is what follows `eegops`, such as `data fetch`."""
    commands: dict[str, Entries] = {}
    for word, inner in getattr(command, "commands", {}).items():
        heading = inner.rich_help_panel if isinstance(inner.rich_help_panel, str) else "Commands"
        commands.setdefault(heading, []).append((word, _paragraphs(inner)[0]))
    return Page(
        " ".join(["eegops", *name.split(), *_usage_pieces(command)]),
        _paragraphs(command),
        [(_placeholder(one), _meaning(one)) for one in _parameters(command, "argument")],
        [(_flag(one), _meaning(one)) for one in _parameters(command, "option")],
        commands,
        EXAMPLES[name],
    )


def pages(command: Any, name: str = "") -> Iterator[tuple[str, Page]]:
    """Of a command and all that are under it, by name."""
    yield name, page_of(command, name)
    for word, inner in getattr(command, "commands", {}).items():
        yield from pages(inner, f"{name} {word}".strip())


def _help(command: Any, ctx: Any) -> str:
    words: list[str] = []
    while ctx.parent:
        words.insert(0, ctx.info_name)
        ctx = ctx.parent
    width = terminal_width(sys.stdout) or chosen_width() or 80
    return page_of(command, " ".join(words)).text(min(width, _WIDEST))


def _usage_pieces(command: Any) -> list[str]:
    if isinstance(command, TyperGroup):
        return ["COMMAND", "[OPTIONS]"]
    arguments = [
        _placeholder(one) if one.required else f"[{_placeholder(one)}]"
        for one in _parameters(command, "argument")
    ]
    needed = [_flag(one) for one in _parameters(command, "option") if one.required]
    return [*arguments, *needed, "[OPTIONS]"]


def _parameters(command: Any, kind: str) -> list[Any]:
    return [one for one in command.params if one.param_type_name == kind and not one.hidden]


def _paragraphs(command: Any) -> list[str]:
    return [" ".join(text.split()) for text in inspect.cleandoc(command.help).split("\n\n")]


def _placeholder(parameter: Any) -> str:
    return str(parameter.metavar or parameter.name.upper()) + "..." * (parameter.nargs == -1)


def _flag(option: Any) -> str:
    return str(option.opts[0]) if option.is_flag else f"{option.opts[0]} {_placeholder(option)}"


def _meaning(parameter: Any) -> str:
    default = parameter.show_default
    if not isinstance(default, str):
        plain = parameter.default
        default = None if isinstance(plain, bool) or plain in (None, "") else str(plain)
    return f"{parameter.help} Default: {default}." if default else str(parameter.help)


def _aligned(entries: Entries, width: int) -> Iterable[str]:
    margin = max(len(typed) for typed, _ in entries) + 4
    for typed, meaning in entries:
        first, *rest = wrap(meaning, max(width - margin, 20)).split("\n")
        yield f"  {typed}".ljust(margin) + first
        yield from (" " * margin + line for line in rest)
