"""Training crops for a sequence family, varied so that only a seizure tells the classes apart.

Seizures and background often come from different amplifiers, and from clips whose edges give the
class away. So crops of both classes get other people's background, a new gain, speed and tilt,
and edges: beyond a recording's end comes either nothing, or background that is spliced on.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from eegops.dsp.steps import Batch
from eegops.dsp.windows import Framing, Indices
from eegops.models.sequence_family import SequenceParams
from eegops.training.engine.artefacts import Artefacts
from eegops.training.engine.discharges import discharge
from eegops.training.engine.passages import (
    UNSURE_AFTER_S,
    UNSURE_BEFORE_S,
    Passage,
    background_chances,
    seizure_chances,
)

UNLABELLED = -1

_ARTEFACTS = 500
# The sizes in µV to which quiet EEG is raised, which are those of children's.
_AMPLIFIED_UV = (20, 55)
_EARLY_S = 40
_FADE_S = 0.5
# How much of a blink a channel gets, by its foremost electrode.
_NEAR_EYES = {"Fp1": 1.0, "Fp2": 1.0} | dict.fromkeys(("F7", "F8", "F3", "F4", "Fz"), 0.35)

Item = TypeVar("Item")


class _Urn(Generic[Item]):
    def __init__(self, items: Sequence[Item], chances: ArrayLike, rng: np.random.Generator) -> None:
        self._items, self._bounds, self._rng = items, np.cumsum(chances), rng

    def draw(self) -> Item:
        return self._items[np.searchsorted(self._bounds, self._rng.random() * self._bounds[-1])]


@dataclass(frozen=True)
class CropBatch:
    """`signals` (crops, channels, samples), their rows' `names` in one list, and a label a step."""

    signals: Batch
    names: tuple[str, ...]
    labels: Indices


