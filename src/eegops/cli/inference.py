"""Commands that use a trained model."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from eegops.cli.command import REF_HELP, Jobs, ModelReference, RayAddress, Reply, show_error
from eegops.cli.tables import table

if TYPE_CHECKING:
    from eegops.tracking.references import ResolvedModel

Rate = Annotated[
    float | None,
    typer.Option("--rate", metavar="HZ", help="The sampling rate of files that do not state one."),
]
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
    """Classify short recordings, such as those of Bonn."""
    from eegops.inference.detector import Detector
    from eegops.reporting import warn
    from eegops.workflows.detect import Reading, channel_advice

    detector, reading = Detector(_resolved(model).bundle), Reading(rate, tuple(channel or ()))
    with channel_advice():
        answers = [(file, detector.predict(reading.open(file, detector))) for file in files]
    for warning in dict.fromkeys(w for _, answer in answers for w in answer.warnings):
        warn(warning)
    simulated = detector.manifest.provenance.simulated
    return Reply(
        [{"file": str(file), **vars(answer), "simulated": simulated} for file, answer in answers],
        [
            table(
                ["file", "label", *detector.classes],
                [[file, answer.label, *answer.probabilities.values()] for file, answer in answers],
            )
        ],
    )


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
    form: Annotated[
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
    """Find seizure events in long recordings."""
    from eegops.parallel import Workers
    from eegops.reporting import logger, warn
    from eegops.workflows.detect import Reading, detect_all, plan

    planned, chosen = plan(files, out, form, plot), _resolved(model, or_pretrained=True)
    bundle = chosen.bundle
    decision = bundle.manifest.decision.overruled(threshold, min_duration)
    logger.info(f"Decision: {decision.in_words(bundle.step_s)}.")
    results, lines = [], []
    with Workers(jobs, ray) as workers:
        reading = Reading(rate, tuple(channel or ()))
        for result in detect_all(bundle, planned, reading, decision, trace, workers):
            results.append({**result, "simulated": bundle.manifest.provenance.simulated})
            results[-1]["model"] = chosen.identity
            if results[-1].pop("refused", False) and model is None and chosen.version:
                results[-1]["error"] += (
                    f" The model is this workspace's champion, {chosen.name} version "
                    f"{chosen.version}. For any scalp EEG, add --model pretrained."
                )
            if "error" in result:
                show_error(results[-1]["error"])
                continue
            for warning in result["warnings"]:
                warn(f"{result['file']}: {warning}")
            if result["picture"]:
                logger.info(f"Picture: {result['picture']}")
            tsv, count = results[-1].pop("tsv").rstrip("\n"), len(result["events"])
            if out:
                lines.append(
                    f"{result['file']}: {count} event{'s' * (count != 1)} in {result['out']}"
                )
            else:
                lines += [f"# {result['file']}", tsv] if len(planned) > 1 else [tsv]
    return Reply(results, lines, 2 if any("error" in result for result in results) else 0)


def export(
    reference: Annotated[str, typer.Argument(metavar="REF", help=REF_HELP)],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder.")],
) -> Reply:
    """Write a model's bundle to a folder, which then works without MLflow."""
    from eegops.tracking.references import resolve

    found = resolve(reference)
    digest = found.bundle.copy_to(folder).manifest.digest
    value = {"folder": str(folder), "name": found.name, "version": found.version, "digest": digest}
    return Reply(value, [f"Exported {found.name} to {folder}."])


def _resolved(reference: str | None, or_pretrained: bool = False) -> "ResolvedModel":
    from eegops.reporting import logger
    from eegops.tracking.references import choose_model

    found = choose_model(reference, or_pretrained=or_pretrained)
    if found.bundle.manifest.provenance.simulated:
        logger.info("This model was trained on simulated EEG.")
    return found


COMMANDS = [predict, detect, export]
