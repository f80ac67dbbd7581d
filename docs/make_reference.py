"""Writes `reference.md` from the commands' help and the Python interface: `make reference`."""

import ast
import dataclasses
import inspect
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import typer
from pydantic import BaseModel

import eegops
from eegops.cli.app import app
from eegops.cli.help_pages import Page, pages

PAGE = Path(__file__).with_name("reference.md")

_OPENING = """\
# Reference

The [commands](#commands) and the [Python interface](#python-interface). `make reference` writes
this page from the code, so make changes there. The keys of `--set` are under
[Settings](settings.md), and the HTTP routes under [The service](service.md).

## Commands"""
_NAMING = """\
### Naming a model or a run

Wherever a command takes a `REF`, any of these will do. A folder wins over a name.

| form | example | means |
|---|---|---|
| `pretrained` | `pretrained` | the scalp detector that comes with eegops |
| a registered name | `recordings-seizure` | its champion |
| a name and a version | `recordings-seizure/2`, `recordings-seizure/latest` | that version |
| a name and an alias | `recordings-seizure@champion` | the version with that alias |
| a run's id, or its first four characters or more | `3f2a9c1b` | the model of that run |
| a bundle folder | `./my-detector` | what `eegops export` wrote there |
| an MLflow URI | `models:/recordings-seizure@champion` | what it means to MLflow |

A registered name is a data set and a task joined by a hyphen. `eegops promote` takes it to mean
the best run on validation. Commands that take a `NAME` also take the id of one of its runs."""
_PYTHON = """\
## Python interface

`import eegops` gives these names. `train`, `evaluate` and `promote` do what the commands do, and
their `settings` takes what `--set` does, as a mapping: `{"train.steps": 500}`. A `Location` is a
string or a path. Bad input raises `eegops.EegopsError`."""


def reference() -> str:
    (_, top), *commands = pages(typer.main.get_command(app))
    members = {name: getattr(eegops, name) for name in eegops.__all__}
    functions = {name: one for name, one in members.items() if inspect.isfunction(one)}
    blocks = [
        _OPENING,
        *map(_ticked, top.paragraphs[1:]),
        *_index(top),
        *_entries("option", top.options),
    ]
    blocks.append(_NAMING)
    blocks += [block for name, page in commands for block in _command(name, page)]
    blocks.append(_PYTHON)
    for name, function in functions.items():
        blocks += [f"### `eegops.{name}`", *_function(_source(function))]
    blocks += [b for name, one in members.items() if name not in functions for b in _class(one)]
    return "\n\n".join(filter(None, blocks)) + "\n"


def _index(page: Page, parent: str = "") -> Iterator[str]:
    for heading, entries in page.commands.items():
        rows = [
            (f"[`{word}`](#{'-'.join(['eegops', *parent.split(), word])})", meaning)
            for word, meaning in entries
        ]
        yield _table((heading, "what it does"), rows)


def _command(name: str, page: Page) -> Iterator[str]:
    yield f"### `eegops {name}`"
    yield from map(_ticked, page.paragraphs)
    yield f"```text\n{page.usage}\n```"
    yield from _index(page, name)
    yield from _entries("argument or option", page.arguments + page.options)
    lines = (f"# {what}\n{typed}" for what, typed in page.examples.items())
    yield "\n".join(["```sh", *lines, "```"])


def _entries(heading: str, entries: list[tuple[str, str]]) -> Iterator[str]:
    if entries:
        yield _table((heading, "meaning"), ((f"`{a}`", _ticked(b)) for a, b in entries))


def _ticked(text: str) -> str:
    """Help text quotes what is to be typed, and Markdown sets it as code."""
    return re.sub(r"(?<!\w)'([^']+)'(?!\w)|(--[a-z-]+)", lambda m: f"`{m[1] or m[2]}`", text)


def _table(columns: tuple[str, ...], rows: Iterable[tuple[str, ...]]) -> str:
    heading, *body = (
        "| " + " | ".join(cell.replace("|", "\\|") for cell in row) + " |"
        for row in (columns, *rows)
    )
    return "\n".join([heading, "|---" * len(columns) + "|", *body])


def _class(cls: type) -> Iterator[str]:
    body = _source(cls).body
    methods = {node.name: node for node in body if isinstance(node, ast.FunctionDef)}
    yield f"### `eegops.{cls.__name__}`"
    if "__init__" in methods:
        yield _signature(cls.__name__, methods["__init__"])
    yield inspect.cleandoc(vars(cls)["__doc__"])
    fields = [
        (f"`{name}`", f"`{_type(node.annotation)}`", _default(cls, name))
        for node in body
        if isinstance(node, ast.AnnAssign)
        and not (name := ast.unparse(node.target)).startswith("_")
    ]
    if fields:
        count = 3 if any(default for *_, default in fields) else 2
        yield _table(("attribute", "type", "default")[:count], (row[:count] for row in fields))
    for name, method in methods.items():
        if not name.startswith(("_", "model_")):
            yield f"#### `{cls.__name__}.{name}`"
            yield from _function(method)


def _source(value: Any) -> Any:
    """Types are read as they were written, since how they print depends on Python and NumPy."""
    return ast.parse(inspect.getsource(value)).body[0]


def _default(cls: type, name: str) -> str:
    if issubclass(cls, BaseModel):
        value = cls.model_fields[name].default
    else:
        value = vars(cls).get(name, dataclasses.MISSING)
    plain = value is None or isinstance(value, str | int | float | tuple)
    return f"`{value!r}`" if plain else ""


def _function(node: ast.FunctionDef) -> Iterator[str]:
    if "property" in map(ast.unparse, node.decorator_list):
        yield f"A property, of type `{_type(node.returns)}`."
    else:
        yield _signature(node.name, node)
    yield ast.get_docstring(node) or ""


def _signature(name: str, node: ast.FunctionDef) -> str:
    def words(arguments: list[ast.arg], defaults: Sequence[ast.expr | None]) -> list[str]:
        padded = [None] * (len(arguments) - len(defaults)) + list(defaults)
        return [
            f"{one.arg}: {_type(one.annotation)}" + (f" = {ast.unparse(given)}" if given else "")
            for one, given in zip(arguments, padded, strict=True)
            if one.arg != "self"
        ]

    keywords = words(node.args.kwonlyargs, node.args.kw_defaults)
    parts = [*words(node.args.args, node.args.defaults), *["*"] * bool(keywords), *keywords]
    end = "" if node.name == "__init__" else f" -> {_type(node.returns)}"
    text = f"{name}({', '.join(parts)}){end}"
    if len(text) > 90:
        text = "\n".join([f"{name}(", *(f"    {part}," for part in parts), f"){end}"])
    return f"```text\n{text}\n```"


def _type(annotation: Any) -> str:
    text = annotation.value if isinstance(annotation, ast.Constant) else ast.unparse(annotation)
    return re.sub(r"^(?:ClassVar\[(.*)\]|Annotated\[([^,]*),.*)$", r"\1\2", str(text))


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
