"""Reads the EDF `/data/$INPUT` and writes its seizures to `/output/$OUTPUT`, as SzCORE asks."""

import argparse
import os
import sys
from pathlib import Path

from eegops.console import rendering
from eegops.errors import EegopsError
from eegops.inference.attribution import attribution
from eegops.inference.bundle import MANIFEST_FILE
from eegops.inference.detector import Detector
from eegops.recordings.read import read
from eegops.recordings.szcore import write_events
from eegops.reporting import warn
from eegops.tracking.references import PRETRAINED, resolve

_MOUNTED_BUNDLE = "/model"


def run(bundle: str | None, data: Path, output: Path) -> None:
    source, target = data / _file_name_from("INPUT"), output / _file_name_from("OUTPUT")
    if source.resolve() == target.resolve():
        raise EegopsError(f"Writing {target} would replace the recording. Give another OUTPUT.")
    recording = read(source)
    default = _MOUNTED_BUNDLE if Path(_MOUNTED_BUNDLE, MANIFEST_FILE).is_file() else PRETRAINED
    model = resolve(bundle or default)
    detection = Detector(model.bundle).detect(recording)
    for warning in detection.warnings:
        warn(warning)
    # SzCORE's submission check asks only that the header contain its seven columns in order.
    made_by = attribution(model.bundle, model.name, model.version, detection.decision)
    write_events(target, detection.events, recording.end_s, recording.start, made_by=made_by)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m serving.szcore", description=__doc__)
    parser.add_argument(
        "--bundle", help=f"By default {_MOUNTED_BUNDLE} if it holds one, else {PRETRAINED}."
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


def _file_name_from(variable: str) -> str:
    if not (name := os.environ.get(variable, "").lstrip("/")):
        raise EegopsError(f"{variable} is not set. Give it a file's name, as -e {variable}=NAME.")
    return name


if __name__ == "__main__":
    sys.exit(main())
