"""How often each warning and each rule of `/drift` fires. No model is trained.

    python -m benchmarks.warnings MIRROR

MIRROR holds `scalp/`, `seizure-free/`, `bonn/` and `bern/`. Signals are prepared as for scalpnet,
and a baseline is made from some people's windows as training makes it.
"""

import argparse
import csv
import tempfile
import zipfile
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from eegops.datasets.sources.scalp_simulator import _patient, write_scalp_recording
from eegops.dsp.preparation import Preparation, Preparer
from eegops.dsp.steps import Layout
from eegops.dsp.windows import cut
from eegops.inference.localisation import RhythmMeter, side_of, standing_out
from eegops.inference.monitoring.baseline import baseline_of
from eegops.inference.monitoring.drift import FEWEST, DriftMonitor
from eegops.inference.monitoring.machine_spans import MachineWatch
from eegops.inference.monitoring.out_of_distribution import OutOfDistributionCheck
from eegops.inference.trace import Trace
from eegops.recordings.channels import DOUBLE_BANANA
from eegops.recordings.read import from_array, read
from eegops.recordings.recording import Event
from tests.machine_made import KINDS, heartbeats, machine_made

RATE_HZ, WINDOW, UNIT = 64, 512, 256
PREPARATION = Preparation(RATE_HZ, DOUBLE_BANANA, 0.5, 28.0, None, True, True)
LAYOUT = Layout(RATE_HZ, DOUBLE_BANANA)
FOLDS, BASELINE_WINDOWS, DRIFT_WINDOWS, SEED = 5, 1000, 200, 0
RULES = ("amplitude", "spectrum", "spikes", "electrodes", "channels")
LIMITS = (0.3, 0.5, 0.7, 0.9)
# The other folders of CHB-MIT repeat these two.
REPEATS = ("chbmit-23ch-clips", "chbmit-native-edf")


@dataclass(frozen=True, eq=False)
class Clip:
    sources: tuple
    channels: tuple
    signal: np.ndarray
    folder: str = ""
    person: str = ""
    seizure_s: tuple | None = None
    machine_made: tuple = ()

    @property
    def site(self):
        return (
            self.folder.split("-")[0] if self.folder.startswith(("chb", "siena")) else self.folder
        )

    def windows(self, step, length=WINDOW):
        starts = np.arange(0, max(self.signal.shape[1] - length, 0) + 1, step)
        return cut(self.signal, starts, length)


def clip_of(recording, **facts):
    preparer = Preparer(PREPARATION, recording.channels, recording.name)
    rows = recording.read(preparer.sources)
    sources = tuple(recording.channels[index] for index in preparer.sources)
    ends_s = MachineWatch([source.rate_hz for source in sources]).push(rows)
    signal = np.concatenate([preparer.push(rows), preparer.finish()], axis=1)
    return Clip(sources, preparer.channels, signal, machine_made=tuple(ends_s), **facts)


def real_clips(mirror):
    for part in ("scalp", "seizure-free"):
        for manifest in sorted((mirror / part).glob("*/manifest.csv")):
            for row in csv.DictReader(manifest.read_text().splitlines()):
                times = row["seizure_onset_s"], row["seizure_offset_s"]
                yield clip_of(
                    read(manifest.parent / row["file"]),
                    folder=manifest.parent.name,
                    person=row["patient"],
                    seizure_s=tuple(map(float, times)) if times[0] else None,
                )


def faulty_clips(mirror, held_out):
    """Inputs that ought to be warned of, by name."""
    rng = np.random.default_rng(SEED)

    def made(signal):
        return clip_of(from_array(signal, 256, DOUBLE_BANANA))

    faulty = {
        f"gain × {gain:g}": [replace(clip, signal=clip.signal * gain) for clip in held_out]
        for gain in (0.001, 0.1, 10, 1000)
    }
    faulty["white noise (simulated)"] = [made(rng.normal(0, 40, (18, 15360))) for _ in range(20)]
    faulty["ECG (simulated)"] = [made(heartbeats(18, 60, 256, seed)) for seed in range(20)]
    faulty["Bonn, intracranial"] = []
    for name in "NFS":
        with zipfile.ZipFile(mirror / "bonn" / f"{name}.zip") as archive:
            records = [np.array(archive.read(one).split(), float) for one in archive.namelist()]
        faulty["Bonn, intracranial"] += [clip_of(from_array(one, 173.61)) for one in records]
    paths = sorted((mirror / "bern").glob("Data_*.txt"))
    faulty["Bern, intracranial"] = [clip_of(read(path, rate_hz=512)) for path in paths]
    return faulty


