"""Time and peak memory at 10 and at 100 hours of simulated EEG: `python -m benchmarks.growth`."""

import argparse
import shutil
import sys
from pathlib import Path

from benchmarks.measuring import EEGOPS, Usage, eegops, run, workspace

MODEL = "multichannel-cnn"
MOST_TIME, MOST_MEMORY = 1.1, 1.5


def measure(hours: float, folder: Path | None) -> dict[str, Usage]:
    settings = "dataset=simulated-scalp", f"families=[{MODEL}]", f"data.simulated.hours={hours}"
    flags = [word for setting in settings for word in ("--set", setting)]
    with workspace(folder and folder / f"{hours:g}-hours") as home:
        eegops("data", "validate", *flags)
        for earlier in ("data/windows", ".eegops/cache/windows", ".eegops/cache/trials"):
            shutil.rmtree(home / earlier, ignore_errors=True)
        (home / "optuna.db").unlink(missing_ok=True)
        return {
            "windows": run(*EEGOPS, "data", "windows", *flags),
            "train": run(*EEGOPS, "train", "--model", MODEL, "--trials", 1, "--out", "m", *flags),
            "detect": run(*EEGOPS, "detect", "data/raw/simulated-scalp", "--model", "m"),
        }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", nargs=2, type=float, default=(10, 100))
    parser.add_argument("--workspace", type=Path, help="Keep the simulated data here.")
    options, missed = parser.parse_args(), False
    small, large = (measure(hours, options.workspace) for hours in options.hours)
    print("| work | time (s) | grows | memory | peak (MB) | grows |\n|---|---|---|---|---|---|")
    for work in small:
        kind = "resident" if work == "detect" else "private"
        times = small[work].seconds, large[work].seconds
        peaks = getattr(small[work], f"{kind}_mb"), getattr(large[work], f"{kind}_mb")
        time_cells, peak_cells = (f"{a:.0f} and {b:.0f} | {b / a:.2f}×" for a, b in (times, peaks))
        print(f"| {work} | {time_cells} | {kind} | {peak_cells} |")
        missed |= times[1] / times[0] > MOST_TIME * options.hours[1] / options.hours[0]
        missed |= peaks[1] / peaks[0] > MOST_MEMORY
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
