"""A run's missed seizures and false alarms in a folder, as the review page shows them."""

import os
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from eegops.datasets.dataset import Entry
from eegops.errors import EegopsError, some
from eegops.evaluation.error_list import DetectionError, find_errors
from eegops.evaluation.event_scoring import with_tolerance
from eegops.evaluation.scored_set import ScoredSet
from eegops.inference.detection import Detection, with_decision
from eegops.inference.trace import Trace
from eegops.recordings.spans import Spans, merge_spans, subtract_spans, to_spans
from eegops.review.folder_files import FolderFile
from eegops.review.run_matching import match_files
from eegops.workspace import Workspace

if TYPE_CHECKING:
    from eegops.tracking.run_predictions import PredictedRun

_MAX_NAME = 150
_LEAKY = (
    "This run is leaky: its models were trained on other windows of these recordings, which hides "
    "errors. It scored no events. Those here are found in its folds' held-out windows, put "
    "together under the first fold's decision."
)


class RunErrors:
    """A run's predictions and errors on the `files` of a folder.

    `detections` is by file key, for the files that the run held out. `label` is the name under
    which reviews and scores record the run.
    """

    def __init__(
        self, run: "PredictedRun", files: Sequence[FolderFile], workspace: Workspace
    ) -> None:
        from eegops.tracking.runs import short_id  # it imports MLflow, which only a run needs

        self._id, self._name, self._predictions = short_id(run.run_id), run.name, run.predictions
        self.label = f"{run.predictions.model[:_MAX_NAME]} (run {self._id})"
        scored = _whole_recordings(run.predictions.scored)
        self._has_probabilities = scored.has_probabilities
        self._match = match = match_files(files, scored, workspace)
        if not match.entries:
            changed = f" {len(match.changed)} here have changed since." if match.changed else ""
            raise EegopsError(
                f"{files[0].folder} holds none of the recordings that {self.label} held out. They "
                f"were in {_folders(scored.entries)}.{changed} Give such a folder, or a copy of it."
            )
        detections = {entry.id: detection for entry, detection in scored.items()}
        self.detections = {key: detections[entry.id] for key, entry in match.entries.items()}
        by_id = defaultdict(list)
        for error in find_errors({self.label: scored}):
            by_id[error.entry.id].append(error)
        here = {key: by_id.pop(e.id) for key, e in match.entries.items() if e.id in by_id}
        self._errors = dict(sorted(here.items(), key=lambda item: _worst_first(item[1])))
        self._ranks = {key: rank for rank, key in enumerate(self._errors)}
        self._unlisted = [error for own in by_id.values() for error in own]

    def model_json(self) -> dict[str, Any]:
        """Describe the run as the page's model. Each recording has a threshold of its own."""
        predictions = self._predictions
        return {"name": predictions.model, "label": self.label, "simulated": predictions.simulated}

    def to_json(self) -> dict[str, Any]:
        """Describe the run, and its errors in the work list's order. Each kind has its numbers."""
        numbers, errors = Counter[str](), []
        for key, own in self._errors.items():
            for error in own:
                numbers[error.kind] += 1
                errors.append(
                    {
                        "recording": key,
                        "kind": error.kind,
                        "number": numbers[error.kind],
                        "onset_s": float(error.onset_s),
                        "end_s": float(error.offset_s),
                        "peak_probability": error.peak_probability,
                    }
                )
        return {
            "id": self._id,
            "name": self._name,
            "held_out": self._predictions.held_out,
            "leaky": not self._predictions.scored.whole,
            "cautions": self.cautions(),
            "omissions": self.omissions(),
            "errors": errors,
        }

    def summary(self) -> str:
        """Name the run and count its errors, for the terminal."""
        missed, false_alarms = _counts(error for own in self._errors.values() for error in own)
        return (
            f"The run {self._id} ({self._name}) has {missed} missed seizure(s) and {false_alarms} "
            f"false alarm(s) in the {len(self.detections)} recording(s) here that it held out."
        )

    def cautions(self) -> list[str]:
        """List what a reader must know to judge any of the errors."""
        cautions = list(self._predictions.cautions)
        if not self._predictions.scored.whole:
            cautions.append(_LEAKY)
        if by_path := sum(not entry.sha256 for entry in self._match.entries.values()):
            cautions.append(
                f"{by_path} recording(s) are matched to the run by path and length alone, since it "
                "was scored against their events tables."
            )
        return cautions

    def omissions(self) -> list[str]:
        """Count the run's errors that cannot be shown."""
        changed_ids = {entry.id for entry in self._match.changed.values()}
        changed = [error.entry for error in self._unlisted if error.entry.id in changed_ids]
        elsewhere = [error.entry for error in self._unlisted if error.entry.id not in changed_ids]
        omissions = []
        if elsewhere:
            omissions.append(
                f"{len(elsewhere)} more error(s) of the run lie in recordings that are not in this "
                f"folder. They were in {_folders(elsewhere)}."
            )
        if changed:
            names = dict.fromkeys(entry.path.name for entry in changed)
            omissions.append(
                f"{len(changed)} more error(s) of the run lie in recordings that have changed "
                f"since: {some(names, 5)}."
            )
        return omissions

    def rank(self, key: str) -> int:
        """Order the work list: with errors, with none, and last with no predictions."""
        return self._ranks.get(key, len(self._ranks) + int(key not in self.detections))

    def row_json(self, key: str) -> dict[str, Any]:
        """Give a recording's cells in the work list. `unscored` says why it has no predictions."""
        missed, false_alarms = _counts(self._errors.get(key, ()))
        threshold = None
        if key in self.detections and self._has_probabilities:
            threshold = self.detections[key].decision.threshold or 0.5
        return {
            "missed": missed,
            "false_alarms": false_alarms,
            "threshold": threshold,
            "unscored": self._match.unscored.get(key, ""),
        }

    def warnings(self, key: str) -> list[str]:
        """Say what the run did not score of a recording."""
        if reason := self._match.unscored.get(key):
            return [f"This recording has no predictions: {reason}."]
        if spans := self._match.entries[key].unlabelled:
            return [f"The run has no predictions for unread or uncertain time: {_times(spans)}."]
        return []

    def relabelled(self, key: str, seizures: Spans) -> Spans:
        """Find the time in which these seizures may give other errors than the run's labels."""
        if key not in self._match.entries:
            return ()
        scored = to_spans(self._match.entries[key].events)
        differences = *subtract_spans(scored, seizures), *subtract_spans(seizures, scored)
        return merge_spans(with_tolerance(differences))

    def label_warnings(self, key: str, seizures: Spans) -> list[str]:
        if not self.relabelled(key, seizures):
            return []
        scored = to_spans(self._match.entries[key].events)
        return [
            f"Its errors are counted against the run's labels ({_times(scored)}), which differ "
            f"from the present ones ({_times(seizures)})."
        ]


