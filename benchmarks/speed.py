"""Each piece of work beside its baseline, on simulated EEG: `python -m benchmarks.speed`."""

import argparse
import json
import shutil
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.measuring import EEGOPS, eegops, medians, run, script, timed, workspace
from eegops import Event
from eegops.datasets.sources.scalp_simulator import write_scalp_recording
from eegops.datasets.splits import stored_split
from eegops.dsp.features import WAVELET_BANDS, features
from eegops.dsp.scalp_maps import positions, scalp_maps
from eegops.dsp.steps import Layout
from eegops.recordings.channels import ELECTRODES
from eegops.settings import load_settings
from eegops.training.problem import open_task

# The work, the least ratio that it must reach, then our seconds and the baseline's.
Row = tuple[str, float | None, float, float]

FIT_STEPS, SEARCH_STEPS, TRIALS = 2000, 1500, 20
P1DCNN = "train", "--model", "p1dcnn", "--dataset", "simulated"
_SHARED_FEATURES = {
    **{name: [name] for name in ("mean", "variance", "skewness", "kurtosis", "line_length")},
    **{"zero_crossings": ["zero_crossings"], "spect_entropy": ["spectral_entropy"]},
    **{"hjorth_mobility": ["mobility"], "hjorth_complexity": ["complexity"]},
    "wavelet_coef_energy": [f"{band}.energy" for band in WAVELET_BANDS],
    **{"app_entropy": ["approximate_entropy"], "samp_entropy": ["sample_entropy"]},
}


@cache
def short_model() -> Path:
    """Also leaves the training and validation signals in a file, for the baselines."""
    if not Path("short").exists():
        eegops(*P1DCNN, "--trials", 1, "--set", "train.steps=100", "--out", "short")
    settings, arrays = load_settings(), {}
    task = open_task(settings, "simulated", None)
    split = stored_split(task, settings.split, settings.workspace)
    for side in ("train", "validation"):
        entries = task.entries_of(getattr(split, side))
        arrays[side] = np.array([entry.open().read()[0] for entry in entries], np.float32)
        arrays[f"{side}_labels"] = [task.class_of[entry.label] for entry in entries]
    np.savez("signals.npz", **arrays)
    np.savetxt("signal.txt", arrays["train"][0], "%d")
    return Path("short")


def training() -> Iterator[Row]:
    short_model()
    yield (
        f"training p1dcnn, {FIT_STEPS:,} steps of 64",
        2,
        *medians(
            3,
            lambda: float(script("our_training", FIT_STEPS).output),
            lambda: float(script("keras_training", "fit", FIT_STEPS).output),
        ),
    )


def search() -> Iterator[Row]:
    """Once each. The baseline gets our trials' values, and stops each where ours was pruned."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    short_model()
    Path("optuna.db").unlink(missing_ok=True)
    budget = "--trials", TRIALS, "--set", f"train.steps={SEARCH_STEPS}", "--jobs", 2
    ours = run(*EEGOPS, *P1DCNN, *budget).seconds
    study = optuna.load_study(study_name=None, storage="sqlite:///optuna.db")
    trials = [
        {"steps": SEARCH_STEPS, "epochs": len(trial.intermediate_values), **trial.params}
        for trial in study.trials
    ]
    Path("trials.json").write_text(json.dumps(trials))
    theirs = script("keras_training", "search", "trials.json").seconds
    yield f"a search of {TRIALS} trials of {SEARCH_STEPS:,} steps", 3, ours, theirs


def decision() -> Iterator[Row]:
    ours, whole, theirs = json.loads(script("decision", short_model()).output)
    yield "one voted decision on 1024 samples", 10, ours, theirs
    yield "the same through Detector.predict, with its checks", None, whole, theirs


def detect() -> Iterator[Row]:
    if not Path("scalp").exists():
        small = "--set", "train.steps=50", "--set", "data.simulated.hours=0.4"
        eegops("train", "--model", "multichannel-cnn", "--trials", 1, *small, "--out", "scalp")
    if not Path("night.edf").exists():
        write_scalp_recording("night.edf", 10 * 3600, [Event(7200, 60)])
    yield (
        "detect on 10 hours of 19 channels",
        3,
        *medians(
            1,
            lambda: run(*EEGOPS, "detect", "night.edf", "--model", "scalp").seconds,
            lambda: script("mne_detect", "night.edf", "scalp").seconds,
        ),
    )


def shared_features() -> Iterator[Row]:
    from mne_features.feature_extraction import extract_features

    windows = np.random.default_rng(0).normal(0, 30, (10, 18, 1024))
    layout, single = Layout(256, ()), windows.astype(np.float32)
    for work, least, theirs in (
        ("the 12 kinds of feature that both have", 3, list(_SHARED_FEATURES)),
        ("the same without the two template entropies", None, list(_SHARED_FEATURES)[:-2]),
    ):
        ours = [name for kind in theirs for name in _SHARED_FEATURES[kind]]
        yield (
            work,
            least,
            *medians(
                3,
                timed(lambda ours=ours: features(single, layout, ours)),
                timed(lambda theirs=theirs: extract_features(windows, 256.0, theirs)),
            ),
        )


def maps() -> Iterator[Row]:
    from matplotlib.figure import Figure
    from mne.viz import plot_topomap

    values = np.random.default_rng(0).random((1000, len(ELECTRODES)), np.float32)
    places, axes = 0.095 * positions(ELECTRODES), Figure().subplots()

    def with_mne() -> None:
        for row in values:
            image, _ = plot_topomap(
                row, places, axes=axes, res=64, contours=0, sensors=False, outlines=None, show=False
            )
            image.remove()

    (ours,) = medians(5, timed(lambda: scalp_maps(values, Layout(256, ELECTRODES), 64)))
    yield "1,000 scalp maps of 64 × 64", 100, ours, timed(with_mne)()


def start_up() -> Iterator[Row]:
    def seconds(*command: object):
        return lambda: run(*command).seconds

    scripts = Path(sys.executable).parent
    ours, dvc = (shutil.which(name, path=scripts) for name in ("eegops", "dvc"))
    yield "eegops --help", 1, *medians(9, seconds(ours, "--help"), seconds(dvc, "--help"))
    predict = seconds(ours, "predict", "signal.txt", "--model", short_model())
    tensorflow = seconds(sys.executable, "-c", "import tensorflow")
    yield "eegops predict with a bundle folder", 3, *medians(5, predict, tensorflow)


WORKS = (training, search, decision, detect, shared_features, maps, start_up)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=[work.__name__ for work in WORKS])
    parser.add_argument("--workspace", type=Path, help="Keep the data and models here.")
    options, missed = parser.parse_args(), False
    print("| work | eegops (s) | baseline (s) | ratio | must reach |\n|---|---|---|---|---|")
    with workspace(options.workspace):
        for work in WORKS:
            if options.only and work.__name__ not in options.only:
                continue
            for name, least, ours, theirs in work():
                cells = name, f"{ours:.3g}", f"{theirs:.3g}", f"{theirs / ours:,.1f}×", least or ""
                print("|", " | ".join(map(str, cells)), "|", flush=True)
                missed |= theirs / ours < (least or 0)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
