"""Commands that use a trained model on files: `predict`, `detect`, `export` and `score`."""

from pathlib import Path
from typing import Annotated, Literal

from eegops.cli import options
from eegops.cli.options import REF_HELP, flag, load_settings, option, positional
from eegops.cli.output import Line, Reply, Table
from eegops.cli.scores import site_lines, with_interval

Channels = Annotated[list[str] | None, option("NAME", "Use only this channel. May be repeated.")]


def predict(
    files: Annotated[list[Path], positional("FILE", "Short recordings: text, .npy or EDF.")],
    model: options.ModelReference = None,
    rate: options.Rate = None,
    channel: Channels = None,
    overrides: options.Overrides = None,
) -> Reply:
    """Classify short recordings, such as those of Bonn.

    Examples:
        # With the champion of Bonn
        eegops predict S001.txt --model bonn-AB-CD-E
    """
    from eegops.workflows.batch import count_failures
    from eegops.workflows.predict import FilePrediction, predict_files

    settings = load_settings(overrides)
    results = predict_files(files, model, rate_hz=rate, channels=channel or (), settings=settings)
    done = [result for result in results if isinstance(result, FilePrediction)]
    rows = [[result.file, result.label, *result.probabilities.values()] for result in done]
    lines = [Table(["file", "label", *done[0].probabilities], rows)] if done else []
    value = [{"file": result.file, "label": None} | vars(result) for result in results]
    return Reply(value, lines, 0 if done == results else 2, last_line=count_failures(results))


def detect(
    files: Annotated[list[Path], positional("PATH", "Recordings, or folders of them.")],
    model: Annotated[
        str | None, option("REF", REF_HELP, default="the champion, else pretrained")
    ] = None,
    out: Annotated[
        Path | None,
        option("PATH", "A folder, or one .tsv or .edf file.", default="standard output"),
    ] = None,
    file_format: Annotated[
        Literal["tsv", "edf"] | None,
        option("--format tsv|edf", "SzCORE TSV, or EDF+ annotations.", default="tsv"),
    ] = None,
    plot: Annotated[bool, flag("--plot", "Also draw the events: beside --out, or here.")] = False,
    trace: Annotated[bool, flag("--trace", "Add each window's probability to --json.")] = False,
    threshold: Annotated[
        float | None,
        option(
            "P",
            "The probability that raises an alarm. A lower one finds more seizures, "
            "and raises more false alarms.",
            default="the model's",
        ),
    ] = None,
    min_duration: Annotated[
        float | None, option("S", "The shortest event to keep, in seconds.", default="the model's")
    ] = None,
    rate: options.Rate = None,
    channel: Channels = None,
    jobs: options.Jobs = 1,
    ray: options.RayAddress = None,
    overrides: options.Overrides = None,
) -> Reply:
    """Find seizure events in long recordings.

    Examples:
        # Print one recording's events
        eegops detect night.edf --model pretrained
        # Write events and a picture for each recording
        eegops detect ../new --out events --plot
    """
    from eegops.workflows.batch import count_failures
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
        settings=load_settings(overrides),
    )
    lines = []
    for result in batch.detections:
        if out:
            noun = "event" if len(result.events) == 1 else "events"
            lines.append(f"{result.file}: {len(result.events)} {noun} in {result.out}")
        else:
            heading = f"# {result.file}\n" if len(batch.files) > 1 else ""
            lines.append(heading + result.tsv.rstrip("\n"))
    exit_code = 0 if len(batch.detections) == len(batch.files) else 2
    piped = None if out else "\n".join(lines)
    return Reply(batch.to_json(), lines, exit_code, piped, count_failures(batch.files))


def export(
    reference: Annotated[str, positional("REF", REF_HELP)],
    folder: Annotated[Path, positional("DIR", "A new or empty folder.")],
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
        positional(
            "TRUE", "The true seizures: an events file, a manifest, or what --dataset takes."
        ),
    ],
    hypothesis: Annotated[
        Path, positional("DETECTED", "What 'eegops detect' wrote: a file or a folder.")
    ],
    allow_missing: Annotated[
        bool,
        flag("--allow-missing", "Count a recording with no events file as one with no detection."),
    ] = False,
    overrides: options.Overrides = None,
) -> Reply:
    """Score detected seizures against true ones, by SzCORE's rules.

    Examples:
        # Score detections against a folder's labels
        eegops score ../new events
    """
    from eegops.evaluation.event_scoring import SCORES
    from eegops.workflows.score import score_files

    scores = score_files(reference, hypothesis, load_settings(overrides), allow_missing)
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
    return Reply(scores, lines)
