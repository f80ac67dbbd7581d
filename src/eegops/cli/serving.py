"""Commands for the service and the review page: `serve`, `review`, `replay` and `package`."""

from pathlib import Path
from typing import Annotated

from eegops.cli import options
from eegops.cli.options import REF_HELP, flag, load_settings, option, positional
from eegops.cli.output import Reply, simulated_note


def serve(
    model: options.ModelReference = None,
    host: options.Host = "127.0.0.1",
    port: options.Port = 3000,
) -> Reply:
    """Serve the champion over HTTP, and follow promotions.

    Examples:
        # The champion, on port 3000
        eegops serve
        # The detector that comes with eegops
        eegops serve --model pretrained --port 3001
    """
    from eegops.workflows import serve as workflow

    return Reply({"url": workflow.serve(model, host, port)}, ["The service has stopped."])


def review(
    folder: Annotated[Path, positional("FOLDER", "Recordings, with labels or without.")],
    model: Annotated[
        str | None,
        option(
            "REF",
            f"{REF_HELP} With 'none', no model is used.",
            default="the champion, else pretrained",
        ),
    ] = None,
    run: Annotated[
        str | None,
        option(
            "--run RUN",
            "Page through this run's missed seizures and false alarms, on its stored predictions.",
        ),
    ] = None,
    threshold: Annotated[
        float | None, option("P", "The probability that raises an alarm.", default="the model's")
    ] = None,
    blind: Annotated[
        bool, flag("--blind", "Show each reader no detections, notes or labels but their own.")
    ] = False,
    host: options.Host = "127.0.0.1",
    port: options.Port = 3100,
    overrides: options.Overrides = None,
) -> Reply:
    """Review and label a folder's EEG in the browser.

    What you decide is saved in the workspace, as labels for training. The folder is only read.

    Examples:
        # Accept or reject what the detector finds
        eegops review ../recordings
        # Label without a detector's suggestions
        eegops review ../recordings --model none
        # Read on your own, to measure agreement
        eegops review ../recordings --blind
        # See where a cross-validation went wrong
        eegops review ../recordings --run 3b38012c
    """
    from eegops.workflows.review import review_folder

    settings = load_settings(overrides)
    result = review_folder(folder, model, threshold, host, port, settings, run, blind)
    return Reply({"url": result.url}, [f"The review has stopped. {result.next_step}"])


def replay(
    file: Annotated[Path, positional("FILE", "A recording.")],
    url: Annotated[str, option("--url URL", "The service's address.")] = "http://127.0.0.1:3000",
    speed: Annotated[float, option("X", "Times real time; 0 is as fast as possible.", min=0)] = 1.0,
    rate: options.Rate = None,
) -> Reply:
    """Play a recording into a running service's live stream, and show its alarms.

    Examples:
        # At ten times real time
        eegops replay night.edf --speed 10
    """
    from eegops.workflows.replay import replay_file

    result = replay_file(file, url, speed, rate)
    return Reply(result, [f"{file}: {len(result.events)} alarm(s) in {result.duration_s:g} s."])


def package(
    model: options.ModelReference = None,
    dataset: options.Dataset = None,
    task: options.Task = None,
    out: Annotated[Path | None, option("FILE.bento", "Also export the Bento to this file.")] = None,
    pipeline: Annotated[
        bool, flag("--pipeline", "As a DVC stage: do nothing in an experiment.")
    ] = False,
) -> Reply:
    """Build a Bento of the champion, which needs no registry, workspace or TensorFlow.

    Examples:
        # Build the champion's Bento as a file
        eegops package --out detector.bento
    """
    from eegops.workflows.package import package_model

    bento = package_model(model, dataset, task, out=out, pipeline=pipeline)
    if not bento:
        return Reply({"packaged": False}, ["Nothing is packaged: experiments move no champion."])
    action = "Reused" if bento.reused else "Built"
    name = f"{bento.name} version {bento.version}" if bento.version else bento.name
    lines = [f"{action} the Bento {bento.tag}, of {name}{simulated_note(bento.simulated)}."]
    if out:
        lines.append(f"Exported it to {out}.")
    lines.append(f"Serve it with 'bentoml serve {bento.tag}'.")
    return Reply({"packaged": True, **vars(bento), "out": out}, lines)
