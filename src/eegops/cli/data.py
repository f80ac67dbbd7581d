"""The data stages."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from eegops.cli.command import DatasetOption, Jobs, Overrides, RayAddress, Reply, TaskOption
from eegops.cli.tables import table
from eegops.errors import some

if TYPE_CHECKING:
    from eegops.datasets.catalogue import Reference
    from eegops.datasets.dataset import Dataset
    from eegops.settings import Settings

Named = Annotated[
    str | None,
    typer.Argument(
        metavar="DATA", help="The same as --dataset.", show_default="that of params.yaml"
    ),
]
Checked = Annotated[
    str | None,
    typer.Argument(
        metavar="DATA",
        help="The same as --dataset.",
        show_default="that of params.yaml, or the folder that you used last",
    ),
]


def list_datasets() -> Reply:
    """List the data sets that eegops can fetch or simulate."""
    from eegops.datasets.catalogue import CATALOGUE

    fields = ("name", "description", "continuous", "simulated", "size", "terms")
    rows = [{name: getattr(source, name) for name in fields} for source in CATALOGUE.values()]
    cells = [[row["name"], row["size"], row["description"]] for row in rows]
    hint = "A folder of your own works wherever a name does."
    return Reply(rows, [table(["name", "size", "what it is"], cells), hint])


def fetch(
    name: Named = None,
    dataset: DatasetOption = None,
    report: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="For DVC: list the chosen recordings and labels here."),
    ] = None,
    overrides: Overrides = None,
) -> Reply:
    """Download, simulate or index a data set."""
    from eegops.datasets.dataset import write_selection
    from eegops.settings import load_settings

    settings = load_settings(overrides or ())
    found = _opened(name or dataset, settings)
    if report:
        write_selection(report, found)
    value = {
        "dataset": found.name,
        "simulated": found.simulated,
        "folder": str(settings.workspace.raw(found.name)),
        "recordings": len(found.entries),
        "groups": len({entry.group for entry in found.entries}),
        "seizures": sum(len(entry.events) for entry in found.entries) if found.continuous else None,
        "sha256": found.digest,
        "terms": found.terms,
    }
    kind = "recordings of simulated EEG" if found.simulated else "recordings"
    line = f"{found.name}: {value['recordings']} {kind} in {value['groups']} groups"
    return Reply(value, [f"{line}, listed in {value['folder']}"])


def validate(
    name: Checked = None, dataset: DatasetOption = None, overrides: Overrides = None
) -> Reply:
    """Check the recordings with Great Expectations."""
    from eegops.datasets.validation import checks
    from eegops.settings import load_settings

    settings = load_settings(overrides or ())
    found = _opened(name or dataset, settings, prefer_own=True)
    report = checks.validate(found, settings.workspace)
    value = {
        "dataset": found.name,
        "simulated": found.simulated,
        "success": report.success,
        "problems": list(report.problems),
        "warnings": list(report.warnings),
        "data_docs": str(report.data_docs),
    }
    lines = [
        *(f"Warning: {warning}" for warning in report.warnings),
        *(f"Problem: {problem}" for problem in report.problems),
        f"{found.name} {'passed' if report.success else 'failed'}. Data Docs: {report.data_docs}",
    ]
    return Reply(value, lines, 0 if report.success else 1)


def _opened(named: "Reference | None", settings: "Settings", prefer_own: bool = False) -> "Dataset":
    from eegops.datasets.catalogue import open_dataset
    from eegops.datasets.defaults import UsedDataset, choose_dataset, remember

    settings.workspace.announce_if_new()
    found = open_dataset(choose_dataset(named, settings, prefer_own=prefer_own), settings)
    remember(UsedDataset.of(found), settings.workspace)
    return found


def labels(
    name: Checked = None, dataset: DatasetOption = None, overrides: Overrides = None
) -> Reply:
    """Show each recording's seizures, where each came from, and the notes left out."""
    from eegops.datasets.catalogue import list_dataset
    from eegops.datasets.defaults import choose_dataset, remember_listed
    from eegops.datasets.sources.folder_labels import wording_of
    from eegops.datasets.sources.label_report import describe
    from eegops.recordings.discovery import survey
    from eegops.settings import load_settings

    settings = load_settings(overrides or ())
    given = choose_dataset(name or dataset, settings, prefer_own=True)
    recordings, left_out = [], []
    for reference in [given] if isinstance(given, str) else given:
        folder, listed = list_dataset(reference, settings)
        recordings += [describe(folder, item, wording_of(settings.data)) for item in listed]
        if reference == (name or dataset):
            remember_listed(reference, folder, listed, settings.workspace)
        files = {item.file for item in listed}
        left_out += [
            {"file": file, "reason": reason}
            for path, reason in survey(folder).left_out.items()
            if (file := path.relative_to(folder).as_posix()) not in files
        ]
    count = sum(len(recording["seizures"]) for recording in recordings)
    lines = [line for recording in recordings for line in _label_lines(recording)]
    lines += [f"{file['file']} is left out: {file['reason']}" for file in left_out]
    lines.append(f"{count} seizure(s) in {len(recordings)} recording(s).")
    return Reply({"recordings": recordings, "seizures": count, "files_left_out": left_out}, lines)


def _label_lines(recording: dict[str, Any]) -> list[str]:
    lines = [f"{recording['file']} (patient {recording['patient']})"]
    for seizure in recording["seizures"]:
        times = f"{seizure['onset_s']:.10g} s to {seizure['offset_s']:.10g} s"
        lines.append(f"  seizure from {times}, by {seizure['source']}")
    if not recording["seizures"] and recording["source"]:
        lines.append(f"  {recording['label'] or 'no seizure'}, by {recording['source']}")
    for kind in ("rejected", "unread"):
        if spans := [f"{start_s:.10g} s to {end_s:.10g} s" for start_s, end_s in recording[kind]]:
            lines.append(f"  {kind} in its review: {some(spans, 5)}")
    alike: dict[tuple[str, str], list[float]] = {}
    for note in recording["left_out"]:
        alike.setdefault((note["text"], note["reason"]), []).append(note["onset_s"])
    for (text, reason), (first_s, *later) in alike.items():
        again = f" and {len(later)} more time(s)" if later else ""
        lines.append(f"  left out: {text!r} at {first_s:.10g} s{again}: {reason}")
    return lines + [f"  Warning: {warning}" for warning in recording["warnings"]]


def windows(
    name: Named = None,
    dataset: DatasetOption = None,
    task: TaskOption = None,
    jobs: Jobs = 1,
    ray: RayAddress = None,
    overrides: Overrides = None,
) -> Reply:
    """Split the groups, then build and check the windowed data."""
    from eegops.parallel import Workers
    from eegops.settings import load_settings
    from eegops.workflows.windows import build_windows

    settings = load_settings(overrides or ())
    with Workers(jobs, ray) as workers:
        built = build_windows(name or dataset, task, settings, workers)
    sides = built["sides"]
    cells = [[side, held["groups"], *held["units"].values()] for side, held in sides.items()]
    heading = f"Segments or windows to score in {built['dataset']} {built['task']}"
    counts = table(["set", "groups", *sides["train"]["units"]], cells)
    return Reply(built, [heading, counts, f"For {', '.join(built['families'])}: {built['folder']}"])


COMMANDS = {
    "list": list_datasets,
    "fetch": fetch,
    "labels": labels,
    "validate": validate,
    "windows": windows,
}
