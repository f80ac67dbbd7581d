"""The test answers of finished folds, kept so that a long experiment can resume."""

import json
import zipfile
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from eegops.datasets.task import Task
from eegops.evaluation.scoring import Answer
from eegops.files import atomic_file
from eegops.inference.manifest import Decision
from eegops.inference.trace import Trace
from eegops.recordings.recording import Event, Stretch

FORMAT_VERSION = 1


def save_answers(path: Path, answers: Sequence[Answer]) -> None:
    facts = [
        {
            "recording": answer.entry.id,
            "rows": len(answer.trace),
            "stretches": [asdict(stretch) for stretch in answer.stretches],
            "events": [[event.onset_s, event.duration_s] for event in answer.events],
            "decision": answer.decision.model_dump(),
        }
        for answer in answers
    ]
    traces = [answer.trace for answer in answers if len(answer.trace)] or [answers[0].trace]
    columns: dict[str, Any] = {
        name: np.concatenate([getattr(trace, name) for trace in traces])
        for name in ("time_s", "probabilities", "votes")
    }
    with atomic_file(path) as draft:
        np.savez(draft, format_version=FORMAT_VERSION, facts=json.dumps(facts), **columns)


def load_answers(path: Path, task: Task) -> tuple[Answer, ...] | None:
    """None if the file is missing or unusable: it is a cache, and the fold is run again."""
    try:
        with np.load(path) as stored:
            if stored["format_version"] != FORMAT_VERSION:
                return None
            facts, time_s = json.loads(stored["facts"].item()), stored["time_s"]
            no_scores = np.empty((len(time_s), 0), np.float32)
            trace = Trace(time_s, stored["probabilities"], stored["votes"], no_scores)
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return None
    entries = {entry.id: entry for entry in task.entries}
    ends = np.cumsum([own["rows"] for own in facts])
    return tuple(
        Answer(
            entries[own["recording"]],
            tuple(Stretch(**stretch) for stretch in own["stretches"]),
            trace[end - own["rows"] : end],
            tuple(Event(*span) for span in own["events"]),
            Decision(**own["decision"]),
        )
        for own, end in zip(facts, ends, strict=True)
    )
