"""scalpnet's training crops, augmented so that only a seizure tells the classes apart.

Seizures and background often come from different amplifiers, and from clips whose edges give the
class away. So crops of both classes get other people's background, a new gain, speed and tilt,
and edges: beyond a recording's end comes either nothing, or background that is spliced on.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eegops.dsp.steps import Batch
from eegops.dsp.windows import Framing, Indices
from eegops.models.loss import UNLABELLED
from eegops.models.scalpnet.augmentation import ArtefactSimulator, simulate_discharge
from eegops.models.scalpnet.params import ScalpNetParams
from eegops.models.training_data import (
    UNSURE_AFTER_S,
    UNSURE_BEFORE_S,
    LabelledSpan,
    Position,
    step_labels,
)

_ARTEFACTS = 500
# The sizes in µV to which quiet EEG is raised, which are those of children's.
_AMPLIFIED_UV = (20, 55)
# In units of the background's size.
_BAD_ELECTRODE_SIZES = (1.5, 30)
_FEWEST_CLEAN_CHANNELS = 4
_EARLY_S = 40
_FADE_S = 0.5
# How much of a blink a channel gets, by its foremost electrode.
_NEAR_EYES = {"Fp1": 1.0, "Fp2": 1.0} | dict.fromkeys(("F7", "F8", "F3", "F4", "Fz"), 0.35)

Item = TypeVar("Item")


class _WeightedChoice(Generic[Item]):
    def __init__(self, items: Sequence[Item], weights: ArrayLike, rng: np.random.Generator) -> None:
        self._items, self._bounds, self._rng = items, np.cumsum(weights), rng

    def draw(self) -> Item:
        return self._items[np.searchsorted(self._bounds, self._rng.random() * self._bounds[-1])]


class CropBatch(NamedTuple):
    """`signals` (crops, channels, samples), all their rows' names, and `labels` (crops, steps)."""

    signals: Batch
    channels: tuple[str, ...]
    labels: Indices


