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

from eegops.datasets.sources.scalp_simulator import simulate_patient, write_scalp_recording
from eegops.dsp.preparation import Preparation, Preparer
from eegops.dsp.steps import Layout
from eegops.dsp.windows import cut
from eegops.inference.localisation import RhythmMeter, focal_channels, side_of
from eegops.inference.monitoring.baseline import compute_baseline
from eegops.inference.monitoring.drift import MIN_OBSERVATIONS, DriftMonitor
from eegops.inference.monitoring.machine_spans import MachineSpanFinder
from eegops.inference.monitoring.out_of_distribution import OutOfDistributionCheck
from eegops.inference.trace import Trace
from eegops.recordings.arrays import from_array
from eegops.recordings.channels import DOUBLE_BANANA
from eegops.recordings.read import read
from eegops.recordings.recording import Event
from tests.machine_made import KINDS, heartbeats, machine_made

RATE_HZ, INPUT_WINDOW, SCORED_WINDOW = 64, 512, 256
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
        if self.folder.startswith(("chb", "siena")):
            return self.folder.split("-")[0]
        return self.folder

    def windows(self, step, length=INPUT_WINDOW):
        starts = np.arange(0, max(self.signal.shape[1] - length, 0) + 1, step)
        return cut(self.signal, starts, length)


def prepare_clip(recording, **fields):
    preparer = Preparer(PREPARATION, recording.channels, recording.name)
    rows = recording.read(preparer.sources)
    sources = tuple(recording.channels[index] for index in preparer.sources)
    ends_s = MachineSpanFinder([source.rate_hz for source in sources]).push(rows)
    signal = np.concatenate([preparer.push(rows), preparer.finish()], axis=1)
    return Clip(sources, preparer.channels, signal, machine_made=tuple(ends_s), **fields)


def real_clips(mirror):
    for part in ("scalp", "seizure-free"):
        for manifest in sorted((mirror / part).glob("*/manifest.csv")):
            for row in csv.DictReader(manifest.read_text().splitlines()):
                times = row["seizure_onset_s"], row["seizure_offset_s"]
                yield prepare_clip(
                    read(manifest.parent / row["file"]),
                    folder=manifest.parent.name,
                    person=row["patient"],
                    seizure_s=tuple(map(float, times)) if times[0] else None,
                )


def faulty_clips(mirror, held_out):
    """Make inputs that ought to be warned of, by name."""
    rng = np.random.default_rng(SEED)

    def simulated(signal):
        return prepare_clip(from_array(signal, 256, DOUBLE_BANANA))

    faulty = {
        f"gain × {gain:g}": [replace(clip, signal=clip.signal * gain) for clip in held_out]
        for gain in (0.001, 0.1, 10, 1000)
    }
    faulty["white noise (simulated)"] = [
        simulated(rng.normal(0, 40, (18, 15360))) for _ in range(20)
    ]
    faulty["ECG (simulated)"] = [simulated(heartbeats(18, 60, 256, seed)) for seed in range(20)]
    faulty["Bonn, intracranial"] = []
    for name in "NFS":
        with zipfile.ZipFile(mirror / "bonn" / f"{name}.zip") as archive:
            records = [np.array(archive.read(item).split(), float) for item in archive.namelist()]
        faulty["Bonn, intracranial"] += [prepare_clip(from_array(item, 173.61)) for item in records]
    paths = sorted((mirror / "bern").glob("Data_*.txt"))
    faulty["Bern, intracranial"] = [prepare_clip(read(path, rate_hz=512)) for path in paths]
    return faulty