class Crops:
    def __init__(
        self,
        seizures: Sequence[Passage],
        background: Sequence[Passage],
        params: SequenceParams,
        framing: Framing,
        rate_hz: float,
        rng: np.random.Generator,
    ) -> None:
        self._params, self._rng, self._rate_hz = params, rng, rate_hz
        self._samples = (params.crop_steps - 1) * framing.step + framing.window
        self._centres = np.arange(params.crop_steps) * framing.step + framing.window // 2
        self._seizures = _Urn(
            seizures, seizure_chances(seizures, rate_hz, params.crop_channels), rng
        )
        self._background = _Urn(background, background_chances(background), rng)
        # What follows a seizure is no ordinary background, so overlays come from other people.
        ill = {one.group for one in seizures}
        well = [one for one in background if one.group not in ill] or background
        self._overlays = _Urn(well, background_chances(well) * [len(w.signal) for w in well], rng)
        self._own: dict[tuple[str, str, int], list[Passage]] = defaultdict(list)
        for one in background:
            self._own[one.site, one.group, len(one.signal)].append(one)
        self._hard: _Urn[tuple[Passage, float]] | None = None
        maker = Artefacts(rng, params.crop_channels, self._samples, rate_hz)
        self._artefacts = [maker.make() for _ in range(min(_ARTEFACTS, params.steps))]

    def go_back_for(self, places: Sequence[tuple[Passage, float]], chances: ArrayLike) -> None:
        """From now on, `hard_share` of the background is cropped around these samples."""
        self._hard = _Urn(places, chances, self._rng) if places else None

    def batch(self) -> CropBatch:
        """The first crops hold seizures."""
        size = self._params.batch_size
        seizures = min(max(round(size * self._params.seizure_share), 1), size - 1)
        crops = [self._crop(row < seizures) for row in range(size)]
        signals, names, labels = zip(*crops, strict=True)
        return CropBatch(np.stack(signals), sum(names, ()), np.stack(labels))

    def _crop(self, seizure: bool) -> tuple[Batch, tuple[str, ...], Indices]:
        params, rng = self._params, self._rng
        hard = self._hard if not seizure and rng.random() < params.hard_share else None
        simulated = seizure and rng.random() < params.discharge_share
        passage, anchor = hard.draw() if hard else self._anchor(seizure and not simulated)
        own = self._own.get((passage.site, passage.group, len(passage.signal)), [])
        size_uv = min(passage.size_uv, own[0].size_uv) if own else passage.size_uv
        speed = np.exp(rng.uniform(-1, 1) * params.stretch_spread) if rng.random() < 0.7 else 1.0
        length = int(self._samples * speed) + 2
        start = int(anchor - length * rng.uniform(0.3, 0.85))
        # Background gets sudden beginnings too, or one would be a sign of a seizure.
        cut_short = not seizure and rng.random() < 0.25
        first = int(anchor - rng.uniform(2, 14) * self._rate_hz) if cut_short else 0
        rows = self._rows(passage, seizure and not simulated)
        signal, recorded = self._spliced(passage, rows, start, length, first, own, size_uv)
        labels = self._labels(passage, start, speed, recorded, signal)
        signal = _resampled(signal, speed, self._samples)
        live, channels = signal != 0, [passage.span.channels[row] for row in rows]

        if simulated:
            signal += self._discharge(len(rows), labels) * live * np.float32(size_uv)
        if rng.random() < params.overlaid_share * (0.5 if hard else 1):
            other = self._overlay(len(rows), self._samples)
            signal += other * live * np.float32(size_uv * rng.uniform(0.2, 0.9))
        if rng.random() < params.artefact_share * (0.4 if seizure else 1):
            signal += self._artefact(channels, seizure) * live * np.float32(size_uv)
        tilt = np.float32(rng.uniform(-1, 1) * params.tilt_spread)
        signal[:, 1:] += tilt * signal[:, :-1]
        gain = rng.lognormal(0, params.gain_spread) / (1 + 0.6 * tilt)
        if rng.random() < params.amplified_share:
            gain *= max(rng.uniform(*_AMPLIFIED_UV) / size_uv, 1)
        crop = np.zeros((params.crop_channels, self._samples), np.float32)
        crop[: len(rows)] = signal * (gain * rng.choice([-1, 1], (len(rows), 1))).astype(np.float32)
        names = [""] * params.crop_channels
        if rng.random() >= params.unnamed_share:
            names[: len(rows)] = channels
        return crop, tuple(names), labels

    def _anchor(self, seizure: bool) -> tuple[Passage, float]:
        """Half of the time, a seizure is cropped early on, where a live alarm should come."""
        passage = (self._seizures if seizure else self._background).draw()
        early = seizure and self._rng.random() < 0.5
        end = min(passage.end, passage.first + _EARLY_S * self._rate_hz) if early else passage.end
        return passage, self._rng.uniform(passage.first, end)

    def _rows(self, passage: Passage, seizure: bool) -> Indices:
        """Both classes are sometimes cut down to a few channels, as from a headset.

        A seizure then keeps two or more of its strongest, since others could miss its focus.
        """
        rng, most = self._rng, self._params.crop_channels
        count = most if rng.random() < 0.8 else int((most + 1) ** rng.random())
        if not seizure or count == most:
            return rng.permutation(len(passage.signal))[:count]
        count = max(count, 2)
        sizes = np.abs(np.diff(passage.signal[:, passage.first : passage.end : 2])).mean(axis=1)
        return rng.permutation(np.argsort(-sizes)[: count + len(sizes) // 3])[:count]

    def _spliced(
        self,
        passage: Passage,
        rows: Indices,
        start: int,
        length: int,
        first: int,
        own: Sequence[Passage],
        size_uv: float,
    ) -> tuple[Batch, slice]:
        """The signal from `start`, and the part of it that is the recording's own."""
        rng, signal = self._rng, np.zeros((len(rows), length), np.float32)
        low, high = max(start, first, 0), min(start + length, passage.signal.shape[1])
        recorded = slice(low - start, high - start)
        signal[:, recorded] = passage.signal[rows, low:high]
        if high - low == length or rng.random() < 0.35:
            return signal, recorded
        if own and rng.random() < 0.6:
            filling = self._piece(own[int(rng.integers(len(own)))], rows, length)
        else:
            filling = self._overlay(len(rows), length) * np.float32(size_uv * rng.uniform(0.4, 1.1))
        places = np.arange(length, dtype=np.float32)
        since = places - (recorded.start or -np.inf)
        until = (recorded.stop if recorded.stop < length else np.inf) - places
        share = np.clip(np.minimum(since, until) / (_FADE_S * self._rate_hz), 0, 1)
        return (signal * share + filling * (1 - share)).astype(np.float32), recorded

    def _labels(
        self, passage: Passage, start: int, speed: float, recorded: slice, signal: Batch
    ) -> Indices:
        places = (self._centres * speed).astype(int)
        at, (onsets, ends) = (start + places)[:, None], passage.seizures.T
        before, after = UNSURE_BEFORE_S * self._rate_hz, UNSURE_AFTER_S * self._rate_hz
        labels = np.where(((at > onsets - before) & (at < ends + after)).any(axis=1), UNLABELLED, 0)
        inside = (places >= recorded.start) & (places < recorded.stop)
        labels[inside & ((at >= onsets) & (at < ends)).any(axis=1)] = 1
        labels[~signal[:, places].any(axis=0)] = UNLABELLED
        return labels

    def _piece(self, passage: Passage, rows: Indices, length: int) -> Batch:
        if passage.samples <= length:
            whole = passage.signal[rows, passage.first : passage.end]
            return np.pad(whole, ((0, 0), (0, length - passage.samples)), "reflect")
        first = self._rng.integers(passage.first, passage.end - length)
        return passage.signal[rows, first : first + length]

    def _overlay(self, channels: int, length: int) -> Batch:
        """Someone else's background, at a size of 1."""
        other = self._overlays.draw()
        rows = np.resize(self._rng.permutation(len(other.signal)), channels)
        return self._piece(other, rows, length) / np.float32(other.size_uv)

    def _discharge(self, channels: int, labels: Indices) -> Batch:
        """A simulated seizure that may begin before the crop. It is marked in `labels`."""
        rng, rate_hz = self._rng, self._rate_hz
        length = int(rng.uniform(10, 45) * rate_hz)
        onset = int(rng.uniform(0.3, 0.85) * self._samples - rng.random() * length)
        low, high = max(onset, 0), min(onset + length, self._samples)
        added = np.zeros((channels, self._samples), np.float32)
        added[:, low:high] = discharge(rng, channels, length, rate_hz)[
            :, low - onset : high - onset
        ]
        since, known = self._centres - onset, labels != UNLABELLED
        near = (since > -UNSURE_BEFORE_S * rate_hz) & (since < length + UNSURE_AFTER_S * rate_hz)
        labels[near] = UNLABELLED
        labels[known & (since >= 0) & (since < length)] = 1
        return added

    def _artefact(self, channels: Sequence[str], seizure: bool) -> Batch:
        """In units of the background's size. It is kept too faint to hide a seizure."""
        rng, time_s = self._rng, np.arange(self._samples, dtype=np.float32) / self._rate_hz
        artefact, onset_s = (
            self._artefacts[rng.integers(len(self._artefacts))],
            rng.uniform(-25, 25),
        )
        lasting = np.clip(
            np.minimum(time_s - onset_s, onset_s + rng.uniform(15, 70) - time_s), 0, 1
        )
        size = (
            rng.uniform(0.3, 1.2)
            if seizure
            else np.exp(rng.uniform(-0.2, np.log(artefact.largest)))
        )
        wave = artefact.wave[rng.permutation(len(artefact.wave))[: len(channels)]]
        if artefact.ocular:
            near = [max(_NEAR_EYES.get(e, 0.08) for e in name.split("-")) for name in channels]
            wave *= (near * rng.uniform(0.6, 1.1, len(near))).astype(np.float32)[:, None]
        return wave * (float(size) * lasting)


def _resampled(signal: Batch, speed: float, samples: int) -> Batch:
    if speed == 1:
        return signal[:, :samples]
    places = np.arange(samples) * speed
    whole = places.astype(np.intp)
    share = (places - whole).astype(np.float32)
    return signal.take(whole, axis=1) * (1 - share) + signal.take(whole + 1, axis=1) * share
