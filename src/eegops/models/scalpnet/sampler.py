"""scalpnet's sampler: batches of augmented crops, a share of them around hard negatives."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from eegops.dsp.steps import Batch
from eegops.dsp.windows import Indices
from eegops.errors import EegopsError
from eegops.models.sampling import LabelledBatch, Sampler, Transform
from eegops.models.scalpnet.crops import Cropper
from eegops.models.scalpnet.params import ScalpNetParams
from eegops.models.training_data import LabelledSpan, Position, TrainingData

_SAMPLE_WINDOWS_A_CLASS = 8
_POOLED_BATCHES = 32
# The pool is topped up every so many steps, and stays this many batches ahead.
_REFILL_STEPS = 8
_VALIDATION_BATCHES = 8
_MINING_EPOCHS = (2, 5)
_LOWEST_HARD_PROBABILITY = 0.02


class CropSampler(Sampler):
    """Draws augmented crops, from a pool of the latest batches.

    Row i of a training batch is row i of a random pooled batch, which keeps the class balance.
    """

    def __init__(
        self, params: ScalpNetParams, data: TrainingData, rng: np.random.Generator
    ) -> None:
        self._params, self._data, self._rng = params, data, rng
        self._seizures, self._background, self._rejected = data.spans()
        if not self._seizures or not self._background:
            raise EegopsError(
                f"The training groups of '{data.dataset}' need a few seconds of both seizure and "
                "background. Add recordings."
            )
        framing, rate_hz = data.framing, data.layout.rate_hz
        self._cropper = Cropper(self._seizures, self._background, params, framing, rate_hz, rng)
        self._cropper.set_hard_negatives(self._rejected, np.ones(len(self._rejected)))
        self._first_crops = self._cropper.batch()
        self._pool: dict[int, LabelledBatch] = {}
        self._batches_made = self._steps_drawn = 0

    def front_end_sample(self) -> tuple[Batch, Indices]:
        seizures = self._seizures[:_SAMPLE_WINDOWS_A_CLASS]
        background = self._background[:_SAMPLE_WINDOWS_A_CLASS]
        starts = np.array([span.segment.offset + span.first for span in (*seizures, *background)])
        return self._data.read(starts), np.repeat([1, 0], [len(seizures), len(background)])

    def batches(self, steps: int, transform: Transform) -> Iterator[LabelledBatch]:
        for first in range(0, steps, _REFILL_STEPS):
            count = min(_REFILL_STEPS, steps - first)
            self._steps_drawn += count
            self._refill_pool(transform)
            shape = _REFILL_STEPS, self._params.batch_size
            for slots in self._rng.integers(len(self._pool), size=shape)[:count].tolist():
                inputs = [self._pool[slot][0][row] for row, slot in enumerate(slots)]
                labels = [self._pool[slot][1][row] for row, slot in enumerate(slots)]
                yield np.stack(inputs), np.stack(labels)

    def validation_batches(self, data: TrainingData, transform: Transform) -> list[LabelledBatch]:
        """Draw the same crops for every trial, whatever augmentation it trains with.

        They get the default augmentation, but for artefacts and overlays.
        """
        seizures, background, _ = data.spans()
        if not seizures or not background:
            raise EegopsError(
                f"The validation groups of '{data.dataset}' need a few seconds of both "
                "seizure and background. Add recordings, or choose another split.seed."
            )
        shape = self._params.model_dump(include={"batch_size", "crop_steps", "crop_channels"})
        defaults = ScalpNetParams(**shape, steps=1, artefact_share=0, overlaid_share=0)
        rng = np.random.default_rng(0)
        cropper = Cropper(seizures, background, defaults, data.framing, data.layout.rate_hz, rng)
        batches = (cropper.batch() for _ in range(_VALIDATION_BATCHES))
        return [(transform(crops.signals, crops.channels), crops.labels) for crops in batches]

    def hard_negative_candidates(self, epoch: int) -> Indices:
        if epoch not in _MINING_EPOCHS:
            return super().hard_negative_candidates(epoch)
        return np.unique(np.concatenate([self._windows_in(span)[0] for span in self._background]))

    def set_hard_negatives(self, starts: Indices, probabilities: NDArray[np.floating]) -> None:
        positions: list[Position] = []
        weights: list[float] = []
        for span in self._background:
            span_starts, centres = self._windows_in(span)
            span_probabilities = probabilities[np.searchsorted(starts, span_starts)]
            hard = span_probabilities > _LOWEST_HARD_PROBABILITY
            squares = span_probabilities[hard].astype(float) ** 2
            positions += [(span, centre) for centre in centres[hard].tolist()]
            # One long span of errors must not crowd out all the others.
            weights += (squares / np.sqrt(max(squares.sum(), 1))).tolist()
        # What a reviewer rejected keeps as much weight as all that the network now gets wrong.
        total = sum(weights) or 1
        weights += [total / len(self._rejected) for _ in self._rejected]
        self._cropper.set_hard_negatives(positions + self._rejected, weights)

    def _refill_pool(self, transform: Transform) -> None:
        while self._batches_made < self._steps_drawn / self._params.reuse + _REFILL_STEPS:
            crops = self._cropper.batch() if self._batches_made else self._first_crops
            inputs = transform(crops.signals, crops.channels)
            self._pool[self._batches_made % _POOLED_BATCHES] = inputs, crops.labels
            self._batches_made += 1

    def _windows_in(self, span: LabelledSpan) -> tuple[Indices, NDArray[np.floating]]:
        """Find the windows centred in a span: their starts, and their centres in its segment."""
        framing = self._data.framing
        steps = np.arange(framing.count(span.segment.samples))
        centres = steps * framing.step + framing.unit / 2
        inside = (centres >= span.first) & (centres < span.end)
        return span.segment.offset + framing.window_starts(steps[inside]), centres[inside]
