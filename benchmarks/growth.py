"""Time and peak memory at 10 and at 100 hours of simulated EEG: `python -m benchmarks.growth`."""

import argparse
import shutil
import sys
from pathlib import Path

from benchmarks.measuring import EEGOPS, Usage, eegops, run, workspace

MODEL = "multichannel-cnn"
WORKS = ("windows", "train", "detect")
MOST_TIME, MOST_MEMORY = 1.1, 1.5


def measure(hours: float, folder: Path | None, works: list[str], detections: int) -> list[Usage]:
    settings = "dataset=simulated-scalp", f"families=[{MODEL}]", f"data.simulated.hours={hours}"
    flags = [word for setting in settings for word in ("--set", setting)]
    train = "train", "--model", MODEL, "--trials", 1, "--out", "m", *flags
    detect = "detect", "data/raw/simulated-scalp", "--model", "m"

    def median_detection() -> Usage:
        runs = [run(*EEGOPS, *detect) for _ in range(detections)]
        return sorted(runs, key=lambda usage: usage.seconds)[detections // 2]

    commands = {
        "windows": lambda: run(*EEGOPS, "data", "windows", *flags),
        "train": lambda: run(*EEGOPS, *train),
        "detect": median_detection,
    }
    with workspace(folder and folder / f"{hours:g}-hours") as home:
        eegops("data", "validate", *flags)
        for earlier in ("data/windows", ".eegops/cache/windows", ".eegops/cache/trials"):
            shutil.rmtree(home / earlier, ignore_errors=True)
        (home / "optuna.db").unlink(missing_ok=True)
        return [commands[work]() for work in works]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", nargs=2, type=float, default=(10, 100))
    parser.add_argument("--only", nargs="+", choices=WORKS, default=WORKS)
    parser.add_argument("--workspace", type=Path, help="Keep the data and the model here.")
    options, missed = parser.parse_args(), False
    # The short detection is over in seconds, so one slow or quick spell would decide its ratio.
    smaller, larger = (
        measure(hours, options.workspace, options.only, detections)
        for hours, detections in zip(options.hours, (5, 1), strict=True)
    )
    print("| work | time (s) | grows | memory | peak (MB) | grows |\n|---|---|---|---|---|---|")
    for work, small, large in zip(options.only, smaller, larger, strict=True):
        kind = "resident" if work == "detect" else "private"
        times = small.seconds, large.seconds
        peaks = getattr(small, f"{kind}_mb"), getattr(large, f"{kind}_mb")
        time_cells, peak_cells = (f"{a:.0f} and {b:.0f} | {b / a:.2f}×" for a, b in (times, peaks))
        print(f"| {work} | {time_cells} | {kind} | {peak_cells} |")
        missed |= times[1] / times[0] > MOST_TIME * options.hours[1] / options.hours[0]
        missed |= peaks[1] / peaks[0] > MOST_MEMORY
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
