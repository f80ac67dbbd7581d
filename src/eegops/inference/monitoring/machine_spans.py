"""Finding the stretches of a streaming signal that a machine made, and telling their times."""

from collections import Counter, deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from eegops.dsp.filters import Signal
from eegops.inference.monitoring.machine_signals import WINDOW_S, SignalOrigin, origins

# A window starts every second, from here. A `Preparer` holds back half a second, so a window's
# verdict is in by the time that the whole second inside its end has been prepared.
_FIRST_S = 0.5
# One channel in ten may be loose or broken, and so show neither EEG nor the machine's signal.
_ODD_SHARE = 0.1
# Quiet EEG beneath mains can pass for noise for a moment, and an amplifier can blank in the middle
# of a seizure. So a stretch begins only with 4 windows of 5, where a repeating wave counts twice.
_NEEDED, _AMONG = 4, 5
_JOINED_S = 3.0
_STRETCHES_NAMED = 50
_WINDOWS_A_BATCH = 128

_WORDS = {
    SignalOrigin.NOTHING: "no signal",
    SignalOrigin.STEPS: "bare steps, from a slow calibration wave or an amplifier at its limit",
    SignalOrigin.MAINS: "mains alone, as when the leads are off",
    SignalOrigin.TEST_WAVE: "a calibration wave or impedance check",
}


@dataclass
class _Stretch:
    start_s: float
    end_s: float
    windows: Counter[SignalOrigin] = field(default_factory=Counter)

    @property
    def origin(self) -> SignalOrigin:
        return _commonest(self.windows)


class MachineWatch:
    """Watches the channels as recorded: a wave that all of them share cancels in a montage.

    Its verdicts are the same for any block size. Times run from the first sample, except in the
    warning, where they run from `onset_s`.
    """

    def __init__(self, rates_hz: Sequence[float], onset_s: float = 0.0) -> None:
        self._rates_hz, self._onset_s = rates_hz, onset_s
        self._held: list[Signal] = [np.empty(0) for _ in rates_hz]
        self._dropped = [0] * len(rates_hz)
        self._judged = self._unnamed = 0
        self._doubtful: list[tuple[float, SignalOrigin]] = []
        self._stretches = deque[_Stretch](maxlen=_STRETCHES_NAMED)

    @property
    def unsettled_s(self) -> float:
        """The end of the first window whose verdict is still open."""
        return (self._doubtful[0][0] if self._doubtful else _FIRST_S + self._judged) + WINDOW_S

    def push(self, rows: Sequence[Signal]) -> list[float]:
        """The end of each machine-made window that these samples settle. It lasts `WINDOW_S`."""
        ready = min(
            _whole_windows(dropped + len(held) + len(row), rate_hz)
            for dropped, held, row, rate_hz in zip(
                self._dropped, self._held, rows, self._rates_hz, strict=True
            )
        )
        # Most windows are cleared by the first few channels, so only those are put together.
        signal_of = cache(lambda at: np.concatenate([self._held[at], rows[at]]))
        ends_s = []
        for first in range(self._judged, ready, _WINDOWS_A_BATCH):
            starts_s = _FIRST_S + np.arange(
                first, min(first + _WINDOWS_A_BATCH, ready), dtype=np.float64
            )
            for start_s, origin in self._machine_made(starts_s, signal_of):
                ends_s += self._weigh(start_s, origin)
        self._judged = ready
        self._forget_before(_FIRST_S + ready)
        for at, (held, row) in enumerate(zip(self._held, rows, strict=True)):
            keep_from = int((_FIRST_S + ready) * self._rates_hz[at])
            spent = min(keep_from - self._dropped[at], len(held) + len(row))
            self._held[at] = np.concatenate([held[spent:], row[max(spent - len(held), 0) :]])
            self._dropped[at] += spent
        return ends_s

    def warnings(self) -> list[str]:
        if not self._stretches:
            return []
        times: dict[SignalOrigin, list[str]] = {}
        for one in self._stretches:
            # On average a stretch reaches half a second beyond the windows that lie wholly in it.
            start_s, end_s = self._onset_s + one.start_s - 0.5, self._onset_s + one.end_s + 0.5
            times.setdefault(one.origin, []).append(f"{start_s:.0f}-{end_s:.0f} s")
        named = "; ".join(f"{', '.join(own)} ({_WORDS[origin]})" for origin, own in times.items())
        earlier = f"; and {self._unnamed} earlier stretches" * bool(self._unnamed)
        return [
            f"Machine-made signal, not EEG, at {named}{earlier}. No seizure was looked for there, "
            "or within a few seconds of it. If EEG was expected, check the leads and the amplifier."
        ]

    def _machine_made(
        self, starts_s: NDArray[np.float64], signal_of: Callable[[int], Signal]
    ) -> list[tuple[float, SignalOrigin]]:
        """Channel by channel, dropping each window as soon as enough channels show EEG in it."""
        votes = np.zeros((len(starts_s), len(SignalOrigin)), np.intp)
        suspects = np.arange(len(starts_s))
        for row, rate_hz in enumerate(self._rates_hz):
            starts = (starts_s[suspects] * rate_hz).astype(np.intp) - self._dropped[row]
            windows = sliding_window_view(signal_of(row), int(WINDOW_S * rate_hz))[starts]
            votes[suspects, origins(windows, rate_hz)] += 1
            suspects = suspects[votes[suspects, SignalOrigin.BRAIN] <= _ODD_SHARE * len(self._held)]
            if not len(suspects):
                return []
        return [
            (
                float(starts_s[at]),
                _commonest(dict(zip(SignalOrigin, votes[at].tolist(), strict=True))),
            )
            for at in suspects
        ]

    def _weigh(self, start_s: float, origin: SignalOrigin) -> list[float]:
        self._forget_before(start_s)
        self._doubtful.append((start_s, origin))
        if not self._stretches or start_s > self._stretches[-1].end_s + _JOINED_S:
            if sum(1 + (one == SignalOrigin.TEST_WAVE) for _, one in self._doubtful) < _NEEDED:
                return []
            self._unnamed += len(self._stretches) == _STRETCHES_NAMED
            self._stretches.append(_Stretch(self._doubtful[0][0], start_s))
        settled, self._doubtful = self._doubtful, []
        self._stretches[-1].end_s = start_s + WINDOW_S
        self._stretches[-1].windows.update(one for _, one in settled)
        return [own_s + WINDOW_S for own_s, _ in settled]

    def _forget_before(self, start_s: float) -> None:
        self._doubtful = [one for one in self._doubtful if one[0] > start_s - _AMONG]


def _whole_windows(samples: int, rate_hz: float) -> int:
    count = max(int(samples / rate_hz - _FIRST_S - WINDOW_S) + 2, 0)
    while count and int((_FIRST_S + count - 1) * rate_hz) + int(WINDOW_S * rate_hz) > samples:
        count -= 1
    return count


def _commonest(counts: Mapping[SignalOrigin, int]) -> SignalOrigin:
    """A slow square wave is no signal between its steps, so any other origin comes first."""
    seen = [origin for origin in SignalOrigin if origin > SignalOrigin.NOTHING and counts[origin]]
    return max(seen, key=counts.__getitem__, default=SignalOrigin.NOTHING)
