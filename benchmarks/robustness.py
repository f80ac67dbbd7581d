"""Held-out clips with another gain, another start or a noisy electrode, and set in background."""

import json
from typing import NamedTuple

import numpy as np

from benchmarks.held_out import WHOLE_SEIZURES, read_clip, set_in_background
from benchmarks.noisy_electrode import CLIP_S, FULL_MONTAGES, STRENGTHS_UV
from eegops.files import write_json
from eegops.inference.detection import load_detections, save_detections, with_decision
from eegops.recordings.channels import ELECTRODES
from tests.electrode_noise import KINDS, electrode_noise, on_electrode

# For each fold, so 15 of a folder in all.
CLIPS_A_FOLDER = 3
SEIZURE_NOISE_UV = 200


def altered_peaks(model):
    """Give the highest probability in each clip, as it is and with each change."""
    path, rng = model.folder / "peaks.json", np.random.default_rng(0)
    if not path.is_file():
        seizures = [e for e in model.entries if e.site in WHOLE_SEIZURES and e.events]
        background = []
        for site in FULL_MONTAGES:
            own = [e for e in model.entries if e.site == site and not e.events]
            own = [e for e in own if e.open().duration_s >= CLIP_S / 2]
            background += [own[at] for at in rng.permutation(len(own))[:CLIPS_A_FOLDER]]
        peaks = {
            "seizures": [_seizure_peaks(model.detector, one, rng) for one in seizures],
            "background": [_background_peaks(model.detector, one, rng) for one in background],
        }
        write_json(path, peaks)
    return json.loads(path.read_bytes())


def _seizure_peaks(detector, entry, rng):
    signal, rate_hz, names = read_clip(entry)
    noise = SEIZURE_NOISE_UV * electrode_noise(rng.choice(KINDS), signal.shape[1], rate_hz, rng)
    signals = {
        "as it is": signal,
        "at half the gain": signal / 2,
        "at twice the gain": signal * 2,
        "starting half a second later": signal[:, round(rate_hz / 2) :],
        "with a noisy electrode": _on_any_electrode(signal, names, noise, rng),
    }
    return {name: _peak(detector, one, rate_hz, names) for name, one in signals.items()}


def _background_peaks(detector, entry, rng):
    signal, rate_hz, names = read_clip(entry)
    signal = signal[:, : round(CLIP_S * rate_hz)]
    peaks = {"as it is": _peak(detector, signal, rate_hz, names)}
    for kind in KINDS:
        for strength_uv in STRENGTHS_UV:
            # In half of the trials the noise begins after a third of the clip.
            samples = signal.shape[1] * rng.choice([2, 3]) // 3
            noise = strength_uv * electrode_noise(kind, samples, rate_hz, rng)
            noisy = _on_any_electrode(signal, names, noise, rng)
            peaks[f"{kind} at {strength_uv} µV"] = _peak(detector, noisy, rate_hz, names)
    return peaks


def _on_any_electrode(signal, names, noise, rng):
    electrode = rng.choice([e for e in ELECTRODES if e in "-".join(names).split("-")])
    return on_electrode(signal, names, electrode, noise)


def _peak(detector, *clip):
    return float(detector.detect(*clip).probability.max(initial=0))


class Extent(NamedTuple):
    """How a found seizure is marked: its events, the share they cover, and the time outside."""

    events: int
    covered: float
    outside_s: float


def spliced_seizures(model):
    """Detect each seizure inside its patient's background. Give the detections and true spans."""
    path, rng = model.folder / "spliced.npz", np.random.default_rng(0)
    if load_detections(path) is None:
        seizures = [e for e in model.entries if e.site in WHOLE_SEIZURES and e.events]
        spliced = [one for e in seizures if (one := set_in_background(e, model.entries, rng))]
        write_json(path.with_suffix(".json"), {"spans": [span for _, span in spliced]})
        save_detections(path, [model.detector.detect(*clip) for clip, _ in spliced])
    spans = json.loads(path.with_suffix(".json").read_bytes())["spans"]
    return list(zip(load_detections(path), spans, strict=True))


def extents(seizures, decision):
    for detection, (onset_s, offset_s) in seizures:
        events = with_decision(detection, decision).events
        if own := [e for e in events if e.onset_s < offset_s and e.offset_s > onset_s]:
            inside_s = sum(min(e.offset_s, offset_s) - max(e.onset_s, onset_s) for e in own)
            outside_s = sum(e.duration_s for e in own) - inside_s
            yield Extent(len(own), inside_s / (offset_s - onset_s), outside_s)
