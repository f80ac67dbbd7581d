"""Finding when an electrode is noisy, block by block: to leave it out, and to warn of its times."""

from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eegops.dsp.steps import Batch, Layout
from eegops.dsp.windows import Indices
from eegops.inference.monitoring.electrode_noise import (
    MIN_SECONDS,
    RECENT_SECONDS,
    Limits,
    NoiseTest,
    band_spectra,
)
from eegops.recordings.recording import Channel

# Less keeps a span going than starts it, or noise near the limits would get through in bursts.
_TO_START = Limits(min_uv=20.0, min_ratio=3.0, max_field=0.12)
_TO_CONTINUE = Limits(min_uv=15.0, min_ratio=1.5, max_field=0.25)
# An electrode stays out for this long after its last noisy second, to bridge those between pops.
_HOLD_SECONDS = 10
_SPANS_NAMED = 10


@dataclass
class _Span:
    """The noisy seconds `start:end` of a suspect, which were recognised after `known` seconds."""

    suspect: int
    start: int
    known: int
    end: int


class NoisySpanFinder:
    """Finds the noisy electrodes of one prepared segment, with the same result for any block size.

    With `leaves_out`, `without_noise` zeroes their channels. Otherwise they are only warned of.
    """

    def __init__(
        self, sources: Sequence[Channel], layout: Layout, onset_s: float, leaves_out: bool
    ) -> None:
        self._test = NoiseTest(sources, layout.channels)
        self._onset_s, self._leaves_out = onset_s, leaves_out
        self._second = round(layout.rate_hz)
        self._second_s = self._second / layout.rate_hz
        self._partial = np.empty((len(layout.channels), 0), np.float32)
        self._recent = band_spectra(self._partial, self._second)
        self._n_seconds = 0
        self._named: dict[int, deque[_Span]] = {}
        self._n_spans = Counter[int]()
        self._to_leave_out: list[_Span] = []

    def push(self, prepared: Batch) -> None:
        """Take the next samples (n_channels, n_samples), in µV."""
        if not self._test.names:
            return
        signal = np.hstack([self._partial, prepared]) if self._partial.size else prepared
        count = signal.shape[1] // self._second
        self._partial = signal[:, count * self._second :].copy()
        if not count:
            return
        new = band_spectra(signal[:, : count * self._second], self._second)
        spectra = np.concatenate([self._recent, new])
        self._follow(spectra, self._n_seconds - len(self._recent))
        self._recent = spectra[1 - RECENT_SECONDS :].copy()
        self._n_seconds += count

    def count_alike(self, ends: Indices) -> int:
        """Count the first windows, given by their last samples, that know of the same spans."""
        known = np.array([span.known * self._second for span in self._to_leave_out])
        later = known[known > ends[0]]
        return int(np.searchsorted(ends, later.min())) if len(later) else len(ends)

    def without_noise(self, signal: Batch, start: int, known_at: int) -> Batch:
        """Zero the noise that was recognised by sample `known_at`, in a signal from `start` on.

        A span is zeroed from its beginning, so its first seconds leave a model's history too.
        `start` must not decrease from call to call.
        """
        spans = [s for s in self._to_leave_out if (s.end + _HOLD_SECONDS) * self._second > start]
        self._to_leave_out = spans
        if known := [span for span in spans if span.known * self._second <= known_at]:
            signal = signal.copy()
        for span in known:
            # The noise may have begun in the second before the first in which it stood out.
            bounds = np.array([span.start - 1, span.end + _HOLD_SECONDS]) * self._second - start
            signal[self._test.affected[span.suspect], slice(*bounds.clip(0))] = 0
        return signal

    def warnings(self) -> list[str]:
        return [self._warning(suspect) for suspect in sorted(self._named)]

    def _follow(self, spectra: Batch, first: int) -> None:
        """Start and extend spans. `spectra` run from second `first`, and begin with old ones."""
        test = self._test
        loud = test.stands_out(spectra, _TO_START)
        suspects = set(np.flatnonzero(loud.sum(axis=0) >= MIN_SECONDS).tolist())
        starts = {s: test.is_noisy(spectra, s, loud[:, s], _TO_START) for s in suspects}
        suspects = {suspect for suspect in suspects if starts[suspect].any()}
        suspects |= {s for s in self._named if self._open_span(s, self._n_seconds)}
        if not suspects:
            return
        raised = test.stands_out(spectra, _TO_CONTINUE)
        for suspect in suspects:
            may_start = starts.get(suspect, np.zeros(len(spectra), bool))
            noisy = may_start | test.is_noisy(spectra, suspect, raised[:, suspect], _TO_CONTINUE)
            noisy[: self._n_seconds - first] = False
            for row in np.flatnonzero(noisy).tolist():
                if span := self._open_span(suspect, first + row):
                    span.end = first + row + 1
                elif may_start[row]:
                    earliest = max(row + 1 - RECENT_SECONDS, 0)
                    start = earliest + int(loud[earliest:, suspect].argmax())
                    self._add(_Span(suspect, first + start, first + row + 1, first + row + 1))

    def _open_span(self, suspect: int, second: int) -> _Span | None:
        spans = self._named.get(suspect)
        return spans[-1] if spans and second < spans[-1].end + _HOLD_SECONDS else None

    def _add(self, span: _Span) -> None:
        spans = self._named.setdefault(span.suspect, deque(maxlen=_SPANS_NAMED))
        if spans:
            span.start = max(span.start, spans[-1].end)
        spans.append(span)
        self._n_spans[span.suspect] += 1
        if self._leaves_out:
            self._to_leave_out.append(span)

    def _warning(self, suspect: int) -> str:
        name, spans = self._test.names[suspect], self._named[suspect]
        bounds_s = self._onset_s + self._second_s * np.array([(s.start, s.end) for s in spans])
        times = ", ".join(f"{start_s:.0f}-{end_s:.0f} s" for start_s, end_s in bounds_s)
        if n_unnamed := self._n_spans[suspect] - len(spans):
            times += f", and in {n_unnamed} earlier spans"
        if self._leaves_out:
            effect = "It was left out there, so a seizure that shows nowhere else would be missed."
        else:
            effect = "This model needs all its channels, so an event there may be only that noise."
        return (
            f"{'Channel' if '-' in name else 'Electrode'} {name} is far noisier than its "
            f"neighbours at {times}. {effect} Check its contact and its lead."
        )
