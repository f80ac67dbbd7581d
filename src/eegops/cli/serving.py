"""`serve`, `review`, `replay` and `package`."""

from pathlib import Path
from typing import Annotated

import typer

from eegops.cli.command import REF_HELP, DatasetOption, ModelReference, Overrides, Reply, TaskOption

Host = Annotated[str, typer.Option(help="The IP address to listen on; 0.0.0.0 is all of them.")]
Port = Annotated[int, typer.Option(min=0, max=65535, help="The port; 0 takes a free one.")]


def serve(model: ModelReference = None, host: Host = "127.0.0.1", port: Port = 3000) -> Reply:
    """Serve the champion over HTTP, and follow promotions."""
    from eegops.workflows import serve as workflow

    return Reply({"url": workflow.serve(model, host, port)}, ["The service has stopped."])


def review(
    folder: Annotated[Path, typer.Argument(help="Recordings, with labels or without.")],
    model: Annotated[
        str | None,
        typer.Option(
            metavar="REF",
            help=f"{REF_HELP} With 'none', no model is used.",
            show_default="the champion, else pretrained",
        ),
    ] = None,
    threshold: Annotated[
        float | None,
        typer.Option(
            metavar="P", help="The probability that raises an alarm.", show_default="the model's"
        ),
    ] = None,
    host: Host = "127.0.0.1",
    port: Port = 3100,
    overrides: Overrides = None,
) -> Reply:
    """Review and label a folder's EEG in the browser.

    What you decide is saved in the workspace, as labels for training. The folder is only read.
    """
    from eegops.settings import load_settings
    from eegops.workflows import review as workflow

    settings = load_settings(overrides or ())
    url, next_step = workflow.review(folder, model, threshold, host, port, settings)
    return Reply({"url": url}, [f"The review has stopped. {next_step}"])


def replay(
    file: Annotated[Path, typer.Argument(help="A recording.")],
    url: Annotated[str, typer.Option(help="The service's address.")] = "http://127.0.0.1:3000",
    speed: Annotated[
        float, typer.Option(metavar="X", min=0, help="Times real time; 0 is as fast as possible.")
    ] = 1.0,
    rate: Annotated[
        float | None, typer.Option(metavar="HZ", help="For a file that states no sampling rate.")
    ] = None,
) -> Reply:
    """Play a recording into a running service's live stream, and show its alarms."""
    from eegops.recordings.read import read
    from eegops.workflows.replay import replay_recording

    played = replay_recording(read(file, rate_hz=rate), url, speed)
    lines = [f"{file}: {len(played['events'])} alarm(s) in {played['duration_s']:g} s."]
    return Reply({"file": str(file), **played}, lines)


def package(
    model: ModelReference = None,
    dataset: DatasetOption = None,
    task: TaskOption = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.bento", help="Also export the Bento to this file.")
    ] = None,
    pipeline: Annotated[
        bool, typer.Option("--pipeline", help="As a DVC stage: do nothing in an experiment.")
    ] = False,
) -> Reply:
    """Build a Bento of the champion, which needs no registry, workspace or TensorFlow."""
    import os

    from eegops.workflows.package import build_bento, chosen_reference

    if pipeline and os.environ.get("DVC_EXP_NAME"):
        return Reply({"packaged": False}, ["Nothing is packaged: experiments move no champion."])
    bento = build_bento(chosen_reference(model, dataset, task, pipeline), out)
    version = f" version {bento.version}" if bento.version else ""
    lines = [
        f"{'Reused' if bento.reused else 'Built'} the Bento {bento.tag}, of {bento.name}{version}"
        + (" (simulated EEG)." if bento.simulated else "."),
        *([f"Exported it to {out}."] if out else []),
        f"Serve it with 'bentoml serve {bento.tag}'.",
    ]
    return Reply({"packaged": True, **vars(bento), "out": out and str(out)}, lines)


COMMANDS = (serve, review, replay, package)
