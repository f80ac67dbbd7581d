"""The one path from signal to decision. Scoring, the gate, the CLI and the service all call it."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from eegops.errors import EegopsError, UnknownRateError
from eegops.inference.alarms import AlarmTracker
from eegops.inference.bundle import Bundle, open_bundle
from eegops.inference.decisions import decide
from eegops.inference.detection import Detection
from eegops.inference.events import find_events, find_short_runs, short_run_warnings
from eegops.inference.imported import ImportedNetwork, ImportedStream
from eegops.inference.live import Stream
from eegops.inference.manifest import Decision
from eegops.inference.monitoring.out_of_distribution import OutOfDistributionCheck
from eegops.inference.networks import Networks
from eegops.inference.stream import (
    BoundedThreadPool,
    EnsembleStream,
    ModelStream,
    Observer,
    SegmentStream,
    SmoothedStream,
)
from eegops.inference.trace import Trace
from eegops.recordings.arrays import named_channels
from eegops.recordings.montage import unused_channel_warnings
from eegops.recordings.opening import open_signal
from eegops.recordings.recording import Channel, Recording
from eegops.reporting import warn

if TYPE_CHECKING:
    import pandas as pd

_Eeg = Recording | str | PathLike[str] | ArrayLike

# A shorter recording is over before threads would gain anything.
_THREADED_FROM_S = 600.0
# Each thread holds a network's activations for every channel, so more would take too much memory.
_THREADED_CHANNELS = 300
# The words by which the warning of an assumed rate is known, a file's or an array's.
_NO_RATE = "states no sampling rate"


@dataclass(frozen=True)
class Prediction:
    """The class of a short recording.

    Attributes
    ----------
    label : str
        The class that the model's decision rule chooses.
    probabilities : dict of str to float
        The probability of each class: the mean over the recording's windows.
    warnings : tuple of str
        What was assumed, left out, or is unlike the training data.
    """

    label: str
    probabilities: dict[str, float]
    warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        shares = ", ".join(f"{name} {value:.3f}" for name, value in self.probabilities.items())
        warnings = f", {len(self.warnings)} warning(s)" if self.warnings else ""
        return f"<Prediction {self.label}: {shares}{warnings}>"

    def to_dataframe(self) -> "pd.DataFrame":
        """Tabulate the probabilities.

        Returns
        -------
        pandas.DataFrame
            A row for each `class`, with its `probability`, and whether it is the one `predicted`.
        """
        import pandas as pd

        rows = [(name, value, name == self.label) for name, value in self.probabilities.items()]
        return pd.DataFrame(rows, columns=["class", "probability", "predicted"])


class Detector:
    """A trained model, run with NumPy and ONNX Runtime. Threads may share one.

    Loading reads all that it needs, so the bundle's folder may change afterwards.

    Parameters
    ----------
    bundle : path or Bundle
        The folder of an exported model. `eegops.load` also takes run ids and registry names.

    Attributes
    ----------
    bundle : Bundle
        The model's folder, with its manifest and scores.
    manifest : Manifest
        The model's description, including its `decision` rule and its `provenance`.
    classes : tuple of str
        The names of the classes, in the order of the columns of probabilities.
    preparation : Preparation
        The channels, rate and filters that turn a recording into the model's input.
    rate_hz : float
        The rate that every signal is resampled to.
    window_s : float
        The length, in seconds, of the scored window: the signal that gets one probability, and
        the least that the model takes. The network's input window may be longer or shorter.
    unit_s : float
        An older name for `window_s`.
    step_s : float
        The time between two scored windows, in seconds.
    default_rate_hz : float or None
        The rate that is assumed, with a warning, for a signal that states none. It is None for a
        sequence model, whose `rate_hz` is one that no EEG is recorded at.
    """

    def __init__(self, bundle: Bundle | str | PathLike[str]) -> None:
        if not isinstance(bundle, Bundle | str | PathLike):
            raise EegopsError(f"`bundle` takes the folder of a model, not {bundle!r:.40}.")
        self.bundle = bundle if isinstance(bundle, Bundle) else open_bundle(Path(bundle))
        self.manifest = self.bundle.manifest
        self.classes = self.manifest.classes
        self.preparation = self.bundle.model.preparation
        self.rate_hz = self.preparation.rate_hz
        self.window_s = self.unit_s = self.bundle.model.framing.unit / self.rate_hz
        self.step_s = self.bundle.step_s
        self.default_rate_hz = self.rate_hz if self.bundle.model.history_steps is None else None
        self._members = [Detector(member) for member in self.bundle.members]
        self._networks: Networks | ImportedNetwork | None = None
        if model := self.manifest.model:
            self._networks = (ImportedNetwork if model.adapter else Networks)(self.bundle, model)

    def __repr__(self) -> str:
        manifest, preparation = self.manifest, self.preparation
        channels = "any" if preparation.any_channels else len(preparation.channels)
        simulated = ", simulated EEG" if manifest.provenance.simulated else ""
        return (
            f"<Detector {manifest.family} ({manifest.digest[:8]}{simulated}): "
            f"{', '.join(self.classes)}, from {channels} channel(s) at {self.rate_hz:g} Hz>"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """ONNX sessions cannot be pickled, so a worker process opens its own."""
        return _unpickled_detector, (self.bundle,)

    def predict(
        self,
        signal: _Eeg,
        rate_hz: float | None = None,
        channels: Sequence[str] | None = None,
        *,
        observe: Observer | None = None,
    ) -> Prediction:
        """Classify a short recording as a whole, by the mean probabilities of its windows.

        Parameters
        ----------
        signal : path, Recording, mne.io.Raw, or array of shape (n_channels, n_samples)
            The EEG, at least `window_s` long. An array is in µV, and may be (n_samples,).
        rate_hz : float, optional
            The sampling rate, as for `detect`.
        channels : sequence of str, optional
            The channels to use, or the names of channels that have none, as for `detect`.
        observe : callable, optional
            Called with each batch of input windows, as for `detect`.

        Returns
        -------
        Prediction
            The class, the probability of each class, and the warnings.
        """
        _require_functions(observe=observe)
        recording = self._open(signal, rate_hz, channels)
        detection = self._run(recording, None, observe=observe)
        if not len(detection.trace):
            longest_s = max((segment.duration_s for segment in recording.segments), default=0.0)
            samples = round(self.window_s * self.rate_hz)
            raise EegopsError(
                f"{recording.name} is too short: it holds {longest_s:.2f} s of unbroken signal, "
                f"and the model needs {self.window_s:.2f} s ({samples} samples at "
                f"{self.rate_hz:g} Hz). Give a longer signal."
            )
        mean = detection.trace.probabilities.mean(axis=0)
        label = self.classes[decide(mean[None], self.manifest.decision, self.manifest.positive)[0]]
        probabilities = dict(zip(self.classes, mean.tolist(), strict=True))
        return Prediction(label, probabilities, detection.warnings)

    def detect(
        self,
        signal: _Eeg,
        rate_hz: float | None = None,
        channels: Sequence[str] | None = None,
        *,
        threshold: float | None = None,
        min_duration_s: float | None = None,
        block_s: float = 120.0,
        advance: Callable[[float], None] | None = None,
        observe: Observer | None = None,
    ) -> Detection:
        """Find the seizures in a recording.

        Parameters
        ----------
        signal : path, Recording, mne.io.Raw, or array of shape (n_channels, n_samples)
            The EEG. An array is in µV, and may be (n_samples,).
        rate_hz : float, optional
            The sampling rate of an array, or of a file that states none. Without it,
            `default_rate_hz` is assumed, with a warning. For a signal that states its rate, it is
            an error to give another.
        channels : sequence of str, optional
            For a file, `Recording` or `Raw`: the channels to use, each by its label, its 10-20
            name or its position (`"#2"`). For an array, or a file whose channels have no names:
            a name for each channel, in order. Positions select in such a file too.
        threshold : float, optional
            The probability from which a window is positive. The default is the model's.
        min_duration_s : float, optional
            The shortest event to keep, in seconds. The default is the model's.
        block_s : float
            The most seconds to read at a time. Fewer are read of many or fast channels. It
            affects memory and speed, not the result.
        advance : callable, optional
            Called with the seconds of each block when it is done, as for a progress bar.
        observe : callable, optional
            Called with each batch of input windows, of shape (n_windows, n_channels, n_samples)
            in µV, and with their `Layout`.

        Returns
        -------
        Detection
            The events, the probabilities at each step, and the warnings.
        """
        decision = self.manifest.decision.with_overrides(threshold, min_duration_s)
        _require_functions(advance=advance, observe=observe)
        if not (isinstance(block_s, Real) and float(block_s) > 0):
            raise EegopsError(f"`block_s` must be above 0 s, not {block_s!r:.40}.")
        recording = self._open(signal, rate_hz, channels)
        return self._run(recording, decision, block_s, advance, observe)

    def stream(
        self,
        channels: Sequence[Channel] | Sequence[str],
        name: str = "the stream",
        onset_s: float = 0.0,
        observe: Observer | None = None,
        *,
        rate_hz: float | None = None,
    ) -> Stream:
        """Start predicting on a live signal that has no gaps.

        Parameters
        ----------
        channels : sequence of str or of Channel
            The signal's channels: their names, or as in `Recording.channels`.
        name : str
            What error messages call the signal.
        onset_s : float
            The time of the first sample, in seconds.
        observe : callable, optional
            Called with each batch of input windows, as for `detect`.
        rate_hz : float, optional
            The sampling rate of channels that are given by name.

        Returns
        -------
        Stream
            Its `push` takes the next samples in µV, and returns a `Trace` of the windows that they
            complete. Its `finish` returns the rest. `alarm_tracker` turns these into alarms.
        """
        _require_functions(observe=observe)
        _require_time(onset_s)
        if not isinstance(name, str):
            raise EegopsError(f"`name` takes text, not {name!r:.40}. Give a rate as rate_hz=HZ.")
        known = _stream_channels(channels, rate_hz)
        check = self._distribution_check()
        return Stream(self._stream(known, name, onset_s, observe, check, None), known)

    def alarm_tracker(
        self,
        onset_s: float = 0.0,
        *,
        threshold: float | None = None,
        min_duration_s: float | None = None,
    ) -> AlarmTracker:
        """Start turning the rows of a `stream` into alarms.

        Parameters
        ----------
        onset_s : float
            The time of the stream's first sample, in seconds.
        threshold : float, optional
            The probability from which a window is positive. The default is the model's.
        min_duration_s : float, optional
            The shortest event, in seconds. The default is the model's.

        Returns
        -------
        AlarmTracker
            Its `push` takes each `Trace` of the stream, and returns the alarms that start or end.
        """
        _require_time(onset_s)
        decision = self.manifest.decision.with_overrides(threshold, min_duration_s)
        return AlarmTracker(decision, self.manifest.positive, self.step_s, onset_s)

    def _open(
        self, signal: _Eeg, rate_hz: float | None, channels: Sequence[str] | None
    ) -> Recording:
        recording = open_signal(signal, rate_hz, channels, self.default_rate_hz)
        for warning in () if isinstance(signal, Recording) else recording.warnings:
            if _NO_RATE in warning:
                warn(warning)
        return recording

    def _run(
        self,
        recording: Recording,
        decision: Decision | None,
        block_s: float = 60.0,
        advance: Callable[[float], None] | None = None,
        observe: Observer | None = None,
    ) -> Detection:
        is_long = recording.duration_s > _THREADED_FROM_S
        with BoundedThreadPool(is_long and len(recording.channels) <= _THREADED_CHANNELS) as pool:
            blocks = self._detect_blockwise(recording, decision, pool, block_s, observe)
            while not isinstance(result := next(blocks), Detection):
                if advance:
                    advance(result)
        return result

    def _detect_blockwise(
        self,
        recording: Recording,
        decision: Decision | None,
        pool: BoundedThreadPool,
        block_s: float = 60.0,
        observe: Observer | None = None,
    ) -> Iterator[float | Detection]:
        """Stream each segment through the model. Yield each block's seconds, then the result.

        Without a `decision`, look for no events.
        """
        positive, check = self.manifest.positive, self._distribution_check()
        traces, events, short_runs = [Trace.empty(len(self.classes))], [], []
        warnings, distribution_warnings = list(recording.warnings), []
        used: tuple[str, ...] = ()
        for segment in recording.segments:
            stream = self._stream(
                recording.channels, recording.name, segment.onset_s, observe, check, pool
            )
            parts = []
            for rows in recording.blocks(stream.sources, segment, block_s):
                parts.append(stream.push(rows))
                yield len(rows[0]) / recording.channels[stream.sources[0]].rate_hz
            trace, used = Trace.join([*parts, stream.finish()]), stream.channels
            traces.append(trace)
            if decision:
                events += find_events(trace, segment, self.step_s, decision, positive, used)
                short_runs += find_short_runs(trace, segment, self.step_s, decision, positive)
            # The check covers all the segments so far, so only its last warnings count.
            distribution_warnings = check.warnings() if check else []
            warnings += unused_channel_warnings(recording.channels, stream.sources)
            warnings += [text for text in stream.warnings() if text not in distribution_warnings]
        decision = decision or self.manifest.decision
        warnings += distribution_warnings + short_run_warnings(short_runs, decision)
        trace = Trace.join(traces)
        if not len(trace):
            warnings.append(
                f"It holds less than one window ({self.window_s:.3g} s), so nothing was looked for."
            )
        unique = tuple(dict.fromkeys(warnings))
        yield Detection(
            tuple(events), trace, unique, decision, used, recording.segments, self.step_s, positive
        )

    def _stream(
        self,
        channels: Sequence[Channel],
        name: str,
        onset_s: float,
        observe: Observer | None,
        check: OutOfDistributionCheck | None,
        pool: BoundedThreadPool | None,
    ) -> SegmentStream:
        n_classes, decision = len(self.classes), self.manifest.decision
        stream: SegmentStream
        if isinstance(self._networks, ImportedNetwork):
            stream = ImportedStream(self._networks, channels, name, onset_s, observe, pool)
        elif self._networks:
            stream = ModelStream(
                self._networks, self.manifest, channels, name, onset_s, observe, check, pool
            )
        else:
            assert self.manifest.ensemble
            # Only the first member's input is observed and checked.
            first, *others = self._members
            members = [first._stream(channels, name, onset_s, observe, check, pool)]
            members += [m._stream(channels, name, onset_s, None, None, pool) for m in others]
            stream = EnsembleStream(self.manifest.ensemble, members, n_classes)
        if decision.smoothing_steps > 1:
            return SmoothedStream(stream, decision, self.step_s, n_classes)
        return stream

    def _distribution_check(self) -> OutOfDistributionCheck | None:
        """Start the check of a scalp model. An ensemble uses its first member's baseline."""
        if self._members:
            return self._members[0]._distribution_check()
        if not self.preparation.monitored:
            return None
        return OutOfDistributionCheck(self.manifest.baseline, self.preparation)


