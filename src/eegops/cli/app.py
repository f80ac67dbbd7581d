"""The `eegops` command."""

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
    training,
    ui,
)
from eegops.cli.command import command

app = typer.Typer(
    help="MLOps for EEG seizure detection. Research software, not a medical device.",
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


for _module in (start, inspect, training, ui, registry, inference, score, serving, research):
    for _function in _module.COMMANDS:
        app.command()(command(_function))

_stages = typer.Typer(help="The data stages: fetch, validate and windows.", no_args_is_help=True)
app.add_typer(_stages, name="data")
for _name, _stage in data.COMMANDS.items():
    _stages.command(_name)(command(_stage))


def main() -> None:
    app(prog_name="eegops")
