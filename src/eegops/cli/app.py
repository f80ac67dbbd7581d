"""The `eegops` command."""

import logging
from typing import Annotated

import typer

import eegops
from eegops.cli import (
    data,
    inference,
    inspect,
    registry,
    research,
    score,
    serving,
    start,
    status,
    training,
    ui,
)
from eegops.cli.command import command
from eegops.cli.help_pages import Command, Group
from eegops.environment import collect_seldom, use_one_blas_thread

app = typer.Typer(
    name="eegops",
    cls=Group,
    help="""MLOps for EEG seizure detection. Research software, not a medical device.

    With --json, a command prints one JSON value. The exit code is 0 when it is done, 1 when a check
    said no, and 2 for bad input.
    """,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"eegops {eegops.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


_DATA_SECTION = "Recordings and data sets"
_SECTIONS = {
    "Getting started": (status, start),
    _DATA_SECTION: (inspect,),
    "Training": (training, ui),
    "The gate and the registry": (registry,),
    "Using a model": (inference, score, serving),
    "Leaks and papers": (research,),
}
for _section, _modules in _SECTIONS.items():
    for _function in (one for module in _modules for one in module.COMMANDS):
        app.command(cls=Command, rich_help_panel=_section)(command(_function))

_stages = typer.Typer(
    cls=Group, help="List, fetch and check data sets, and show their labels.", no_args_is_help=True
)
app.add_typer(_stages, name="data", rich_help_panel=_DATA_SECTION)
for _name, _stage in data.COMMANDS.items():
    _stages.command(_name, cls=Command)(command(_stage))


def _not_from_ctrl_c(record: logging.LogRecord) -> bool:
    """SQLAlchemy logs a traceback when Ctrl-C falls inside a query."""
    error = record.exc_info[1] if record.exc_info else None
    while error and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return error is None


def main() -> None:
    use_one_blas_thread()
    collect_seldom()
    if logging.lastResort:
        logging.lastResort.addFilter(_not_from_ctrl_c)
    app(prog_name="eegops")
