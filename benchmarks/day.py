"""ictalnet on a simulated day of CHB-MIT's 23 channels: `python -m benchmarks.day`."""

import sys

from benchmarks.measuring import EEGOPS, eegops, run, workspace
from eegops import Event
from eegops.datasets.sources.scalp_simulator import write_scalp_recording
from eegops.recordings.channels import DOUBLE_BANANA

DAY_S, MOST_MB, LEAST_SPEED = 24 * 3600, 1000, 500
LABELS = (*DOUBLE_BANANA, "P7-T7", "T7-C3", "C3-Cz", "Cz-C4", "C4-T8")


def main() -> int:
    with workspace(None):
        small = "--dataset", "simulated-scalp", "--set", "data.simulated.hours=0.4"
        eegops("train", "--model", "ictalnet", "--trials", 1, *small, "--out", "model")
        write_scalp_recording("day.edf", DAY_S, [Event(7200, 60)], LABELS)
        used = run(*EEGOPS, "detect", "day.edf", "--model", "model")
    speed = DAY_S / used.seconds
    print(f"{used.seconds:.0f} s, {speed:,.0f} times real time, {used.resident_mb:.0f} MB resident")
    return int(used.resident_mb > MOST_MB or speed < LEAST_SPEED)


if __name__ == "__main__":
    sys.exit(main())