def baseline(clips):
    step = max(sum(clip.signal.shape[1] for clip in clips) // BASELINE_WINDOWS, 1)
    rng, batches = np.random.default_rng(SEED), []
    for clip in clips:
        starts = np.arange(rng.integers(step), clip.signal.shape[1] - WINDOW, step)
        batches += [cut(clip.signal, starts, WINDOW)] if len(starts) else []
    return baseline_of(batches, LAYOUT)


def fired(clip, usual):
    likeness = OutOfDistributionCheck(usual, PREPARATION)
    likeness.note_channels(clip.sources, clip.channels)
    likeness.observe(clip.windows(UNIT), LAYOUT)
    return set(likeness.findings())


def drift(clips, usual):
    """The report, once the service has seen these clips."""
    monitor = DriftMonitor(usual)
    step = max(sum(clip.signal.shape[1] for clip in clips) // DRIFT_WINDOWS, RATE_HZ)
    for clip in clips:
        windows, observe = clip.windows(step), monitor.observer()
        for first in range(0, len(windows), 4):
            observe(windows[first : first + 4], LAYOUT)
    return monitor.report()


def grouped(clips, key):
    groups = defaultdict(list)
    for clip in clips:
        groups[key(clip)].append(clip)
    return groups


def people_of(clips):
    return list(grouped(clips, lambda clip: (clip.site, clip.person)).values())


def table(title, columns, rows):
    print(f"\n{title}\n\n| {' | '.join(columns)} |\n{'|---' * len(columns)}|")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def likeness_row(name, found):
    shares = [np.mean([rule in one for one in found]) for rule in RULES]
    signal = np.mean([bool(one & set(RULES[:3])) for one in found])
    return name, len(found), *(f"{share:.1%}" for share in (*shares[:3], signal, *shares[3:]))


def drift_row(name, reports):
    judged = [report for report in reports if report.windows >= FEWEST]
    largest = np.array([max(one.distance for one in r.features.values()) for r in judged])
    shares = [np.mean([r.drifted for r in judged]), *((largest > at).mean() for at in LIMITS)]
    return name, len(judged), *(f"{share:.0%}" for share in shares)


def report_likeness_and_drift(mirror, clips):
    rng, people = np.random.default_rng(SEED), people_of(clips)
    people = [people[index] for index in rng.permutation(len(people))]
    found, alone, tens = [], [], []
    for fold in range(FOLDS):
        held = people[fold::FOLDS]
        usual = baseline([c for n, own in enumerate(people) if n % FOLDS != fold for c in own])
        found += [fired(clip, usual) for own in held for clip in own]
        alone += [drift(own, usual) for own in held]
        for first in range(0, len(held) - 9, 10):
            tens.append(drift([clip for own in held[first : first + 10] for clip in own], usual))
    likeness = [likeness_row("people held out", found)]
    drifts = [drift_row("people held out, one at a time", alone)]
    drifts.append(drift_row("people held out, ten at a time", tens))
    for site, own in grouped(clips, lambda clip: clip.site).items():
        others = baseline([clip for clip in clips if clip.site != site])
        likeness.append(likeness_row(f"`{site}` held out", [fired(clip, others) for clip in own]))
        drifts.append(drift_row(f"`{site}` held out, whole", [drift(own, others)]))
    sound = [clip for person in held for clip in person]
    for name, own in faulty_clips(mirror, sound).items():
        likeness.append(likeness_row(name, [fired(clip, usual) for clip in own]))
        each = people_of(own)
        batches = [each[first : first + 10] for first in range(0, max(len(each) - 9, 1), 10)]
        reports = [drift([clip for one in batch for clip in one], usual) for batch in batches]
        drifts.append(drift_row(name, reports))
    columns = ("input", "files", *RULES[:3], "any of the three", *RULES[3:])
    table("Unlike the training data", columns, likeness)
    table("Drift", ("input", "trials", "drifted", *(f"over {limit}" for limit in LIMITS)), drifts)


def report_machine_made(clips):
    rows = [
        (
            f"`{folder}`",
            len(own),
            f"{sum(clip.signal.shape[1] for clip in own) / RATE_HZ / 3600:.2f}",
            sum(bool(clip.machine_made) for clip in own),
            sum(len(clip.machine_made) for clip in own),
        )
        for folder, own in grouped(clips, lambda clip: clip.folder).items()
    ]
    table("Machine-made, real EEG", ("folder", "files", "hours", "files warned", "windows"), rows)
    rows = []
    for noise_uv in (0, 2, 5, 10):
        judged = [
            len(MachineWatch([hz] * 4).push(machine_made(kind, 4, 21, hz, noise_uv, hz))) / 19
            for kind in KINDS
            for hz in (128, 200, 256, 500)
        ]
        rows.append((f"{noise_uv} µV", len(judged), sum(share > 0.7 for share in judged)))
    table("Machine-made, simulated", ("noise", "signals", "found"), rows)


def named(clip):
    """The channels of the labelled seizure, with the time before it as background."""
    windows, (onset_s, offset_s) = clip.windows(RATE_HZ, UNIT), clip.seizure_s
    time_s = np.arange(len(windows)) + UNIT / RATE_HZ / 2
    before = (time_s < onset_s - 2) & (np.arange(len(windows)) % 4 == 0)
    scores = RhythmMeter(RATE_HZ).measure(windows, before)
    during = Trace(time_s, scores, scores, scores)[(onset_s <= time_s) & (time_s <= offset_s)]
    return standing_out(during, clip.channels)


def report_channels(clips):
    found = defaultdict(list)
    with tempfile.TemporaryDirectory() as folder:
        for patient in range(90):
            path = Path(folder) / f"{patient}.edf"
            write_scalp_recording(path, 80, [Event(40, 30)], rate_hz=128, patient=patient)
            side = side_of(_patient(0, patient).focus or "")
            name = {-1: "left focus", 0: "generalised", 1: "right focus"}[side]
            found[f"simulated, {name}"].append(named(clip_of(read(path), seizure_s=(40, 70))))
    for clip in clips:
        if clip.seizure_s:
            found[f"`{clip.folder}`"].append(named(clip))
    rows = []
    for name, events in found.items():
        sides = Counter(np.sign(sum(map(side_of, one))) if one else None for one in events)
        counts = [sides[side] for side in (-1, 1, 0, None)]
        rows.append((name, len(events), *counts, max(map(len, events))))
    columns = ("seizures", "count", "left", "right", "midline", "none named", "most named")
    table("An event's channels", columns, rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mirror", type=Path)
    mirror = parser.parse_args().mirror
    clips = list(real_clips(mirror))
    report_machine_made(clips)
    report_likeness_and_drift(mirror, [clip for clip in clips if clip.folder not in REPEATS])
    report_channels(clips)


if __name__ == "__main__":
    main()
