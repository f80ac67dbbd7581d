"""What the check for noisy electrodes does to the events of `pretrained`. No model is trained.

    python -m benchmarks.noisy_electrode MIRROR [--half tuning] [--seed N]

MIRROR holds `scalp/` and `seizure-free/`. The people of each database are dealt into two halves.
The check's limits were chosen on `tuning`. Each pair of figures is without the check, then with it.
"""

import argparse
import csv
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from unittest.mock import patch

import numpy as np

import eegops
from benchmarks.warnings import REPEATS, group_by, print_table
from eegops.inference.monitoring.noisy_spans import NoisySpanFinder
from eegops.recordings.channels import ELECTRODES
from tests.electrode_noise import KINDS, electrode_noise, on_electrode

HALVES = ("tuning", "held-out")
STRENGTHS_UV = (50, 100, 200, 400)
FULL_MONTAGES = ("siena-17ch", "chbmit-18ch", "children", "eegmmidb", "mumtaz")
CLIP_S, CLIPS_A_FOLDER = 60, 14
# SzCORE's tolerance before and after a seizure.
BEFORE_S, AFTER_S = 30, 60


@dataclass(frozen=True)
class Clip:
    path: Path
    folder: str
    person: str
    seizure_s: tuple | None

    def is_hit(self, event):
        if not self.seizure_s:
            return False
        onset_s, offset_s = self.seizure_s
        return onset_s - BEFORE_S - event.duration_s < event.onset_s < offset_s + AFTER_S


def clips_of(mirror, half):
    clips = []
    for part in ("scalp", "seizure-free"):
        for manifest in sorted((mirror / part).glob("*/manifest.csv")):
            for row in csv.DictReader(manifest.read_text().splitlines()):
                times = row["seizure_onset_s"], row["seizure_offset_s"]
                seizure_s = tuple(map(float, times)) if times[0] else None
                folder = manifest.parent
                clips.append(Clip(folder / row["file"], folder.name, row["patient"], seizure_s))
    chosen = []
    for group in group_by(clips, lambda clip: clip.folder.split("-")[0]).values():
        people = sorted({clip.person for clip in group})[HALVES.index(half) :: 2]
        chosen += [clip for clip in group if clip.person in people]
    return [clip for clip in chosen if clip.folder not in REPEATS]


def detect_both_ways(detector, *signal):
    """Give the events without the check and with it, and its warnings."""
    checked = unchecked = detector.detect(*signal)
    if warnings := [text for text in checked.warnings if "far noisier" in text]:
        with patch.object(NoisySpanFinder, "push"):
            unchecked = detector.detect(*signal)
    return unchecked.events, checked.events, warnings


@cache
def read_clip(clip):
    recording = eegops.read(clip.path)
    names = [channel.name for channel in recording.channels]
    return np.stack(recording.read()).astype(np.float32), recording.channels[0].rate_hz, names


def with_noise(detector, clip, kind, strength_uv, rng):
    """Detect with one electrode noisy, and tell whether it is named."""
    signal, rate_hz, names = read_clip(clip)
    samples = signal.shape[1]
    if not clip.seizure_s:
        signal = signal[:, : round(CLIP_S * rate_hz)]
        # In half of the trials the noise begins after a third of the clip.
        samples = signal.shape[1] * rng.choice([2, 3]) // 3
    electrode = rng.choice([e for e in ELECTRODES if e in "-".join(names).split("-")])
    noise = strength_uv * electrode_noise(kind, samples, rate_hz, rng)
    noisy = on_electrode(signal, names, electrode, noise)
    *events, warnings = detect_both_ways(detector, noisy, rate_hz, names)
    return *events, any(f"Electrode {electrode} " in text for text in warnings)


def report_real(results):
    rows = []
    for folder, clips in group_by(results, lambda clip: clip.folder).items():
        found, false = (
            " → ".join(
                str(sum(count(clip, results[clip][way]) for clip in clips)) for way in (0, 1)
            )
            for count in (is_found, count_false_alarms)
        )
        seizures = sum(bool(clip.seizure_s) for clip in clips)
        warned = sum(bool(results[clip][2]) for clip in clips)
        rows.append((f"`{folder}`", len(clips), warned, seizures, found, false))
    print_table(
        "Real EEG", ("folder", "files", "warned", "seizures", "found", "false alarms"), rows
    )
    print()
    for clip, (unchecked, checked, warnings) in results.items():
        if is_found(clip, unchecked) and not is_found(clip, checked):
            print("Lost:", clip.path.name)
        for text in warnings:
            print(clip.path.name, text.partition(". ")[0])


def is_found(clip, events):
    return any(map(clip.is_hit, events))


def count_false_alarms(clip, events):
    return sum(not clip.is_hit(event) for event in events)


def report_background(detector, results, rng):
    quiet = [
        clip
        for clip, (unchecked, *_) in results.items()
        if clip.folder in FULL_MONTAGES and not clip.seizure_s and not unchecked
        if eegops.read(clip.path).duration_s >= CLIP_S / 2
    ]
    clips = [
        group[index]
        for group in group_by(quiet, lambda clip: clip.folder).values()
        for index in rng.permutation(len(group))[:CLIPS_A_FOLDER]
    ]
    rows = []
    for kind in KINDS:
        cells = []
        for strength_uv in STRENGTHS_UV:
            trials = [with_noise(detector, clip, kind, strength_uv, rng) for clip in clips]
            unchecked, checked, named = (sum(map(bool, one)) for one in zip(*trials, strict=True))
            cells.append(f"{unchecked} → {checked} ({named})")
        rows.append((kind, *cells))
    title = f"Simulated noise: of {len(clips)} background clips, those that alarm (and are named)"
    print_table(title, ("noise", *(f"{uv} µV" for uv in STRENGTHS_UV)), rows)


def report_seizures(detector, results, rng):
    clips = [
        clip
        for clip, (unchecked, *_) in results.items()
        if clip.folder in FULL_MONTAGES and is_found(clip, unchecked)
    ]
    rows = []
    for kind in KINDS:
        trials = [with_noise(detector, clip, kind, 200, rng) for clip in clips]
        *events, named = zip(*trials, strict=True)
        found = " → ".join(str(sum(map(is_found, clips, way))) for way in events)
        rows.append((kind, found, sum(named)))
    title = f"Simulated noise of 200 µV on {len(clips)} seizures that are found without it"
    print_table(title, ("noise", "found", "named"), rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mirror", type=Path)
    parser.add_argument("--half", choices=HALVES, default="held-out")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    detector, rng = eegops.load("pretrained"), np.random.default_rng(arguments.seed)
    clips = clips_of(arguments.mirror, arguments.half)
    results = {clip: detect_both_ways(detector, clip.path) for clip in clips}
    report_real(results)
    report_background(detector, results, rng)
    report_seizures(detector, results, rng)


if __name__ == "__main__":
    main()