def fit_baseline(clips):
    step = max(sum(clip.signal.shape[1] for clip in clips) // BASELINE_WINDOWS, 1)
    rng, batches = np.random.default_rng(SEED), []
    for clip in clips:
        starts = np.arange(rng.integers(step), clip.signal.shape[1] - INPUT_WINDOW, step)
        if len(starts):
            batches.append(cut(clip.signal, starts, INPUT_WINDOW))
    return compute_baseline(batches, LAYOUT)


def fired_rules(clip, baseline):
    check = OutOfDistributionCheck(baseline, PREPARATION)
    check.check_channels(clip.sources, clip.channels)
    check.observe(clip.windows(SCORED_WINDOW), LAYOUT)
    return set(check.warnings_by_rule())


def drift_report(clips, baseline):
    """Report drift as the service would, once it has seen these clips."""
    monitor = DriftMonitor(baseline)
    step = max(sum(clip.signal.shape[1] for clip in clips) // DRIFT_WINDOWS, RATE_HZ)
    for clip in clips:
        windows, observe = clip.windows(step), monitor.observer()
        for first in range(0, len(windows), 4):
            observe(windows[first : first + 4], LAYOUT)
    return monitor.report()


def group_by(clips, key):
    groups = defaultdict(list)
    for clip in clips:
        groups[key(clip)].append(clip)
    return groups


def by_person(clips):
    return list(group_by(clips, lambda clip: (clip.site, clip.person)).values())


def print_table(title, columns, rows):
    print(f"\n{title}\n\n| {' | '.join(columns)} |\n{'|---' * len(columns)}|")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def distribution_row(name, fired):
    shares = [np.mean([rule in rules for rules in fired]) for rule in RULES]
    signal = np.mean([bool(rules & set(RULES[:3])) for rules in fired])
    return name, len(fired), *(f"{share:.1%}" for share in (*shares[:3], signal, *shares[3:]))


def drift_row(name, reports):
    usable = [report for report in reports if report.windows >= MIN_OBSERVATIONS]
    largest = np.array([max(feature.distance for feature in r.features.values()) for r in usable])
    shares = [np.mean([r.drifted for r in usable]), *((largest > at).mean() for at in LIMITS)]
    return name, len(usable), *(f"{share:.0%}" for share in shares)


def report_distribution_and_drift(mirror, clips):
    rng, people = np.random.default_rng(SEED), by_person(clips)
    people = [people[index] for index in rng.permutation(len(people))]
    fired, singles, tens = [], [], []
    for fold in range(FOLDS):
        held_out = people[fold::FOLDS]
        baseline = fit_baseline(
            [c for n, group in enumerate(people) if n % FOLDS != fold for c in group]
        )
        fired += [fired_rules(clip, baseline) for group in held_out for clip in group]
        singles += [drift_report(group, baseline) for group in held_out]
        for first in range(0, len(held_out) - 9, 10):
            ten = [clip for group in held_out[first : first + 10] for clip in group]
            tens.append(drift_report(ten, baseline))
    distribution = [distribution_row("people held out", fired)]
    drifts = [drift_row("people held out, one at a time", singles)]
    drifts.append(drift_row("people held out, ten at a time", tens))
    for site, group in group_by(clips, lambda clip: clip.site).items():
        others = fit_baseline([clip for clip in clips if clip.site != site])
        distribution.append(
            distribution_row(f"`{site}` held out", [fired_rules(clip, others) for clip in group])
        )
        drifts.append(drift_row(f"`{site}` held out, whole", [drift_report(group, others)]))
    normal = [clip for person in held_out for clip in person]
    for name, group in faulty_clips(mirror, normal).items():
        distribution.append(distribution_row(name, [fired_rules(clip, baseline) for clip in group]))
        persons = by_person(group)
        batches = [persons[first : first + 10] for first in range(0, max(len(persons) - 9, 1), 10)]
        reports = [
            drift_report([clip for person in batch for clip in person], baseline)
            for batch in batches
        ]
        drifts.append(drift_row(name, reports))
    columns = ("input", "files", *RULES[:3], "any of the three", *RULES[3:])
    print_table("Unlike the training data", columns, distribution)
    print_table(
        "Drift", ("input", "trials", "drifted", *(f"over {limit}" for limit in LIMITS)), drifts
    )


def report_machine_made(clips):
    rows = [
        (
            f"`{folder}`",
            len(group),
            f"{sum(clip.signal.shape[1] for clip in group) / RATE_HZ / 3600:.2f}",
            sum(bool(clip.machine_made) for clip in group),
            sum(len(clip.machine_made) for clip in group),
        )
        for folder, group in group_by(clips, lambda clip: clip.folder).items()
    ]
    print_table(
        "Machine-made, real EEG", ("folder", "files", "hours", "files warned", "windows"), rows
    )
    rows = []
    for noise_uv in (0, 2, 5, 10):
        shares = [
            len(MachineSpanFinder([hz] * 4).push(machine_made(kind, 4, 21, hz, noise_uv, hz))) / 19
            for kind in KINDS
            for hz in (128, 200, 256, 500)
        ]
        rows.append((f"{noise_uv} µV", len(shares), sum(share > 0.7 for share in shares)))
    print_table("Machine-made, simulated", ("noise", "signals", "found"), rows)


def seizure_channels(clip):
    """Localise the labelled seizure, with the time before it as background."""
    windows, (onset_s, offset_s) = clip.windows(RATE_HZ, SCORED_WINDOW), clip.seizure_s
    time_s = np.arange(len(windows)) + SCORED_WINDOW / RATE_HZ / 2
    before = (time_s < onset_s - 2) & (np.arange(len(windows)) % 4 == 0)
    scores = RhythmMeter(RATE_HZ).measure(windows, before)
    during = Trace(time_s, scores, scores, scores)[(onset_s <= time_s) & (time_s <= offset_s)]
    return focal_channels(during, clip.channels)


def report_channels(clips):
    foci = defaultdict(list)
    with tempfile.TemporaryDirectory() as folder:
        for patient in range(90):
            path = Path(folder) / f"{patient}.edf"
            write_scalp_recording(path, 80, [Event(40, 30)], rate_hz=128, patient=patient)
            side = side_of(simulate_patient(0, patient).focus or "")
            name = {-1: "left focus", 0: "generalised", 1: "right focus"}[side]
            clip = prepare_clip(read(path), seizure_s=(40, 70))
            foci[f"simulated, {name}"].append(seizure_channels(clip))
    for clip in clips:
        if clip.seizure_s:
            foci[f"`{clip.folder}`"].append(seizure_channels(clip))
    rows = []
    for name, events in foci.items():
        sides = Counter(np.sign(sum(map(side_of, focus))) if focus else None for focus in events)
        counts = [sides[side] for side in (-1, 1, 0, None)]
        rows.append((name, len(events), *counts, max(map(len, events))))
    columns = ("seizures", "count", "left", "right", "midline", "none named", "most named")
    print_table("An event's channels", columns, rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mirror", type=Path)
    mirror = parser.parse_args().mirror
    clips = list(real_clips(mirror))
    report_machine_made(clips)
    report_distribution_and_drift(mirror, [clip for clip in clips if clip.folder not in REPEATS])
    report_channels(clips)


if __name__ == "__main__":
    main()