class Cropper:
    """Cuts and augments crops of `params.crop_steps` steps and `params.crop_channels` channels."""

    def __init__(
        self,
        seizures: Sequence[LabelledSpan],
        background: Sequence[LabelledSpan],
        params: ScalpNetParams,
        framing: Framing,
        rate_hz: float,
        rng: np.random.Generator,
    ) -> None:
        self._params, self._rng, self._rate_hz = params, rng, rate_hz
        self._samples = (params.crop_steps - 1) * framing.step + framing.window
        self._centres = np.arange(params.crop_steps) * framing.step + framing.window // 2
        weights = seizure_weights(seizures, rate_hz, params.crop_channels)
        self._seizures = _WeightedChoice(seizures, weights, rng)
        self._background = _WeightedChoice(background, background_weights(background), rng)
        # What follows a seizure is no ordinary background, so overlays come from other people.
        with_seizures = {span.group for span in seizures}
        healthy = [span for span in background if span.group not in with_seizures] or background
        weights = background_weights(healthy) * [len(span.signal) for span in healthy]
        self._overlays = _WeightedChoice(healthy, weights, rng)
        # The background of each site, patient and number of channels.
        self._by_source: dict[tuple[str, str, int], list[LabelledSpan]] = defaultdict(list)
        for span in background:
            self._by_source[span.site, span.group, len(span.signal)].append(span)
        self._hard: _WeightedChoice[Position] | None = None
        simulator = ArtefactSimulator(rng, params.crop_channels, self._samples, rate_hz)
        self._simulator = simulator
        self._artefacts = [simulator.make() for _ in range(min(_ARTEFACTS, params.steps))]
        contacts = len(self._artefacts) if params.bad_electrode_share else 0
        self._bad_contacts = [simulator.bad_contact() for _ in range(contacts)]

    def set_hard_negatives(self, positions: Sequence[Position], weights: ArrayLike) -> None:
        """Crop `hard_share` of the background around these positions from now on."""
        self._hard = _WeightedChoice(positions, weights, self._rng) if positions else None

    def batch(self) -> CropBatch:
        """Make a batch, whose first `seizure_share` of crops hold seizures."""
        size = self._params.batch_size
        seizures = min(max(round(size * self._params.seizure_share), 1), size - 1)
        crops = [self._crop(row < seizures) for row in range(size)]
        signals, names, labels = zip(*crops, strict=True)
        return CropBatch(np.stack(signals), sum(names, ()), np.stack(labels))

    def _crop(self, seizure: bool) -> tuple[Batch, tuple[str, ...], Indices]:
        params, rng = self._params, self._rng
        hard = self._hard if not seizure and rng.random() < params.hard_share else None
        simulated = seizure and rng.random() < params.discharge_share
        span, anchor = hard.draw() if hard else self._draw_anchor(seizure and not simulated)
        same_source = self._by_source[span.site, span.group, len(span.signal)]
        size_uv = min(span.size_uv, same_source[0].size_uv) if same_source else span.size_uv
        speed = np.exp(rng.uniform(-1, 1) * params.stretch_spread) if rng.random() < 0.7 else 1.0
        length = int(self._samples * speed) + 2
        start = int(anchor - length * rng.uniform(0.3, 0.85))
        # Background gets sudden beginnings too, or one would be a sign of a seizure.
        cut_short = not seizure and rng.random() < 0.25
        first = int(anchor - rng.uniform(2, 14) * self._rate_hz) if cut_short else 0
        rows = self._draw_rows(span, seizure and not simulated)
        signal, recorded = self._splice(span, rows, start, length, first, size_uv)
        labels = self._labels(span, start, speed, recorded, signal)
        signal = _resample(signal, speed, self._samples)
        live, channels = signal != 0, [span.segment.channels[row] for row in rows]

        share = 0 if seizure or hard else params.synthetic_share
        synthetic = share > 0 and rng.random() < share
        if synthetic:
            signal = self._simulator.background()[: len(rows)] * live * np.float32(size_uv)
        if simulated:
            signal += self._draw_discharge(len(rows), labels) * live * np.float32(size_uv)
        if rng.random() < params.overlaid_share * (0.5 if hard else 1):
            other = self._draw_overlay(len(rows), self._samples)
            signal += other * live * np.float32(size_uv * rng.uniform(0.2, 0.9))
        if synthetic or rng.random() < params.artefact_share * (0.4 if seizure else 1):
            signal += self._draw_artefact(channels, seizure) * live * np.float32(size_uv)
        if self._bad_contacts and rng.random() < params.bad_electrode_share:
            signal += self._draw_bad_electrode(channels, seizure) * live * np.float32(size_uv)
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

    def _draw_anchor(self, seizure: bool) -> Position:
        """Draw a position to crop at. Half of a seizure's are early, where an alarm should come."""
        span = (self._seizures if seizure else self._background).draw()
        early = seizure and self._rng.random() < 0.5
        end = min(span.end, span.first + _EARLY_S * self._rate_hz) if early else span.end
        return span, self._rng.uniform(span.first, end)

    def _draw_rows(self, span: LabelledSpan, seizure: bool) -> Indices:
        """Draw the channels of a crop. Both classes sometimes get only a few, as from a headset.

        A seizure then keeps two or more of its strongest, since others could miss its focus.
        """
        rng, most = self._rng, self._params.crop_channels
        count = most if rng.random() < 0.8 else int((most + 1) ** rng.random())
        if not seizure or count == most:
            return rng.permutation(len(span.signal))[:count]
        count = max(count, 2)
        sizes = np.abs(np.diff(span.signal[:, span.first : span.end : 2])).mean(axis=1)
        return rng.permutation(np.argsort(-sizes)[: count + len(sizes) // 3])[:count]

    def _splice(
        self, span: LabelledSpan, rows: Indices, start: int, length: int, first: int, size_uv: float
    ) -> tuple[Batch, slice]:
        """Cut from `start`, filling in beyond the edges. Also return the part that was recorded."""
        rng, signal = self._rng, np.zeros((len(rows), length), np.float32)
        low, high = max(start, first, 0), min(start + length, span.signal.shape[1])
        recorded = slice(low - start, high - start)
        signal[:, recorded] = span.signal[rows, low:high]
        if high - low == length or rng.random() < 0.35:
            return signal, recorded
        same_source = self._by_source[span.site, span.group, len(span.signal)]
        if same_source and rng.random() < 0.6:
            filling = self._draw_piece(same_source[rng.integers(len(same_source))], rows, length)
        else:
            overlay = self._draw_overlay(len(rows), length)
            filling = overlay * np.float32(size_uv * rng.uniform(0.4, 1.1))
        positions = np.arange(length, dtype=np.float32)
        since = positions - (recorded.start or -np.inf)
        until = (recorded.stop if recorded.stop < length else np.inf) - positions
        share = np.clip(np.minimum(since, until) / (_FADE_S * self._rate_hz), 0, 1)
        return (signal * share + filling * (1 - share)).astype(np.float32), recorded

    def _labels(
        self, span: LabelledSpan, start: int, speed: float, recorded: slice, signal: Batch
    ) -> Indices:
        positions = (self._centres * speed).astype(int)
        labels = step_labels(span, start + positions, self._rate_hz)
        inside = (positions >= recorded.start) & (positions < recorded.stop)
        labels[~inside & (labels == 1)] = UNLABELLED
        labels[~signal[:, positions].any(axis=0)] = UNLABELLED
        return labels

    def _draw_piece(self, span: LabelledSpan, rows: Indices, length: int) -> Batch:
        if span.samples <= length:
            whole = span.signal[rows, span.first : span.end]
            return np.pad(whole, ((0, 0), (0, length - span.samples)), "reflect")
        first = self._rng.integers(span.first, span.end - length)
        return span.signal[rows, first : first + length]

    def _draw_overlay(self, channels: int, length: int) -> Batch:
        """Draw someone else's background, at a size of 1."""
        other = self._overlays.draw()
        rows = np.resize(self._rng.permutation(len(other.signal)), channels)
        return self._draw_piece(other, rows, length) / np.float32(other.size_uv)

    def _draw_discharge(self, channels: int, labels: Indices) -> Batch:
        """Simulate a seizure that may begin before the crop, and write it into `labels`."""
        rng, rate_hz = self._rng, self._rate_hz
        length = int(rng.uniform(10, 45) * rate_hz)
        onset = int(rng.uniform(0.3, 0.85) * self._samples - rng.random() * length)
        low, high = max(onset, 0), min(onset + length, self._samples)
        added = np.zeros((channels, self._samples), np.float32)
        discharge = simulate_discharge(rng, channels, length, rate_hz)
        added[:, low:high] = discharge[:, low - onset : high - onset]
        since, known = self._centres - onset, labels != UNLABELLED
        near = (since > -UNSURE_BEFORE_S * rate_hz) & (since < length + UNSURE_AFTER_S * rate_hz)
        labels[near] = UNLABELLED
        labels[known & (since >= 0) & (since < length)] = 1
        return added

    def _draw_artefact(self, channels: Sequence[str], seizure: bool) -> Batch:
        """Draw an artefact, in units of the background's size, too faint to hide a seizure."""
        rng = self._rng
        artefact = self._artefacts[rng.integers(len(self._artefacts))]
        presence = self._draw_presence()
        if seizure:
            size = rng.uniform(0.3, 1.2)
        else:
            size = np.exp(rng.uniform(-0.2, np.log(artefact.largest * self._params.artefact_size)))
        wave = artefact.wave[rng.permutation(len(artefact.wave))[: len(channels)]]
        if artefact.ocular:
            near = [max(_NEAR_EYES.get(e, 0.08) for e in name.split("-")) for name in channels]
            wave *= (near * rng.uniform(0.6, 1.1, len(near))).astype(np.float32)[:, None]
        return wave * (float(size) * presence)

    def _draw_bad_electrode(self, channels: Sequence[str], seizure: bool) -> Batch:
        """Draw noise on the channels of one electrode, unless it could hide all of a seizure."""
        rng, ends = self._rng, [name.split("-") for name in channels]
        electrode = rng.choice(ends[rng.integers(len(ends))])
        reached = np.array([electrode in own for own in ends], np.float32)
        if len(channels) - reached.sum() < _FEWEST_CLEAN_CHANNELS:
            reached *= not seizure
        size = float(np.exp(rng.uniform(*np.log(_BAD_ELECTRODE_SIZES))))
        wave = self._bad_contacts[rng.integers(len(self._bad_contacts))]
        return np.outer(reached, size * wave * self._draw_presence())

    def _draw_presence(self) -> Batch:
        """Draw when an artefact is there, from 0 to 1 for each sample."""
        time_s = np.arange(self._samples, dtype=np.float32) / self._rate_hz
        onset_s = self._rng.uniform(-25, 25)
        end_s = onset_s + self._rng.uniform(15, 70)
        return np.clip(np.minimum(time_s - onset_s, end_s - time_s), 0, 1)


def _resample(signal: Batch, speed: float, samples: int) -> Batch:
    if speed == 1:
        return signal[:, :samples]
    positions = np.arange(samples) * speed
    whole = positions.astype(np.intp)
    share = (positions - whole).astype(np.float32)
    return signal.take(whole, axis=1) * (1 - share) + signal.take(whole + 1, axis=1) * share


def seizure_weights(
    seizures: Sequence[LabelledSpan], rate_hz: float, channels: int
) -> NDArray[np.float64]:
    """Weight seizures so that patients count alike, as in the score, but less with few channels."""
    breadth = np.array([min(len(span.signal) / channels, 1.0) for span in seizures])
    weights = breadth * [min(span.samples / rate_hz, 30.0) for span in seizures]
    groups = np.array([span.group for span in seizures])
    for group in np.unique(groups):
        in_group = groups == group
        weights[in_group] *= np.sqrt(breadth[in_group].max()) / weights[in_group].sum()
    return weights / weights.sum()


def background_weights(background: Sequence[LabelledSpan]) -> NDArray[np.float64]:
    """Weight background so that sites count nearly alike, and so do the people of a site."""
    by_site: dict[str, Counter[str]] = defaultdict(Counter)
    for span in background:
        by_site[span.site][span.group] += span.samples
    site_weights = {site: groups.total() ** 0.25 / len(groups) for site, groups in by_site.items()}
    weights = [site_weights[s.site] * s.samples / by_site[s.site][s.group] for s in background]
    return np.array(weights) / np.sum(weights)
