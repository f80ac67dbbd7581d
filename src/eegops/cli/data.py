"""Commands for recordings and data sets: `inspect`, and those under `data`."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from eegops.cli import options
from eegops.cli.options import load_settings, option, positional
from eegops.cli.output import Line, Reply, Table
from eegops.errors import some

if TYPE_CHECKING:
    from eegops.datasets.agreement import Agreement
    from eegops.workflows.inspect import Inspection

_MAX_ROWS_SHOWN = 20

DataArgument = Annotated[
    str | None, positional("DATA", "The same as --dataset.", default="that of params.yaml")
]
OwnDataArgument = Annotated[
    str | None,
    positional(
        "DATA",
        "The same as --dataset.",
        default="that of params.yaml, or the folder that you used last",
    ),
]


def inspect(
    file: Annotated[Path, positional("FILE", "A recording: EDF, a vendor's file, text or .npy.")],
    rate: options.Rate = None,
    overrides: options.Overrides = None,
) -> Reply:
    """Show what a file holds, and what is odd in it.

    Examples:
        # Channels, gaps and annotations
        eegops inspect night.edf
        # A text file of samples
        eegops inspect S001.txt --rate 173.61
    """
    from eegops.workflows.inspect import inspect_file

    inspection = inspect_file(file, rate, load_settings(overrides))
    return Reply(inspection, _inspection_lines(inspection))


def _inspection_lines(inspection: "Inspection") -> list[Line]:
    channels, duration_s = inspection.channels, inspection.duration_s
    length = f"{channels[0].samples} samples" if duration_s is None else f"{duration_s:g} s"
    lines: list[Line] = [f"{inspection.file}: {len(channels)} channel(s), {length}"]
    if channels:
        columns = ("label", "name", "rate_hz", "unit", "mean", "std")
        rows = [[_six_digits(getattr(channel, key)) for key in columns] for channel in channels]
        lines.append(Table(columns, rows))
        lines.append(f"A model can use: {', '.join(inspection.montage) or 'no channel'}")
        if inspection.channels_unused:
            lines.append(f"No model uses: {', '.join(inspection.channels_unused)}")
    for heading, items in (("Gaps", inspection.gaps), ("Annotations", inspection.annotations)):
        if items:
            rows = [list(vars(item).values()) for item in items[:_MAX_ROWS_SHOWN]]
            lines += ["", f"{heading}: {len(items)}", Table(list(vars(items[0])), rows)]
            if len(items) > len(rows):
                lines.append(f"Add --json for the other {len(items) - len(rows)}.")
    return [*lines, *(f"Warning: {warning}" for warning in inspection.warnings)]


def _six_digits(value: Any) -> Any:
    return f"{value:.6g}" if isinstance(value, float) else value


def list_datasets() -> Reply:
    """List the data sets that eegops can fetch or simulate.

    Examples:
        # With each one's terms of use
        eegops data list --json
    """
    from eegops.workflows import data as workflow

    entries = workflow.list_datasets()
    rows = [[entry.name, entry.size, entry.description] for entry in entries]
    hint = "A folder of your own works wherever a name does."
    return Reply(entries, [Table(["name", "size", "what it is"], rows), hint])


def fetch(
    name: DataArgument = None,
    dataset: options.Dataset = None,
    report: Annotated[
        Path | None, option("FILE", "For DVC: list the chosen recordings and labels here.")
    ] = None,
    overrides: options.Overrides = None,
) -> Reply:
    """Download, simulate or index a data set.

    Examples:
        # Download the Bonn recordings
        eegops data fetch bonn
        # Only two patients of CHB-MIT
        eegops data fetch chbmit --set 'data.patients=[chb01, chb02]'
    """
    from eegops.workflows.data import fetch_dataset

    result = fetch_dataset(name or dataset, load_settings(overrides), report)
    kind = "recordings of simulated EEG" if result.simulated else "recordings"
    line = f"{result.dataset}: {result.recordings} {kind} in {result.groups} groups"
    return Reply(result, [f"{line}, listed in {result.folder}"])


def validate(
    name: OwnDataArgument = None,
    dataset: options.Dataset = None,
    overrides: options.Overrides = None,
) -> Reply:
    """Check the recordings with Great Expectations.

    Examples:
        # Find unreadable or flat files
        eegops data validate ../recordings
    """
    from eegops.workflows.data import validate_dataset

    result = validate_dataset(name or dataset, load_settings(overrides))
    verdict = "passed" if result.success else "failed"
    lines = [f"Warning: {warning}" for warning in result.warnings]
    lines += [f"Problem: {problem}" for problem in result.problems]
    lines.append(f"{result.dataset} {verdict}. Data Docs: {result.data_docs}")
    return Reply(result, lines, 0 if result.success else 1)


def labels(
    name: OwnDataArgument = None,
    dataset: options.Dataset = None,
    overrides: options.Overrides = None,
) -> Reply:
    """Show each recording's seizures, where each came from, and what is in doubt.

    Examples:
        # Check the labels before training
        eegops data labels ../recordings
    """
    from eegops.workflows.data import list_labels

    result = list_labels(name or dataset, load_settings(overrides))
    lines: list[Line] = [line for one in result.recordings for line in _label_lines(one)]
    lines += [f"{skipped.file} is left out: {skipped.reason}" for skipped in result.files_left_out]
    lines.append(f"{result.seizures} seizure(s) in {len(result.recordings)} recording(s).")
    if result.agreement:
        lines += _agreement_lines(result.agreement)
    if result.settings:
        lines += ["", "To settle what is in doubt, edit these lines into params.yaml:", ""]
        lines += result.settings.splitlines()
    return Reply(result, lines)


def _agreement_lines(agreement: "Agreement") -> list[Line]:
    def figure(value: float | None) -> str:
        return "n/a" if value is None else f"{value:.3f}"

    rows = [
        [
            ", ".join(one.raters),
            f"{one.events.agreed} of {one.events.marked}",
            figure(one.events.f1),
            f"{one.seconds.compared_s:.0f}",
            f"{figure(one.seconds.kappa)} ({one.seconds.statistic.title()})",
        ]
        for one in (agreement, *agreement.pairs)
    ]
    columns = ["raters", "seizures that all marked", "event F1", "seconds", "kappa of seconds"]
    title = f"Agreement, on the time of {agreement.recordings} recording(s) that was judged twice"
    lines: list[Line] = [Table(columns, rows, title)]
    if agreement.prompted:
        lines.append(
            f"{some(agreement.prompted)} could see a model's detections or other labels, which "
            "raises agreement. For independent readings, use 'eegops review --blind'."
        )
    return lines


def _times(spans: Iterable[tuple[float, float]]) -> list[str]:
    return [f"{start_s:.10g} s to {end_s:.10g} s" for start_s, end_s in spans]


def _label_lines(recording: dict[str, Any]) -> list[str]:
    lines = [f"{recording['file']} (patient {recording['patient']})"]
    for seizure in recording["seizures"]:
        times = f"{seizure['onset_s']:.10g} s to {seizure['offset_s']:.10g} s"
        what = "seizure, continued from the file before," if "continued" in seizure else "seizure"
        lines.append(f"  {what} from {times}, by {seizure['source']}")
    for doubt in recording["uncertain"]:
        times = f"{doubt['onset_s']:.10g} s to {doubt['offset_s']:.10g} s"
        lines.append(f"  uncertain from {times}: {doubt['text']!r}: {doubt['reason']}")
    for rater, marked in recording["raters"].items():
        judged = some(_times(recording["judged"].get(rater, ())), 3)
        part = f", having judged {judged}" if judged else ""
        lines.append(f"  rater {rater}: {some(_times(marked)) or 'no seizure'}{part}")
    if not (recording["seizures"] or recording["uncertain"]) and recording["source"]:
        lines.append(f"  {recording['label'] or 'no seizure'}, by {recording['source']}")
    for kind in ("rejected", "unread"):
        if spans := _times(recording[kind]):
            lines.append(f"  {kind} in its review: {some(spans, 5)}")
    onsets_by_note: dict[tuple[str, str], list[float]] = {}
    for note in recording["left_out"]:
        onsets_by_note.setdefault((note["text"], note["reason"]), []).append(note["onset_s"])
    for (text, reason), (first_s, *later) in onsets_by_note.items():
        again = f" and {len(later)} more time(s)" if later else ""
        lines.append(f"  left out: {text!r} at {first_s:.10g} s{again}: {reason}")
    return lines + [f"  Warning: {warning}" for warning in recording["warnings"]]


def windows(
    name: DataArgument = None,
    dataset: options.Dataset = None,
    task: options.Task = None,
    jobs: options.Jobs = 1,
    ray: options.RayAddress = None,
    overrides: options.Overrides = None,
) -> Reply:
    """Split the groups, then build and check the windowed data.

    Examples:
        # Healthy (A, B) against seizure (E), on Bonn
        eegops data windows bonn --task AB-E
    """
    from eegops.parallel import Workers
    from eegops.workflows.windows import build_windows

    settings = load_settings(overrides)
    with Workers(jobs, ray) as workers:
        built = build_windows(name or dataset, task, settings, workers)
    rows = [[name, counts.groups, *counts.units.values()] for name, counts in built.sides.items()]
    heading = f"Segments or windows to score in {built.dataset} {built.task}"
    table = Table(["set", "groups", *built.sides["train"].units], rows, heading)
    return Reply(built, [table, f"For {', '.join(built.families)}: {built.folder}"])
