"""Declare arguments and options, and those that several commands share."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

import typer

from eegops.errors import EegopsError

if TYPE_CHECKING:
    from eegops.settings import Settings

REF_HELP = (
    "A registered name, a run's id or the start of one, 'pretrained', a bundle folder, or an "
    "MLflow model URI."
)
_DATASET_HELP = "A name from 'eegops data list', or a folder."


def option(usage: str, text: str, default: str | None = None, **limits: Any) -> Any:
    """Declare `--name METAVAR`, or `METAVAR` to use the parameter's name. `default` is in words."""
    *names, metavar = usage.split()
    return typer.Option(*names, metavar=metavar, help=text, show_default=default or True, **limits)


def flag(name: str, text: str) -> Any:
    return typer.Option(name, help=text)


def positional(metavar: str, text: str, default: str | None = None) -> Any:
    return typer.Argument(metavar=metavar, help=text, show_default=default or True)


Overrides = Annotated[
    list[str] | None,
    option("--set KEY=VALUE", "Override a setting of params.yaml. May be repeated."),
]
Dataset = Annotated[str | None, option("DATA", _DATASET_HELP)]
Datasets = Annotated[list[str] | None, option("DATA", f"{_DATASET_HELP} May be repeated.")]
Task = Annotated[
    str | None,
    option(
        "--task TASK",
        "The classes to tell apart, such as AB-CD-E for three groups of Bonn's sets.",
        default="the data set's own",
    ),
]
TaskName = Annotated[
    str | None,
    positional(
        "NAME", "A data set and task, by their registered name or by the id of one of their runs."
    ),
]
Seed = Annotated[int | None, option("N", "The seed of the search and the weights.")]
Patient = Annotated[
    str | None, option("NAME", "Model this patient alone, holding out their later recordings.")
]
ModelReference = Annotated[str | None, option("REF", REF_HELP, default="the champion")]
Jobs = Annotated[int, option("N", "Processes to spread the work over; -1 is all cores.")]
RayAddress = Annotated[str | None, option("ADDRESS", "Spread the work over a Ray cluster.")]
Rate = Annotated[float | None, option("HZ", "The sampling rate of files that do not state one.")]
Host = Annotated[str, option("--host HOST", "The IP address to listen on; 0.0.0.0 is all of them.")]
Port = Annotated[int, option("N", "The port; 0 takes a free one.", min=0, max=65535)]


def dataset_reference(datasets: list[str] | None) -> str | tuple[str, ...] | None:
    """Turn the values of a repeated `--dataset` into one data set's reference."""
    if not datasets:
        return None
    return tuple(datasets) if len(datasets) > 1 else datasets[0]


def load_settings(overrides: list[str] | None = None) -> "Settings":
    """Load the settings with the values of `--set`. Importing them up front would slow `--help`."""
    from eegops import settings

    return settings.load_settings(overrides or ())


def training_settings(overrides: list[str] | None, flags: Mapping[str, float | None]) -> "Settings":
    """Load the settings and check those of the models, before the slow imports."""
    from eegops.models.families import check_model_settings

    given = [f"{key}={value}" for key, value in flags.items() if value is not None]
    settings = load_settings([*(overrides or ()), *given])
    check_model_settings(settings, known_only=True)
    return settings


def task_name(task: str | None, patient: str | None) -> str | None:
    from eegops.datasets.task import PATIENT_PREFIX

    if task and patient:
        raise EegopsError("--patient chooses the task. Leave out --task.")
    return f"{PATIENT_PREFIX}{patient}" if patient else task


def refuse_name_with_flags(name: str | None, *flags: object) -> None:
    if name and any(flags):
        raise EegopsError(
            f"'{name}' already names the data and task. Leave out --dataset, --task and --patient."
        )
