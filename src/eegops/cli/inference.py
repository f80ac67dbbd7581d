"""Commands that use a trained model on files: `predict`, `detect`, `export` and `score`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from eegops.cli.options import REF_HELP, Jobs, ModelReference, Overrides, Rate, RayAddress
from eegops.cli.output import Line, Reply, Table
from eegops.cli.scores import site_lines, with_interval

if TYPE_CHECKING:
    from eegops.workflows.score import DetectionScores

Channels = Annotated[
    list[str] | None,
    typer.Option("--channel", metavar="NAME", help="Use only this channel. May be repeated."),
]


def predict(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE", help="Short recordings: text, .npy or EDF.")
    ],
    model: ModelReference = None,
    rate: Rate = None,
    channel: Channels = None,
) -> Reply:
    """Classify short recordings, such as those of Bonn.

    Examples:
        # With the champion of Bonn
        eegops predict S001.txt --model bonn-AB-CD-E
    """
    from eegops.workflows.predict import predict_files

    results = predict_files(files, model, rate_hz=rate, channels=channel or ())
    rows = [[result.file, result.label, *result.probabilities.values()] for result in results]
    return Reply(results, [Table(["file", "label", *results[0].probabilities], rows)])


def detect(
    files: Annotated[
        list[Path], typer.Argument(metavar="PATH", help="Recordings, or folders of them.")
    ],
    model: Annotated[
        str | None,
        typer.Option(
            metavar="REF",
            help=REF_HELP,
            show_default="the champion, else pretrained",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="PATH",
            help="A folder, or one .tsv or .edf file.",
            show_default="standard output",
        ),
    ] = None,
    file_format: Annotated[
        Literal["tsv", "edf"] | None,
        typer.Option(
            "--format",
            metavar="tsv|edf",
            help="SzCORE TSV, or EDF+ annotations.",
            show_default="tsv",
        ),
    ] = None,
    plot: Annotated[
        bool, typer.Option("--plot", help="Also draw the events: beside --out, or here.")
    ] = False,
    trace: Annotated[
        bool, typer.Option("--trace", help="Add each window's probability to --json.")
    ] = False,
    threshold: Annotated[
        float | None,
        typer.Option(
            metavar="P",
            help="The probability that raises an alarm. A lower one finds more seizures, "
            "and raises more false alarms.",
            show_default="the model's",
        ),
    ] = None,
    min_duration: Annotated[
        float | None,
        typer.Option(
            metavar="S", help="The shortest event to keep, in seconds.", show_default="the model's"
        ),
    ] = None,
    rate: Rate = None,
    channel: Channels = None,
    jobs: Jobs = 1,
    ray: RayAddress = None,
) -> Reply:
    """Find seizure events in long recordings.

    Examples:
        # Print one recording's events
        eegops detect night.edf --model pretrained
        # Write events and a picture for each recording
        eegops detect ../new --out events --plot
    """
    from eegops.workflows.detect import detect_files

    batch = detect_files(
        files,
        model,
        out=out,
        format=file_format,
        plot=plot,
        trace=trace,
        threshold=threshold,
        min_duration_s=min_duration,
        rate_hz=rate,
        channels=channel or (),
        jobs=jobs,
        ray_address=ray,
    )
    lines = []
    for result in batch.detections:
        if out:
            noun = "event" if len(result.events) == 1 else "events"
            lines.append(f"{result.file}: {len(result.events)} {noun} in {result.out}")
        else:
            if len(batch.files) > 1:
                lines.append(f"# {result.file}")
            lines.append(result.tsv.rstrip("\n"))
    exit_code = 0 if len(batch.detections) == len(batch.files) else 2
    return Reply(batch.to_json(), lines, exit_code, piped=None if out else "\n".join(lines))


def export(
    reference: Annotated[str, typer.Argument(metavar="REF", help=REF_HELP)],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder.")],
) -> Reply:
    """Write a model's bundle to a folder, which then works without MLflow.

    A folder that holds another bundle, or other files, is refused.

    Examples:
        # Copy a champion to a folder
        eegops export recordings-seizure my-detector
    """
    from eegops.workflows.export import export_model

    result = export_model(reference, folder)
    return Reply(result, [f"Exported {result.name} to {folder}."])


def score(
    reference: Annotated[
        str,
        typer.Argument(
            metavar="TRUE",
            help="The true seizures: an events file, a manifest, or what --dataset takes.",
        ),
    ],
    hypothesis: Annotated[
        Path,
        typer.Argument(metavar="DETECTED", help="What 'eegops detect' wrote: a file or a folder."),
    ],
    allow_missing: Annotated[
        bool,
        typer.Option(
            "--allow-missing",
            help="Count a recording with no events file as one with no detection.",
        ),
    ] = False,
    overrides: Overrides = None,
) -> Reply:
    """Score detected seizures against true ones, by SzCORE's rules.

    Examples:
        # Score detections against a folder's labels
        eegops score ../new events
    """
    from eegops.settings import load_settings
    from eegops.workflows.score import score_files

    scores = score_files(reference, hypothesis, load_settings(overrides or ()), allow_missing)
    return Reply(scores, _detection_score_lines(scores))


def _detection_score_lines(scores: "DetectionScores") -> list[Line]:
    from eegops.evaluation.event_scoring import SCORES

    # The last is the false-alarm rate, which the note says cannot be given.
    names = SCORES[:-1] if scores.note else SCORES
    overall = [
        ["event", *(with_interval(scores.event[n], scores.intervals.get(n)) for n in names)],
        ["sample", *(with_interval(scores.sample[n], None) for n in names)],
    ]
    lines: list[Line] = [
        f"Recordings: {scores.recordings}. Patients: {len(scores.by_patient)}. "
        f"Background: {scores.background_hours:.2f} h.",
        Table(["scoring (95% interval)", *names], overall),
        *site_lines(vars(scores)),
    ]
    if len(scores.by_patient) > 1:
        counts = ("seizures", "detected", "false_alarms")
        rows = [
            [name, *map(patient.get, counts), *map(patient["event"].get, names)]
            for name, patient in scores.by_patient.items()
        ]
        lines.append(Table(["patient", *counts, *names], rows, "Events by patient"))
    if scores.detection_delay_s is not None:
        lines.append(f"Median detection delay: {scores.detection_delay_s:.1f} s.")
    if scores.note:
        lines.append(scores.note)
    return lines
