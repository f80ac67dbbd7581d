"""What every command shares: `--json`, one-line errors and exit codes.

Modules of this package import the rest of eegops inside their commands, so that `--help` is quick.
"""

import functools
import inspect
import json
import sys
from collections.abc import Callable, Iterable, Sequence
from contextlib import redirect_stdout
from dataclasses import dataclass
from typing import Annotated, Any, NoReturn

import typer

from eegops.errors import EegopsError

Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a setting of params.yaml."),
]
DatasetOption = Annotated[
    str | None, typer.Option("--dataset", help="A name from 'eegops data list', or a folder.")
]
DatasetsOption = Annotated[
    list[str] | None,
    typer.Option("--dataset", help="A name from 'eegops data list', or a folder. May be repeated."),
]
TaskOption = Annotated[
    str | None, typer.Option("--task", help="The classes to tell apart, such as AB-CD-E.")
]
ModelReference = Annotated[
    str | None,
    typer.Option(
        "--model",
        metavar="REF",
        help="A bundle folder, an MLflow model URI, or 'pretrained'.",
        show_default="the champion",
    ),
]
Jobs = Annotated[int, typer.Option("--jobs", min=1, help="Processes to spread the work over.")]
RayAddress = Annotated[
    str | None, typer.Option("--ray", metavar="ADDRESS", help="Spread the work over a Ray cluster.")
]
_JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON value and nothing else.")]


@dataclass(frozen=True)
class Reply:
    """A command's result: `value` for `--json`, else `lines` of text or tables."""

    value: Any
    lines: Sequence[Any]
    exit_code: int = 0


def command(function: Callable[..., Reply]) -> Callable[..., None]:
    """Make a Typer command of a function that returns a `Reply`."""

    @functools.wraps(function)
    def run(*, as_json: bool = False, **arguments: Any) -> None:
        try:
            # Libraries print, and standard output is for the result alone.
            with redirect_stdout(sys.stderr):
                reply = function(**arguments)
        except EegopsError as error:
            _fail(str(error), error.exit_code)
        except OSError as error:
            where = f"{error.filename}: " if error.filename else ""
            _fail(f"{where}{error.strerror or error}. Check the path, permissions and free space.")
        except KeyboardInterrupt:
            _fail("Interrupted. Run the same command again to go on.", 130)
        _print(reply, as_json)
        raise typer.Exit(reply.exit_code)

    flag = inspect.Parameter(
        "as_json", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=_JsonFlag
    )
    signature = inspect.signature(function)
    run.__signature__ = signature.replace(  # type: ignore[attr-defined]
        parameters=[*signature.parameters.values(), flag]
    )
    run.__annotations__ = {**function.__annotations__, "as_json": _JsonFlag}
    return run


def joined(datasets: list[str] | None) -> str | tuple[str, ...] | None:
    """What a repeated `--dataset` names."""
    if not datasets:
        return None
    return tuple(datasets) if len(datasets) > 1 else datasets[0]


def table(columns: Sequence[str], rows: Iterable[Sequence[Any]], title: str | None = None) -> Any:
    """A table in which every cell is plain text."""
    from rich import box
    from rich.table import Table

    result = Table(title=title, title_justify="left", box=box.SIMPLE_HEAD, pad_edge=False)
    for column in columns:
        result.add_column(column, overflow="fold")
    for row in rows:
        result.add_row(*(_cell(value) for value in row))
    return result


def _cell(value: Any) -> str:
    if value is None:
        return "n/a"
    return f"{value:.3f}" if isinstance(value, float) else str(value)


def _print(reply: Reply, as_json: bool) -> None:
    if as_json:
        print(json.dumps(reply.value, indent=2, allow_nan=False))
        return
    from rich.console import Console

    # In a pipe or a log file nothing is gained by folding tables to 80 columns.
    width = None if sys.stdout.isatty() else 160
    stdout = Console(markup=False, emoji=False, highlight=False, width=width)
    for line in reply.lines:
        if isinstance(line, str):
            print(line)
        else:
            stdout.print(line)


def show_error(message: str) -> None:
    print(f"Error: {message}", file=sys.stderr)


def _fail(message: str, exit_code: int = 2) -> NoReturn:
    show_error(message)
    raise typer.Exit(exit_code)
