"""Reads the EDF `/data/$INPUT` and writes its seizures to `/output/$OUTPUT`, as SzCORE asks."""

import argparse
import os
import sys
from pathlib import Path

from eegops.console import rendering
from eegops.errors import EegopsError
from eegops.inference.bundle import MANIFEST
from eegops.inference.detector import Detector
from eegops.recordings.labels.szcore import write_events
from eegops.recordings.read import read
from eegops.reporting import warn
from eegops.tracking.references import PRETRAINED, resolve

_MOUNTED = "/model"


def run(bundle: str | None, data: Path, output: Path) -> None:
    source, target = data / _named("INPUT"), output / _named("OUTPUT")
    if source.resolve() == target.resolve():
        raise EegopsError(f"Writing {target} would replace the recording. Give another OUTPUT.")
    recording = read(source)
    mounted = _MOUNTED if Path(_MOUNTED, MANIFEST).is_file() else PRETRAINED
    found = Detector(resolve(bundle or mounted).bundle).detect(recording)
    for warning in found.warnings:
        warn(warning)
    write_events(target, found.events, recording.end_s, recording.start)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m serving.szcore", description=__doc__)
    parser.add_argument(
        "--bundle", help=f"By default {_MOUNTED} if it holds one, else {PRETRAINED}."
    )
    parser.add_argument("--data", type=Path, default=Path("/data"))
    parser.add_argument("--output", type=Path, default=Path("/output"))
    try:
        with rendering():
            run(**vars(parser.parse_args()))
    except (EegopsError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        return 2
    return 0


def _named(variable: str) -> str:
    if not (name := os.environ.get(variable, "").lstrip("/")):
        raise EegopsError(f"{variable} is not set. Give it a file's name, as -e {variable}=NAME.")
    return name


if __name__ == "__main__":
    sys.exit(main())
