"""The one path from signal to decision. Scoring, the gate, the CLI and the service all call it."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eegops.dsp.preparation import Preparation
from eegops.errors import EegopsError
from eegops.inference import decisions
from eegops.inference.bundle import Bundle, open_bundle
from eegops.inference.clips import plan_arrays, plan_clips
from eegops.inference.detection import Detection
from eegops.inference.manifest import Decision
from eegops.inference.monitoring.out_of_distribution import OutOfDistributionCheck
from eegops.inference.networks import Networks
from eegops.inference.stream import (
    BoundedThreadPool,
    EnsembleStream,
    ModelStream,
    Observer,
    SmoothedStream,
    Stream,
)
from eegops.inference.trace import Trace
from eegops.recordings.arrays import is_small
from eegops.recordings.montage import unused_warnings
from eegops.recordings.read import from_array, is_raw, read, read_raw
from eegops.recordings.recording import Channel, Recording

# A shorter recording is over before threads would gain anything.
_LONG_S = 600.0
_KEPT_PLANS = 16
# NumPy's codes for the types that float64 holds.
_PLAIN_NUMBERS = np.typecodes["AllInteger"] + "efd"
_FLOATS = np.dtype(np.float32), np.dtype(np.float64)

# The mean probability of each class, and the warnings.
_Mean = tuple[list[float], tuple[str, ...]]


@dataclass(frozen=True)
class Prediction:
    """The class of a short recording."""

    label: str
    probabilities: dict[str, float]
    warnings: tuple[str, ...] = ()


class Detector:
    """Runs a bundle with NumPy and ONNX Runtime. Threads may share one.

    Loading reads all that it needs, so the bundle's folder may change afterwards.
    """

    def __init__(self, bundle: Bundle | str | PathLike[str]) -> None:
        self.bundle = bundle if isinstance(bundle, Bundle) else open_bundle(Path(bundle))
        self.manifest = self.bundle.manifest
        self.classes = self.manifest.classes
        self._members = [Detector(member) for member in self.bundle.members]
        model = self.manifest.model
        self._networks = Networks(self.bundle, model) if model else None
        self._plan_clips = self._plan_arrays = None
        if self._networks and self.manifest.decision.smoothing_steps <= 1:
            self._plan_clips = lru_cache(_KEPT_PLANS)(partial(plan_clips, self._networks))
            self._plan_arrays = lru_cache(_KEPT_PLANS)(partial(plan_arrays, self._networks))
        self.preparation: Preparation = self.bundle.model.preparation
        self.rate_hz = self.preparation.rate_hz
        self.unit_s = self.bundle.model.framing.unit / self.rate_hz
        self.step_s = self.bundle.step_s
        # For a signal that states none. A model with a history works at a rate that no EEG has.
        self.default_rate_hz = self.rate_hz if self.bundle.model.history is None else None

    def __reduce__(self) -> tuple[Any, ...]:
        """ONNX sessions cannot travel, so a worker process opens its own."""
        return Detector, (self.bundle,)

    def predict(
        self,
        signal: Recording | str | PathLike[str] | ArrayLike,
        rate_hz: float | None = None,
        channels: Sequence[str] | None = None,
        *,
        observe: Observer | None = None,
    ) -> Prediction:
        """Classify a recording, file, MNE `Raw` or array in µV, by the mean over its segments."""
        found = None
        if not observe and type(signal) is np.ndarray:
            found = self._array(signal, rate_hz, channels)
        if not found:
            recording = self._open(signal, rate_hz, channels)
            found = (not observe and self._clip(recording)) or self._mean(recording, observe)
        mean, warnings = found
        decided = decisions.decide_one(mean, self.manifest.decision, self.manifest.positive)
        probabilities = dict(zip(self.classes, mean, strict=True))
        return Prediction(self.classes[decided], probabilities, warnings)

    def detect(
        self,
        signal: Recording | str | PathLike[str] | ArrayLike,
        rate_hz: float | None = None,
        channels: Sequence[str] | None = None,
        *,
        threshold: float | None = None,
        min_duration_s: float | None = None,
        block_s: float = 120.0,
        advance: Callable[[float], None] | None = None,
        observe: Observer | None = None,
    ) -> Detection:
        """Find the seizures. `threshold` and `min_duration_s` overrule the bundle's own.

        `advance` is told the seconds done, and `observe` is shown the windows.
        """
        decision = self.manifest.decision.overruled(threshold, min_duration_s)
        recording = self._open(signal, rate_hz, channels)
        return self._run(recording, decision, block_s, advance, observe)

    def stream(
        self,
        channels: Sequence[Channel],
        name: str = "the stream",
        onset_s: float = 0.0,
        observe: Observer | None = None,
    ) -> Stream:
        """Start on an unbroken stretch of these channels."""
        return self._stream(channels, name, onset_s, observe, self._likeness(), None)

    def _array(self, signal: Any, rate_hz: Any, channels: Any) -> _Mean | None:
        """The answer for a short array. None if it takes a recording, or an argument is odd."""
        rate_hz = self.default_rate_hz if rate_hz is None else rate_hz
        if not self._plan_arrays or type(rate_hz) not in (float, int):
            return None
        if channels is not None:
            if type(channels) not in (list, tuple) or set(map(type, channels)) != {str}:
                return None
            channels = tuple(channels)
        if not signal.size or signal.dtype.char not in _PLAIN_NUMBERS:
            return None
        if not (plan := self._plan_arrays(signal.shape, rate_hz, channels)):
            return None
        clip = signal if signal.ndim == 2 else signal[None]
        if clip.dtype not in _FLOATS:  # a narrower type would overflow in the sum of squares
            clip = clip.astype(np.float64)
        if not is_small(clip):
            return None
        return plan.answer(clip if plan.takes_all else clip[plan.sources])

    def _clip(self, recording: Recording) -> _Mean | None:
        """The answer for a short, unbroken recording. None if it takes a stream."""
        if not self._plan_clips or len(recording.segments) != 1:
            return None
        (segment,) = recording.segments
        if not (plan := self._plan_clips(recording.channels, segment.duration_s, recording.name)):
            return None
        rows = recording.read(
            plan.sources, segment.recorded_s, segment.recorded_s + segment.duration_s
        )
        found = plan.answer(np.array(rows))
        return found and (found[0], (*recording.warnings, *found[1]))

    def _mean(self, recording: Recording, observe: Observer | None) -> _Mean:
        detection = self._run(recording, None, observe=observe)
        if not len(detection.trace):
            longest_s = max((segment.duration_s for segment in recording.segments), default=0.0)
            raise EegopsError(
                f"{recording.name} is too short: it holds {longest_s:.2f} s of unbroken signal, "
                f"and the model needs {self.unit_s:.2f} s ({round(self.unit_s * self.rate_hz)} "
                f"samples at {self.rate_hz:g} Hz). Give a longer signal."
            )
        return detection.trace.probabilities.mean(axis=0).tolist(), detection.warnings

    def _likeness(self) -> OutOfDistributionCheck | None:
        """For a scalp model. In an ensemble, the first member judges by its own training data."""
        if self._members:
            return self._members[0]._likeness()
        if not self.preparation.mute_saturated:
            return None
        return OutOfDistributionCheck(self.manifest.baseline, self.preparation)

    def _stream(
        self,
        channels: Sequence[Channel],
        name: str,
        onset_s: float,
        observe: Observer | None,
        likeness: OutOfDistributionCheck | None,
        backlog: BoundedThreadPool | None,
    ) -> Stream:
        classes, decision = len(self.classes), self.manifest.decision
        stream: Stream
        if self._networks:
            stream = ModelStream(
                self._networks, self.manifest, channels, name, onset_s, observe, likeness, backlog
            )
        else:
            assert self.manifest.ensemble
            members = [
                member._stream(
                    channels,
                    name,
                    onset_s,
                    *((None, None) if index else (observe, likeness)),
                    backlog,
                )
                for index, member in enumerate(self._members)
            ]
            stream = EnsembleStream(self.manifest.ensemble, members, classes)
        if decision.smoothing_steps > 1:
            return SmoothedStream(stream, decision, self.step_s, classes)
        return stream

    def _open(
        self,
        signal: Recording | str | PathLike[str] | ArrayLike,
        rate_hz: float | None,
        channels: Sequence[str] | None,
    ) -> Recording:
        if isinstance(signal, Recording):
            return signal
        if isinstance(signal, str | PathLike):
            return read(Path(signal), rate_hz=rate_hz, default_rate_hz=self.default_rate_hz)
        if is_raw(signal):
            return read_raw(signal, rate_hz)
        if (rate_hz := self.default_rate_hz if rate_hz is None else rate_hz) is None:
            raise EegopsError("An array does not state its sampling rate. Give it as rate_hz.")
        return from_array(signal, rate_hz, channels)

    def _run(
        self,
        recording: Recording,
        decision: Decision | None,
        block_s: float = 60.0,
        advance: Callable[[float], None] | None = None,
        observe: Observer | None = None,
    ) -> Detection:
        with BoundedThreadPool(threaded=recording.duration_s > _LONG_S) as backlog:
            steps = self._steps(recording, decision, backlog, block_s, observe)
            while not isinstance(done := _step(steps), Detection):
                if advance:
                    advance(done)
        return done

    def _steps(
        self,
        recording: Recording,
        decision: Decision | None,
        backlog: BoundedThreadPool,
        block_s: float = 60.0,
        observe: Observer | None = None,
    ) -> Generator[float, None, Detection]:
        """Yields the seconds of each block. Without a `decision`, no events are looked for."""
        if not block_s > 0:
            raise EegopsError(f"The block size must be above 0 s, not {block_s}.")
        positive, dropped = self.manifest.positive, []
        traces, events, warnings = [Trace.empty(len(self.classes))], [], list(recording.warnings)
        used: tuple[str, ...] = ()
        likeness, unlike = self._likeness(), []
        for segment in recording.segments:
            stream = self._stream(
                recording.channels, recording.name, segment.onset_s, observe, likeness, backlog
            )
            parts = []
            for rows in recording.blocks(stream.sources, segment, block_s):
                parts.append(stream.push(rows))
                yield len(rows[0]) / recording.channels[stream.sources[0]].rate_hz
            trace = Trace.join([*parts, stream.finish()])
            if decision:
                events += decisions.find_events(
                    trace, segment, self.step_s, decision, positive, stream.channels
                )
                dropped += decisions.short_runs(trace, self.step_s, decision, positive)
            traces.append(trace)
            # Likeness is judged on all the stretches together, so only the last word on it counts.
            unlike = likeness.warnings() if likeness else []
            warnings += unused_warnings(recording.channels, stream.sources)
            warnings += [warning for warning in stream.warnings() if warning not in unlike]
            used = stream.channels
        decision = decision or self.manifest.decision
        warnings += unlike + decisions.short_run_warnings(dropped, decision)
        if not len(trace := Trace.join(traces)):
            warnings.append(
                f"It holds less than one window ({self.unit_s:.3g} s), so nothing was looked for."
            )
        return Detection(
            tuple(events),
            trace,
            tuple(dict.fromkeys(warnings)),
            decision,
            used,
            recording.segments,
            self.step_s,
            positive,
        )


def detect_in_step(runs: Sequence[tuple[Detector, Recording]]) -> list[Detection | EegopsError]:
    """What `detect` gives or raises for each. They take turns by block, so can share a reading."""
    backlog = BoundedThreadPool(threaded=False)  # scoring is spread over processes
    steps = [one._steps(recording, one.manifest.decision, backlog) for one, recording in runs]
    ended: dict[int, Detection | EegopsError] = {}
    while going := [number for number in range(len(steps)) if number not in ended]:
        for number in going:
            try:
                if isinstance(done := _step(steps[number]), Detection):
                    ended[number] = done
            except EegopsError as error:
                ended[number] = error
    return [ended[number] for number in range(len(steps))]


def _step(steps: Generator[float, None, Detection]) -> float | Detection:
    try:
        return next(steps)
    except StopIteration as end:
        return end.value
