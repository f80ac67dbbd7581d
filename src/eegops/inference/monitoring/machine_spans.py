"""Finding the machine-made spans of a signal, block by block, and warning of their times."""

from collections import Counter, defaultdict, deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from eegops.dsp.filters import Signal
from eegops.inference.monitoring.machine_signals import WINDOW_S, SignalKind, classify_windows

# A window starts every second, from here. A `Preparer` holds back half a second, so a window is
# classified by the time that the whole second inside its end has been prepared.
_FIRST_WINDOW_S = 0.5
# One channel in ten may be loose or broken, and so show neither EEG nor the machine's signal.
_FAULTY_SHARE = 0.1
# Quiet EEG beneath mains can pass for noise for a moment, and an amplifier can blank in the middle
# of a seizure. So a span begins only with 4 windows of 5, where a repeating wave counts twice.
_MIN_WINDOWS, _AMONG_WINDOWS = 4, 5
_MERGE_GAP_S = 3.0
_SPANS_NAMED = 50
_WINDOWS_PER_BATCH = 128

_DESCRIPTIONS = {
    SignalKind.NOTHING: "no signal",
    SignalKind.STEPS: "bare steps, from a slow calibration wave or an amplifier at its limit",
    SignalKind.MAINS: "mains alone, as when the leads are off",
    SignalKind.TEST_WAVE: "a calibration wave or impedance check",
}


@dataclass
class _Span:
    start_s: float
    end_s: float
    windows: Counter[SignalKind] = field(default_factory=Counter)


class MachineSpanFinder:
    """Finds machine-made spans in the channels as recorded: a montage cancels a wave they share.

    The result is the same for any block size. Times run from the first sample, except in the
    warning, where they run from `onset_s`.
    """

    def __init__(self, rates_hz: Sequence[float], onset_s: float = 0.0) -> None:
        self._rates_hz, self._onset_s = rates_hz, onset_s
        self._buffers: list[Signal] = [np.empty(0) for _ in rates_hz]
        self._buffer_starts = [0] * len(rates_hz)
        self._n_classified = self._n_unnamed = 0
        self._undecided: list[tuple[float, SignalKind]] = []
        self._spans = deque[_Span](maxlen=_SPANS_NAMED)

    @property
    def undecided_end_s(self) -> float:
        """The end of the first window that is not yet known to be in a span or not."""
        if self._undecided:
            return self._undecided[0][0] + WINDOW_S
        return _FIRST_WINDOW_S + self._n_classified + WINDOW_S

    def push(self, rows: Sequence[Signal]) -> list[float]:
        """Take the next samples, and return the end of each window now known to lie in a span."""
        channels = zip(self._buffer_starts, self._buffers, rows, strict=True)
        lengths = [start + len(buffer) + len(row) for start, buffer, row in channels]
        ready = min(map(_count_windows, lengths, self._rates_hz))
        # Most windows are cleared by the first few channels, so only those are put together.
        signal_of = cache(lambda i: np.concatenate([self._buffers[i], rows[i]]))
        ends_s = []
        for first in range(self._n_classified, ready, _WINDOWS_PER_BATCH):
            end = min(first + _WINDOWS_PER_BATCH, ready)
            starts_s = _FIRST_WINDOW_S + np.arange(first, end, dtype=np.float64)
            for start_s, kind in self._find_machine_made(starts_s, signal_of):
                ends_s += self._add_window(start_s, kind)
        self._n_classified = ready
        self._forget_before(_FIRST_WINDOW_S + ready)
        for i, (buffer, row) in enumerate(zip(self._buffers, rows, strict=True)):
            keep_from = int((_FIRST_WINDOW_S + ready) * self._rates_hz[i])
            used = min(keep_from, lengths[i]) - self._buffer_starts[i]
            self._buffers[i] = np.concatenate([buffer[used:], row[max(used - len(buffer), 0) :]])
            self._buffer_starts[i] += used
        return ends_s

    def warnings(self) -> list[str]:
        if not self._spans:
            return []
        times = defaultdict(list)
        for span in self._spans:
            # On average a span reaches half a second beyond the windows that lie wholly in it.
            start_s, end_s = self._onset_s + span.start_s - 0.5, self._onset_s + span.end_s + 0.5
            times[_commonest_kind(span.windows)].append(f"{start_s:.0f}-{end_s:.0f} s")
        listing = "; ".join(f"{', '.join(times[kind])} ({_DESCRIPTIONS[kind]})" for kind in times)
        if self._n_unnamed:
            listing += f"; and {self._n_unnamed} earlier spans"
        return [
            f"Machine-made signal, not EEG, at {listing}. No seizure was looked for there, "
            "or within a few seconds of it. If EEG was expected, check the leads and the amplifier."
        ]

    def _find_machine_made(
        self, starts_s: Signal, signal_of: Callable[[int], Signal]
    ) -> list[tuple[float, SignalKind]]:
        """Classify channel by channel, dropping a window once enough channels show EEG in it."""
        votes = np.zeros((len(starts_s), len(SignalKind)), np.intp)
        suspects = np.arange(len(starts_s))
        for row, rate_hz in enumerate(self._rates_hz):
            starts = (starts_s[suspects] * rate_hz).astype(np.intp) - self._buffer_starts[row]
            windows = sliding_window_view(signal_of(row), int(WINDOW_S * rate_hz))[starts]
            votes[suspects, classify_windows(windows, rate_hz)] += 1
            eeg_votes = votes[suspects, SignalKind.BRAIN]
            suspects = suspects[eeg_votes <= _FAULTY_SHARE * len(self._rates_hz)]
            if not len(suspects):
                return []
        kinds = [_commonest_kind(dict(zip(SignalKind, votes[i], strict=True))) for i in suspects]
        return list(zip(starts_s[suspects].tolist(), kinds, strict=True))

    def _add_window(self, start_s: float, kind: SignalKind) -> list[float]:
        """Add a machine-made window, and return the end of each window that it confirms."""
        self._forget_before(start_s)
        self._undecided.append((start_s, kind))
        if not self._spans or start_s > self._spans[-1].end_s + _MERGE_GAP_S:
            kinds = [window_kind for _, window_kind in self._undecided]
            if len(kinds) + kinds.count(SignalKind.TEST_WAVE) < _MIN_WINDOWS:
                return []
            if len(self._spans) == _SPANS_NAMED:
                self._n_unnamed += 1
            self._spans.append(_Span(self._undecided[0][0], start_s))
        confirmed, self._undecided = self._undecided, []
        self._spans[-1].end_s = start_s + WINDOW_S
        self._spans[-1].windows.update(window_kind for _, window_kind in confirmed)
        return [window_s + WINDOW_S for window_s, _ in confirmed]

    def _forget_before(self, start_s: float) -> None:
        self._undecided = [item for item in self._undecided if item[0] > start_s - _AMONG_WINDOWS]


def _count_windows(samples: int, rate_hz: float) -> int:
    count = max(int(samples / rate_hz - _FIRST_WINDOW_S - WINDOW_S) + 2, 0)
    length = int(WINDOW_S * rate_hz)
    while count and int((_FIRST_WINDOW_S + count - 1) * rate_hz) + length > samples:
        count -= 1
    return count


def _commonest_kind(counts: Mapping[SignalKind, int]) -> SignalKind:
    """Prefer any other kind to `NOTHING`, which a slow square wave is between its steps."""
    seen = [kind for kind in SignalKind if kind > SignalKind.NOTHING and counts[kind]]
    return max(seen, key=counts.__getitem__, default=SignalKind.NOTHING)
