"""What every command shares: `--json`, one-line errors and exit codes.

Modules of this package import the rest of eegops inside their commands, so that `--help` is quick.
"""

import functools
import inspect
import json
import sys
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout
from dataclasses import dataclass
from typing import Annotated, Any, NoReturn

import typer

from eegops.cli.tables import Table
from eegops.errors import EegopsError
from eegops.wrapping import chosen_width, terminal_width, wrap

# In a pipe or a log file nothing is gained by folding tables to 80 columns.
_PIPED_WIDTH = 160

REF_HELP = (
    "A registered name, a run's id or the start of one, 'pretrained', a bundle folder, or an "
    "MLflow model URI."
)

Overrides = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Override a setting of params.yaml. May be repeated."
    ),
]
DatasetOption = Annotated[
    str | None,
    typer.Option("--dataset", metavar="DATA", help="A name from 'eegops data list', or a folder."),
]
DatasetsOption = Annotated[
    list[str] | None,
    typer.Option(
        "--dataset",
        metavar="DATA",
        help="A name from 'eegops data list', or a folder. May be repeated.",
    ),
]
TaskOption = Annotated[
    str | None,
    typer.Option(
        "--task",
        help="The classes to tell apart, such as AB-CD-E for three groups of Bonn's sets.",
        show_default="the data set's own",
    ),
]
TaskName = Annotated[
    str | None,
    typer.Argument(
        metavar="NAME",
        help="A data set and task, by their registered name or by the id of one of their runs.",
    ),
]
ModelReference = Annotated[
    str | None,
    typer.Option(
        "--model",
        metavar="REF",
        help=REF_HELP,
        show_default="the champion",
    ),
]
Jobs = Annotated[
    int, typer.Option("--jobs", metavar="N", min=1, help="Processes to spread the work over.")
]
RayAddress = Annotated[
    str | None, typer.Option("--ray", metavar="ADDRESS", help="Spread the work over a Ray cluster.")
]
_JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON value and nothing else.")]


@dataclass(frozen=True)
class Reply:
    """A command's result: `value` for `--json`, else `lines` of text or tables.

    `on_terminal` takes the place of `lines` that are meant for a file.
    """

    value: Any
    lines: Sequence[Any]
    exit_code: int = 0
    on_terminal: Sequence[Any] = ()


def command(function: Callable[..., Reply]) -> Callable[..., None]:
    """Make a Typer command of a function that returns a `Reply`."""

    @functools.wraps(function)
    def run(*, as_json: bool = False, **arguments: Any) -> None:
        from eegops.console import rendering

        try:
            # Libraries print, and standard output is for the result alone.
            with redirect_stdout(sys.stderr), rendering():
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


def _print(reply: Reply, as_json: bool) -> None:
    if as_json:
        print(json.dumps(reply.value, indent=2, allow_nan=False))
        return
    width = terminal_width(sys.stdout)
    table_width = width or chosen_width() or _PIPED_WIDTH
    for line in reply.on_terminal if width and reply.on_terminal else reply.lines:
        print(line.text(table_width) if isinstance(line, Table) else wrap(line, width))


def show_error(message: str) -> None:
    print(wrap(f"Error: {message}", terminal_width(sys.stderr)), file=sys.stderr)


def _fail(message: str, exit_code: int = 2) -> NoReturn:
    show_error(message)
    raise typer.Exit(exit_code)
