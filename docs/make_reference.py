"""Write `reference.md` from the commands' help and the Python docstrings: `make reference`."""

import ast
import dataclasses
import inspect
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import typer
from pydantic import BaseModel
from rich.markup import render

import eegops
from eegops.cli.app import app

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
# The NumPy-style sections that list `name : type`, and the heading of their first column.
_NAMED_SECTIONS = {"Parameters": "parameter", "Attributes": "attribute"}
_TYPED_SECTIONS = ("Returns", "Yields", "Raises", "Warns")


def reference() -> str:
    (_, root), *commands = walk_commands(typer.main.get_command(app))
    members = {name: getattr(eegops, name) for name in eegops.__all__}
    blocks = [_OPENING, *_paragraphs(root)[1:], *_index(root), *_options(root, "option"), _NAMING]
    for name, command in commands:
        blocks += _command(name, command)
    blocks.append(_PYTHON)
    for name, member in members.items():
        if inspect.isfunction(member):
            blocks += [f"### `eegops.{name}`", *_function(_source(member))]
    for member in members.values():
        if inspect.isclass(member):
            blocks += _class(member)
    return "\n\n".join(filter(None, blocks)) + "\n"


def walk_commands(command: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    """Yield a Typer command and all under it, each with the words that follow `eegops`."""
    yield name, command
    for word, subcommand in getattr(command, "commands", {}).items():
        yield from walk_commands(subcommand, f"{name} {word}".strip())


def examples(command: Any) -> list[str]:
    """List the lines of a command's examples: a comment, then a command line, and so on."""
    return [line.strip() for line in render(command.epilog).plain.splitlines()[1:]]


def _index(group: Any, parent: str = "") -> Iterator[str]:
    sections: dict[str, list[tuple[str, ...]]] = {}
    for word, command in getattr(group, "commands", {}).items():
        panel = command.rich_help_panel
        link = f"[`{word}`](#{'-'.join(['eegops', *parent.split(), word])})"
        rows = sections.setdefault(panel if isinstance(panel, str) else "Commands", [])
        rows.append((link, _paragraphs(command)[0]))
    for heading, rows in sections.items():
        yield _table((heading, "what it does"), rows)


def _command(name: str, command: Any) -> Iterator[str]:
    yield f"### `eegops {name}`"
    yield from _paragraphs(command)
    yield f"```text\n{_usage(name, command)}\n```"
    yield from _index(command, name)
    yield from _options(command, "argument or option")
    yield "\n".join(["```sh", *examples(command), "```"])


def _paragraphs(command: Any) -> list[str]:
    return [_with_code_spans(text) for text in render(command.help).plain.split("\n\n")]


def _usage(name: str, command: Any) -> str:
    words = ["COMMAND"] if hasattr(command, "commands") else []
    for parameter in command.params:
        if parameter.required:
            words.append(_syntax(parameter))
        elif parameter.param_type_name == "argument":
            words.append(f"[{_syntax(parameter)}]")
    return " ".join(["eegops", name, *words, "[OPTIONS]"])


def _options(command: Any, heading: str) -> Iterator[str]:
    rows = [(f"`{_syntax(p)}`", _meaning(p)) for p in command.params if not p.hidden]
    if rows:
        yield _table((heading, "meaning"), rows)


def _syntax(parameter: Any) -> str:
    placeholder = parameter.metavar or parameter.name.upper()
    if parameter.param_type_name == "argument":
        return f"{placeholder}..." if parameter.nargs == -1 else placeholder
    return parameter.opts[0] if parameter.is_flag else f"{parameter.opts[0]} {placeholder}"


def _meaning(parameter: Any) -> str:
    shown = parameter.show_default
    default = shown if isinstance(shown, str) else parameter.default
    if isinstance(default, bool) or default in (None, ""):
        return _with_code_spans(parameter.help)
    return _with_code_spans(f"{parameter.help} Default: {default}.")


def _with_code_spans(text: str) -> str:
    """Set the flags and the quoted words of help text as code."""
    return re.sub(r"(?<!\w)'([^']+)'(?!\w)|(--[a-z-]+)", lambda m: f"`{m[1] or m[2]}`", text)


def _table(columns: tuple[str, ...], rows: Iterable[tuple[str, ...]]) -> str:
    heading, *body = (
        "| " + " | ".join(cell.replace("|", "\\|") for cell in row) + " |"
        for row in (columns, *rows)
    )
    return "\n".join([heading, "|---" * len(columns) + "|", *body])


def _class(cls: type) -> Iterator[str]:
    body = _source(cls).body
    bases = [base for base in cls.__mro__[:0:-1] if base.__module__.startswith("eegops.")]
    members = [*(node for base in bases for node in _source(base).body), *body]
    methods = {node.name: node for node in members if isinstance(node, ast.FunctionDef)}
    yield f"### `eegops.{cls.__name__}`"
    if "__init__" in methods and "\n    Parameters\n" in cls.__doc__:
        yield _signature(cls.__name__, methods["__init__"])
    docstring = inspect.cleandoc(vars(cls)["__doc__"])
    types = {ast.unparse(n.target): n.annotation for n in body if isinstance(n, ast.AnnAssign)}
    defaults = {name: _default(cls, name) for name in types if not name.startswith("_")}
    yield from docstring_blocks(docstring, defaults)
    undocumented = [
        (f"`{name}`", f"`{_type(types[name])}`", default)
        for name, default in defaults.items()
        if f"\n{name} : " not in docstring
    ]
    if undocumented:
        yield _table(("attribute", "type", "default"), undocumented)
    for name, method in methods.items():
        if not name.startswith(("_", "model_")):
            yield f"#### `{cls.__name__}.{name}`"
            yield from _function(method)


def _source(value: Any) -> Any:
    """Parse the source, since how a type prints depends on the versions of Python and NumPy."""
    return ast.parse(inspect.getsource(value)).body[0]


def _default(cls: type, name: str) -> str:
    if issubclass(cls, BaseModel) and name in cls.model_fields:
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
    yield from docstring_blocks(ast.get_docstring(node) or "")


def docstring_blocks(docstring: str, defaults: Mapping[str, str] | None = None) -> Iterator[str]:
    """Convert a NumPy-style docstring to blocks of Markdown. `defaults` are the attributes'."""
    summary, *rest = re.split(r"(?m)^(\w[\w ]*)\n-{3,}\n", docstring)
    yield summary.strip()
    for title, text in zip(rest[::2], rest[1::2], strict=True):
        if title in _NAMED_SECTIONS:
            yield _entry_table(title, text, defaults if title == "Attributes" else None)
        elif title in _TYPED_SECTIONS:
            for head, meaning in _entries(text):
                yield f"**{title}** `{head}`. {meaning}".strip()
        else:
            yield f"**{title}**"
            for paragraph in text.strip("\n").split("\n\n"):
                is_code = paragraph.startswith(">>>")
                yield f"```pycon\n{paragraph}\n```" if is_code else paragraph


def _entries(section: str) -> list[tuple[str, str]]:
    """Pair each unindented line of a section with the indented text under it."""
    pairs = re.findall(r"(?m)^(\S.*)((?:\n(?: .*)?$)*)", section)
    return [(head, " ".join(text.split())) for head, text in pairs]


def _entry_table(title: str, section: str, defaults: Mapping[str, str] | None) -> str:
    rows = [[_NAMED_SECTIONS[title], "type", "default", "meaning"]]
    for head, meaning in _entries(section):
        name, _, kind = head.partition(" : ")
        rows.append([f"`{name}`", kind, (defaults or {}).get(name, ""), meaning])
    columns, *body = zip(
        *(cells for cells in zip(*rows, strict=True) if any(cells[1:])), strict=True
    )
    return _table(columns, body)


def _signature(name: str, node: ast.FunctionDef) -> str:
    def words(arguments: list[ast.arg], defaults: Sequence[ast.expr | None]) -> list[str]:
        padded = [None] * (len(arguments) - len(defaults)) + list(defaults)
        return [
            f"{arg.arg}: {_type(arg.annotation)}" + (f" = {ast.unparse(value)}" if value else "")
            for arg, value in zip(arguments, padded, strict=True)
            if arg.arg not in ("self", "cls")
        ]

    parts = words(node.args.args, node.args.defaults)
    if node.args.kwonlyargs:
        star = f"*{node.args.vararg.arg}" if node.args.vararg else "*"
        parts += [star, *words(node.args.kwonlyargs, node.args.kw_defaults)]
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
