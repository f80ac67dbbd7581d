"""Reads the EDF `/data/$INPUT` and writes its seizures to `/output/$OUTPUT`, as SzCORE asks."""

import argparse
import os
import sys
from pathlib import Path

from eegops import console
from eegops.errors import EegopsError
from eegops.inference.detector import Detector
from eegops.recordings.labels.szcore import write_events
from eegops.recordings.read import read


def run(bundle: Path, data: Path, output: Path) -> None:
    source, target = data / _named("INPUT"), output / _named("OUTPUT")
    if source.resolve() == target.resolve():
        raise EegopsError(f"Writing {target} would replace the recording. Give another OUTPUT.")
    recording = read(source)
    found = Detector(bundle).detect(recording)
    for warning in found.warnings:
        console.warn(warning)
    write_events(target, found.events, recording.end_s, recording.start)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m serving.szcore", description=__doc__)
    parser.add_argument("--bundle", type=Path, default=Path("/model"))
    parser.add_argument("--data", type=Path, default=Path("/data"))
    parser.add_argument("--output", type=Path, default=Path("/output"))
    try:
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
