"""Commands that use a trained model on files: `predict`, `detect` and `export`."""

from pathlib import Path
from typing import Annotated, Literal

from eegops.cli import options
from eegops.cli.options import REF_HELP, flag, load_settings, option, positional
from eegops.cli.output import Reply, Table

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
    patient: Annotated[
        str | None,
        option("NAME", "Use the decision that 'eegops calibrate' fitted to this patient."),
    ] = None,
    rate: options.Rate = None,
    channel: Channels = None,
    jobs: options.Jobs = 1,
    ray: options.RayAddress = None,
    overrides: options.Overrides = None,
) -> Reply:
    """Find seizure events in long recordings.

    Possible seizures below the threshold are named apart, as candidates.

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
        patient=patient,
        rate_hz=rate,
        channels=channel or (),
        jobs=jobs,
        ray_address=ray,
        settings=load_settings(overrides),
    )
    lines, notes = [], []
    for result in batch.detections:
        candidates = result.candidates_in_words()
        if out:
            noun = "event" if len(result.events) == 1 else "events"
            lines.append(f"{result.file}: {len(result.events)} {noun} in {result.out}")
            lines += [f"  {candidates}"] if candidates else []
        else:
            if candidates:
                notes.append(f"{result.file}: {'' if result.events else 'No events. '}{candidates}")
            heading = f"# {result.file}\n" if len(batch.files) > 1 else ""
            lines.append(heading + result.tsv.rstrip("\n"))
    exit_code = 0 if len(batch.detections) == len(batch.files) else 2
    piped = None if out else "\n".join(lines)
    # On standard error, since candidates never enter a table of events.
    last = "\n".join(filter(None, [*notes, count_failures(batch.files)]))
    return Reply(batch.to_json(), lines, exit_code, piped, last)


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
