"""Commands and public calls beside their baselines, on simulated EEG: `python -m benchmarks.speed`.

Every figure is the median of runs that take turns with the baseline's.
"""

import argparse
import json
import shutil
import sys
from collections.abc import Callable, Iterator
from functools import cache
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import optuna

from benchmarks.measuring import EEGOPS, eegops, medians, run, script, workspace
from eegops import Event
from eegops.datasets.sources.scalp_simulator import write_scalp_recording
from eegops.datasets.splits import stored_split
from eegops.recordings.channels import ELECTRODES
from eegops.settings import load_settings
from eegops.training.problem import open_task

# What was timed, our seconds and the baseline's.
Row = tuple[str, float, float]

FIT_STEPS, SEARCH_STEPS, TRIALS = 2000, 1500, 20
P1DCNN = "train", "--model", "p1dcnn", "--dataset", "simulated"
IMPORT_TENSORFLOW = sys.executable, "-c", "import tensorflow"


def timer(*command: Any) -> Callable[[], float]:
    return lambda: run(*command).seconds


@cache
def short_model() -> Path:
    """Train a small p1dcnn once, and save its training and validation signals for the baselines."""
    if not Path("short").exists():
        eegops(*P1DCNN, "--trials", 1, "--set", "train.steps=100", "--out", "short")
    settings, arrays = load_settings(), {}
    task = open_task(settings, "simulated", None)
    split = stored_split(task, settings.split, settings.workspace)
    for set_name in ("train", "validation"):
        entries = task.entries_of(getattr(split, set_name))
        arrays[set_name] = np.array([entry.open().read()[0] for entry in entries], np.float32)
        arrays[f"{set_name}_labels"] = [task.class_of[entry.label] for entry in entries]
    np.savez("signals.npz", **arrays)
    np.savetxt("signal.txt", arrays["train"][0], "%d")
    return Path("short")


def fresh_study(trials: int, steps: int, *options: Any) -> tuple[float, list[Any]]:
    """Time a whole `eegops train` that reuses no trial or program, and return its trials too."""
    Path("optuna.db").unlink(missing_ok=True)
    budget = "--trials", trials, "--set", f"train.steps={steps}"
    usage = run(*EEGOPS, *P1DCNN, *budget, *options, EEGOPS_PROGRAM_CACHE="")
    return usage.seconds, optuna.load_study(study_name=None, storage="sqlite:///optuna.db").trials


def training() -> Iterator[Row]:
    """Compare the time that `eegops train` records for its trial with Keras' `fit`."""
    short_model()
    yield (
        f"training p1dcnn, {FIT_STEPS:,} steps of 64, with compiling",
        *medians(
            5,
            lambda: fresh_study(1, FIT_STEPS)[1][0].user_attrs["seconds"],
            lambda: float(script("keras_training", "fit", FIT_STEPS).output),
        ),
    )


def fixed_cost() -> Iterator[Row]:
    short_model()
    seeds = count(1 + int(np.random.default_rng().integers(2**30)))
    budget = "--trials", 1, "--set", "train.steps=10"
    yield (
        "eegops train: one trial of 10 steps, with a new seed",
        *medians(
            5,
            lambda: run(*EEGOPS, *P1DCNN, *budget, "--seed", next(seeds)).seconds,
            timer(*IMPORT_TENSORFLOW),
        ),
    )


def search() -> Iterator[Row]:
    """Compare a search with Keras on the same trials, each stopped where ours was pruned."""

    def run_search() -> float:
        seconds_taken, trials = fresh_study(TRIALS, SEARCH_STEPS, "--jobs", 2)
        tried = [
            {"steps": SEARCH_STEPS, "epochs": len(trial.intermediate_values), **trial.params}
            for trial in trials
        ]
        Path("trials.json").write_text(json.dumps(tried))
        return seconds_taken

    short_model()
    yield (
        f"a search of {TRIALS} trials of {SEARCH_STEPS:,} steps",
        *medians(3, run_search, lambda: script("keras_training", "search", "trials.json").seconds),
    )


def pretrained() -> Iterator[Row]:
    if not Path("ward.edf").exists():
        labels = [electrode for electrode in ELECTRODES if electrode not in ("O1", "O2")]
        write_scalp_recording("ward.edf", 6 * 3600, [Event(7200, 60)], labels, rate_hz=500)
    yield (
        "eegops detect, pretrained, 6 hours of 17 channels at 500 Hz",
        *medians(
            5,
            timer(*EEGOPS, "detect", "ward.edf", "--model", "pretrained"),
            lambda: script("mne_filter", "ward.edf").seconds,
        ),
    )


def detect() -> Iterator[Row]:
    if not Path("scalp").exists():
        small = "--set", "train.steps=50", "--set", "data.simulated.hours=0.4"
        model = "--model", "multichannel-cnn", "--dataset", "simulated-scalp"
        eegops("train", *model, "--trials", 1, *small, "--out", "scalp")
    if not Path("night.edf").exists():
        write_scalp_recording("night.edf", 10 * 3600, [Event(7200, 60)])
    yield (
        "eegops detect, multichannel-cnn, 10 hours of 19 channels",
        *medians(
            3,
            timer(*EEGOPS, "detect", "night.edf", "--model", "scalp"),
            lambda: script("mne_detect", "night.edf", "scalp").seconds,
        ),
    )


def streams() -> Iterator[Row]:
    """Compare a live stream with real time, so that the ratio is how many streams keep up."""
    write_scalp_recording("live.edf", 180, [Event(90, 30)])
    (seconds_taken,) = medians(3, lambda: float(script("streams", "live.edf").output))
    yield "a second of a live stream of 19 channels, pretrained, on one thread", seconds_taken, 1.0


def start_up() -> Iterator[Row]:
    scripts = Path(sys.executable).parent
    eegops_script, dvc = (shutil.which(name, path=scripts) for name in ("eegops", "dvc"))
    yield "eegops --help", *medians(9, timer(eegops_script, "--help"), timer(dvc, "--help"))
    command = timer(eegops_script, "predict", "signal.txt", "--model", short_model())
    yield "eegops predict with a bundle folder", *medians(5, command, timer(*IMPORT_TENSORFLOW))


BENCHMARKS = (pretrained, detect, training, fixed_cost, streams, start_up, search)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--only", nargs="+", choices=[benchmark.__name__ for benchmark in BENCHMARKS]
    )
    parser.add_argument("--workspace", type=Path, help="Keep the data and models here.")
    options = parser.parse_args()
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    print("| work | eegops (s) | baseline (s) | baseline ÷ eegops |\n|---|---|---|---|")
    with workspace(options.workspace):
        for benchmark in BENCHMARKS:
            if options.only and benchmark.__name__ not in options.only:
                continue
            for name, eegops_s, baseline_s in benchmark():
                ratio = baseline_s / eegops_s
                print(f"| {name} | {eegops_s:.3g} | {baseline_s:.3g} | {ratio:,.2f} |", flush=True)


if __name__ == "__main__":
    main()