def _whole_recordings(scored: ScoredSet) -> ScoredSet:
    """Join the folds of a leaky run, each of which holds some windows of every recording."""
    if scored.whole:
        return scored
    folds = defaultdict(list)
    for entry, detection in scored.items():
        folds[entry.id].append(detection)
    entries = {entry.id: entry for entry in scored.entries}
    return ScoredSet.of(scored.task, ((entries[name], _join(own)) for name, own in folds.items()))


def _join(folds: Sequence[Detection]) -> Detection:
    trace = Trace.join([detection.trace for detection in folds])
    return with_decision(replace(folds[0], trace=trace[trace.time_s.argsort()]), folds[0].decision)


def _counts(errors: Iterable[DetectionError]) -> tuple[int, int]:
    kinds = Counter(error.kind for error in errors)
    return kinds["missed seizure"], kinds["false alarm"]


def _worst_first(errors: Sequence[DetectionError]) -> tuple[int, int, str]:
    missed, false_alarms = _counts(errors)
    return -missed, -false_alarms, errors[0].entry.id


def _folders(entries: Iterable[Entry]) -> str:
    """Name the folder that holds these recordings, for each of their sites."""
    parents = defaultdict(list)
    for entry in entries:
        parents[entry.site].append(entry.path.parent)
    return some(sorted({os.path.commonpath(own) for own in parents.values()}), 5)


def _times(spans: Spans) -> str:
    return some((f"{start_s:g}-{end_s:g} s" for start_s, end_s in spans), 5) or "no seizure"
