"""`eegops.detect`: the workflow of the command, on files or signals in memory."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from eegops.errors import EegopsError, unknown
from eegops.inference.attribution import model_label
from eegops.inference.detection import Detection, events_frame, select_events
from eegops.recordings.formats.saved_recording import SAVED_SUFFIX
from eegops.recordings.opening import signal_names, states_its_form, warn_once_each
from eegops.recordings.recording import Event
from eegops.reporting import warn
from eegops.workflows.batch import FileFailure, count_failures
from eegops.workflows.dataset import LabelledDataset, warn_of_lost_settings
from eegops.workflows.detect import FileDetection, detect_files
from eegops.workflows.detect_outputs import Source

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


@dataclass(frozen=True, repr=False)
class Detections:
    """The seizures that a detector found in several recordings.

    Index it by position or by name, or loop over it, for each `Detection`. A recording that failed
    keeps its place, and raises its error when it is reached.

    Attributes
    ----------
    names : tuple of str
        Every recording, in order: its path, its key in a dict, or its name in a data set.
    detections : dict of str to Detection
        The result of each recording that gave one.
    errors : dict of str to str
        Why each of the others failed.
    model : str
        The model's name, version and digest, as the events files give them.
    simulated : bool
        Whether the model was trained on simulated EEG, or the data set is simulated.
    """

    names: tuple[str, ...]
    detections: dict[str, Detection]
    errors: dict[str, str]
    model: str
    simulated: bool

    def __len__(self) -> int:
        return len(self.names)

    def __iter__(self) -> Iterator[Detection]:
        return (self[name] for name in self.names)

    def __getitem__(self, key: int | str | PathLike[str]) -> Detection:
        name = str(key) if isinstance(key, str | PathLike) else self.names[key]
        if name in self.errors:
            raise EegopsError(f"{self.errors[name]} `detections` has the recordings that worked.")
        if name not in self.detections:
            raise unknown("recording", str(name), self.names)
        return self.detections[name]

    def __repr__(self) -> str:
        return f"<Detections: {self._summary()}>"

    def to_dataframe(self, table: str = "events") -> "DataFrame":
        """List the events, or the candidates, of all the recordings.

        Parameters
        ----------
        table : {"events", "candidates"}, default "events"
            Which of the two. The `status` of a candidate is "candidate", or "no candidate".

        Returns
        -------
        pandas.DataFrame
            A row for each event, with `recording`, the `status` "event", and the columns of
            `Detection.to_dataframe`. A recording with none has one row with no times, whose
            `status` is "no event", or "failed" with its `error`.
        """
        import pandas as pd

        rows, kind = [], str(table).removesuffix("s")
        events: list[Event | None] = []
        for name in self.names:
            found = select_events(self.detections[name], table) if name in self.detections else ()
            status = kind if found else "failed" if name in self.errors else f"no {kind}"
            rows += [(name, status, self.errors.get(name))] * (len(found) or 1)
            events += found or [None]
        frame = pd.DataFrame(rows, columns=["recording", "status", "error"])
        return pd.concat([frame.iloc[:, :2], events_frame(events), frame["error"]], axis=1)

    def plot(self) -> "Figure":
        """Draw each recording's events along its time.

        Returns
        -------
        matplotlib.figure.Figure
            The picture, which pyplot does not know of.
        """
        from eegops.evaluation.overview_plots import Strip, timeline

        rows: dict[str, list[Strip]] = {}
        for name in self.names:
            if found := self.detections.get(name):
                rows[name] = [Strip(found.segments, found.events)]
            else:
                rows[f"{name} (failed)"] = []
        return timeline(self._summary(), rows, "event")

    def _summary(self) -> str:
        events = sum(len(detection.events) for detection in self.detections.values())
        failed = f", {len(self.errors)} FAILED" if self.errors else ""
        model = f"{self.model}, simulated EEG" if self.simulated else self.model
        candidates = sum(len(detection.candidates) for detection in self.detections.values())
        return (
            f"{events} event(s) in {len(self.detections)} recording(s){failed}, and {candidates} "
            f"candidate(s), by {model}"
        )


def detect_signals(signal: Any, model: str | None, **options: Any) -> Detection | Detections:
    """Find the seizures in one recording, or in several. `options` go to `detect_files`."""
    if not _holds_several(signal):
        (source,) = _sources([signal], alone=True)[0]
        (result,) = detect_files([source], model, keep=True, carry_on=False, **options).detections
        assert result.detection
        warn_once_each({str(result.file): result.warnings})
        return result.detection
    signals = signal if isinstance(signal, list | tuple | Mapping) else [signal]
    sources, given_names = _sources(signals)
    batch = detect_files(sources, model, keep=True, **options)
    names = tuple(given_names.get(one.file, str(one.file)) for one in batch.files)
    results = dict(zip(names, batch.files, strict=True))
    given = signals.values() if isinstance(signals, Mapping) else signals
    warn_once_each(
        {name: r.warnings for name, r in results.items() if isinstance(r, FileDetection)}
    )
    if failures := [one for one in batch.files if isinstance(one, FileFailure)]:
        warn(count_failures(batch.files) or failures[0].error)
    manifest = batch.model.bundle.manifest
    return Detections(
        names=names,
        detections={
            name: one.detection
            for name, one in results.items()
            if isinstance(one, FileDetection) and one.detection
        },
        errors={name: one.error for name, one in results.items() if isinstance(one, FileFailure)},
        model=model_label(batch.model.name, batch.model.version, manifest.digest),
        simulated=manifest.provenance.simulated
        or any(isinstance(one, LabelledDataset) and one.simulated for one in given),
    )


def _holds_several(signal: Any) -> bool:
    """Tell recordings from one recording, which may also be a list: of numbers, or of channels."""
    if isinstance(signal, LabelledDataset | Mapping):
        return True
    if isinstance(signal, str | PathLike):
        return os.path.isdir(signal)  # noqa: PTH112  (Path.is_dir raises on a long name)
    return isinstance(signal, list | tuple) and any(
        isinstance(one, str | PathLike) or states_its_form(one) or getattr(one, "ndim", 0) > 1
        for one in signal
    )


def _sources(
    signals: Sequence[Any] | Mapping[Any, Any], alone: bool = False
) -> tuple[list[Path | Source], dict[Path, str]]:
    """List what to detect in, and the names of the recordings that do not go by their paths."""
    if not signals:
        raise EegopsError("`signal` is empty. Give at least one recording.")
    is_keyed = isinstance(signals, Mapping)
    items = signals.items() if isinstance(signals, Mapping) else enumerate(signals)
    sources: list[Path | Source] = []
    names: dict[Path, str] = {}
    for (key, signal), name in zip(items, signal_names(signals), strict=True):
        if isinstance(signal, LabelledDataset):
            warn_of_lost_settings(signal)
            for entry in signal.entries:
                relative = Path(entry.id).with_name(entry.path.name)
                sources.append(Source(entry.path, relative, rate_hz=entry.rate_hz))
                names[entry.path] = entry.id if len(signals) == 1 else str(entry.path)
        elif isinstance(signal, str | PathLike):
            sources.append(path := Path(signal))
            if is_keyed and names.setdefault(path, str(key)) != str(key):
                raise EegopsError(f"{path} is both {names[path]!r} and {key!r}. Give it once.")
        else:
            path = Path("signal" if alone and name == "0" else name)
            sources.append(Source(path, Path(f"{path}{SAVED_SUFFIX}"), signal))
            names[path] = str(key) if is_keyed else name
    return sources, names