def detect_in_lockstep(jobs: Sequence[tuple[Detector, Recording]]) -> list[Detection | EegopsError]:
    """Run several detectors in lockstep, a block each in turn, so that a file can be read once.

    Each result is what `detect` would return or raise.
    """
    pool = BoundedThreadPool(threaded=False)  # scoring is spread over processes
    blocks = [
        detector._detect_blockwise(recording, detector.manifest.decision, pool)
        for detector, recording in jobs
    ]
    results: dict[int, Detection | EegopsError] = {}
    while unfinished := [index for index in range(len(jobs)) if index not in results]:
        for index in unfinished:
            try:
                if isinstance(result := next(blocks[index]), Detection):
                    results[index] = result
            except EegopsError as error:
                results[index] = error
    return [results[index] for index in range(len(jobs))]


@lru_cache(maxsize=2)  # the gate's candidate and champion
def _unpickled_detector(bundle: Bundle) -> Detector:
    """Load a model once in a worker, which is sent it again with every recording."""
    return Detector(bundle)


def _require_functions(**arguments: Any) -> None:
    for name, value in arguments.items():
        if value is not None and not callable(value):
            raise EegopsError(f"`{name}` takes a function, not {value!r:.40}.")


def _require_time(onset_s: Any) -> None:
    if not (isinstance(onset_s, Real) and math.isfinite(onset_s)):
        raise EegopsError(f"`onset_s` takes a number of seconds, not {onset_s!r:.40}.")


def _stream_channels(channels: Any, rate_hz: float | None) -> Sequence[Channel]:
    if isinstance(channels, Sequence) and all(isinstance(one, Channel) for one in channels):
        if rate_hz is not None:
            raise EegopsError("A `Channel` states its own rate. Leave out `rate_hz`.")
        return channels
    named = named_channels(channels, 1.0 if rate_hz is None else rate_hz)
    if rate_hz is None:
        raise UnknownRateError("Names of channels state no sampling rate. Give it as rate_hz.")
    return named
