"""The `eegops` command."""

from importlib import import_module
from importlib.util import find_spec
from typing import Annotated

import typer

import eegops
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


for _name in ("start", "inspect", "training", "registry", "inference", "score", "serving", "audit"):
    if find_spec(f"eegops.cli.{_name}"):
        for _function in import_module(f"eegops.cli.{_name}").COMMANDS:
            app.command()(command(_function))

data = typer.Typer(help="The data stages: fetch, validate and windows.", no_args_is_help=True)
app.add_typer(data, name="data")
for _name, _function in import_module("eegops.cli.data").COMMANDS.items():
    data.command(_name)(command(_function))


def main() -> None:
    app(prog_name="eegops")
