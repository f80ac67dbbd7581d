"""A run's out-of-sample probabilities and events, stored with the labels that they were scored on.

`docs/formats.md` describes the two files. They are enough to score again, with neither the model
nor the recordings.
"""

import json
from dataclasses import dataclass, replace
from os.path import expandvars
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import parquet
from pydantic import BaseModel, ValidationError

from eegops.datasets.catalogue import MIRROR_PREFIX, portable_reference
from eegops.datasets.dataset import Dataset, Entry
from eegops.datasets.reviews.corrections import ReviewedSpans
from eegops.datasets.task import Task
from eegops.errors import EegopsError
from eegops.evaluation.scored_set import ScoredSet
from eegops.files import read_versioned
from eegops.inference.detection import Detection
from eegops.inference.manifest import Decision
from eegops.inference.trace import Trace
from eegops.recordings.labels.seizure_times import Rating
from eegops.recordings.recording import Event, Segment
from eegops.recordings.spans import Spans

FORMAT_VERSION = 1

_RECORDINGS_FILE, _PROBABILITIES_FILE = "recordings.json", "probabilities.parquet"
_REMEDY = "Run the evaluation again."
_ENTRY_FIELDS = (
    *("id", "sha256", "group", "site", "rate_hz", "channel_names"),
    *("label", "uncertain", "reviewed", "raters", "rater_rule"),
)


@dataclass(frozen=True)
class RunPredictions:
    """What a run predicted, and what a reader of its scores must be told.

    `model` is the family, or the name of another program. `held_out` says in a few words why the
    recordings are out of sample, such as "5 folds by patient". `cautions` are whole sentences.
    """

    model: str
    scored: ScoredSet
    held_out: str
    simulated: bool = False
    cautions: tuple[str, ...] = ()


class _Recording(BaseModel):
    """An `Entry`, and its `Detection` but for the probabilities, of which it has `rows`."""

    id: str
    path: str
    sha256: str
    group: str
    site: str
    rate_hz: float | None
    channel_names: tuple[tuple[str, str], ...]
    label: str | None
    seizures: tuple[Event, ...]
    uncertain: Spans
    reviewed: ReviewedSpans
    raters: tuple[Rating, ...] = ()
    rater_rule: str = ""
    segments: tuple[Segment, ...]
    decision: Decision
    events: tuple[Event, ...]
    step_s: float
    rows: int


class _Index(BaseModel):
    format_version: int = FORMAT_VERSION
    model: str
    held_out: str
    simulated: bool
    cautions: tuple[str, ...]
    leaky: bool
    dataset: str
    rate_hz: float | None
    segment_samples: int | None
    task: str
    classes: tuple[str, ...]
    positive: int
    class_of: dict[str, int]
    recordings: list[_Recording]


def save_predictions(folder: Path, predictions: RunPredictions, root: Path) -> None:
    """Write the two files. The paths of recordings are kept relative to the workspace `root`."""
    scored, task = predictions.scored, predictions.scored.task
    index = _Index(
        model=predictions.model,
        held_out=predictions.held_out,
        simulated=predictions.simulated,
        cautions=predictions.cautions,
        leaky=not scored.whole,
        dataset=task.dataset.name,
        rate_hz=task.dataset.rate_hz,
        segment_samples=task.dataset.segment_samples,
        task=task.name,
        classes=task.classes,
        positive=task.positive,
        class_of=dict(task.class_of),
        recordings=[_describe(entry, detection, root) for entry, detection in scored.items()],
    )
    folder.mkdir(parents=True, exist_ok=True)
    # Not `model_dump_json`, which refuses a file name that is not UTF-8.
    (folder / _RECORDINGS_FILE).write_text(json.dumps(index.model_dump(), default=float), "utf-8")

    traces = [detection.trace for detection in scored.detections]
    probabilities = np.concatenate([trace.probabilities for trace in traces])
    columns: dict[str, Any] = {
        "recording": np.repeat(np.arange(len(traces), dtype=np.int32), list(map(len, traces))),
        "time_s": np.concatenate([trace.time_s for trace in traces]),
    }
    for k in _stored_classes(index):
        columns[f"probability_{k}"] = probabilities[:, k].astype(np.float32)
    parquet.write_table(
        pa.table(columns),
        folder / _PROBABILITIES_FILE,
        compression="zstd",
        use_dictionary=["recording"],
        use_byte_stream_split=list(columns)[1:],
    )


def load_predictions(folder: Path, root: Path) -> RunPredictions:
    try:
        stored = read_versioned(folder / _RECORDINGS_FILE, FORMAT_VERSION, _REMEDY)
        index, table = (
            _Index.model_validate(stored),
            parquet.read_table(folder / _PROBABILITIES_FILE),
        )
        time_s = table["time_s"].to_numpy()
        probabilities = np.zeros((sum(one.rows for one in index.recordings), len(index.classes)))
        for k in _stored_classes(index):
            probabilities[:, k] = table[f"probability_{k}"].to_numpy()
    except (OSError, ValueError, KeyError) as error:
        cause = error.errors()[0]["msg"] if isinstance(error, ValidationError) else error
        raise EegopsError(f"The predictions in {folder} are damaged ({cause}). {_REMEDY}") from None
    if len(index.classes) == 2:
        probabilities[:, 1 - index.positive] = 1 - probabilities[:, index.positive]
    votes, no_scores = probabilities[:, None].astype(np.float32), np.empty((len(time_s), 0), "f4")
    trace, start, items = Trace(time_s, probabilities, votes, no_scores), 0, []
    for one in index.recordings:
        detection = Detection(one.events, trace[start : start + one.rows], (), one.decision)
        detection = replace(
            detection, segments=one.segments, step_s=one.step_s, positive=index.positive
        )
        items.append((_entry(one, root), detection))
        start += one.rows
    entries = tuple(entry for entry, _ in items)
    form: dict[str, Any] = {"rate_hz": index.rate_hz, "segment_samples": index.segment_samples}
    dataset = Dataset(index.dataset, index.dataset, entries, "", simulated=index.simulated, **form)
    task = Task(index.task, dataset, entries, index.classes, index.positive, index.class_of)
    scored = ScoredSet.of(task, items, whole=not index.leaky)
    return RunPredictions(index.model, scored, index.held_out, index.simulated, index.cautions)


def _stored_classes(index: _Index) -> list[int]:
    """Of two classes, the other's probability follows from the positive one's."""
    return [index.positive] if len(index.classes) == 2 else list(range(len(index.classes)))


def _describe(entry: Entry, detection: Detection, root: Path) -> _Recording:
    shared = {name: getattr(entry, name) for name in _ENTRY_FIELDS}
    return _Recording(
        **shared,
        path=portable_reference(str(entry.path.absolute()), root),
        seizures=entry.events,
        segments=detection.segments,
        decision=detection.decision,
        events=detection.events,
        step_s=detection.step_s,
        rows=len(detection.trace),
    )


def _entry(recording: _Recording, root: Path) -> Entry:
    path = recording.path
    if path.startswith(MIRROR_PREFIX):
        path = expandvars(MIRROR_PREFIX) + path.removeprefix(MIRROR_PREFIX)
    shared = {name: getattr(recording, name) for name in _ENTRY_FIELDS}
    return Entry(**shared, path=root / path, events=recording.seizures)
