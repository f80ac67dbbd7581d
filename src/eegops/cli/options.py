"""Arguments and options that several commands share."""

from typing import Annotated

import typer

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
        metavar="TASK",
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
    int,
    typer.Option("--jobs", metavar="N", help="Processes to spread the work over; -1 is all cores."),
]
RayAddress = Annotated[
    str | None, typer.Option("--ray", metavar="ADDRESS", help="Spread the work over a Ray cluster.")
]
Rate = Annotated[
    float | None,
    typer.Option("--rate", metavar="HZ", help="The sampling rate of files that do not state one."),
]
Host = Annotated[
    str,
    typer.Option(
        "--host", metavar="HOST", help="The IP address to listen on; 0.0.0.0 is all of them."
    ),
]
Port = Annotated[
    int,
    typer.Option("--port", metavar="N", min=0, max=65535, help="The port; 0 takes a free one."),
]


def joined(datasets: list[str] | None) -> str | tuple[str, ...] | None:
    """Turn the values of a repeated `--dataset` into one data set's reference."""
    if not datasets:
        return None
    return tuple(datasets) if len(datasets) > 1 else datasets[0]
