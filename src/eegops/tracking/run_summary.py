"""The few scores of a run that matter, as columns and in words.

They are read from what the run holds, so a run of any release has them.

The UI's "Compare" page plots the first three params that differ, in the order of ASCII. Those
added here begin with a capital, so they come before hyperparameters that few of the runs share.
"""

import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from mlflow import MlflowClient
from mlflow.entities import Metric, Param, RunTag
from mlflow.utils.validation import MAX_TAG_VAL_LENGTH

from eegops.evaluation.tables import length
from eegops.tracking.markdown import as_text
from eegops.tracking.store import DESCRIPTION_TAG, KIND_TAG

HELD_OUT, VALIDATION, LEAKY = "Held-out", "Validation", "Leaky"
FOUND, FALSE_ALARMS = "share found", "false alarms a day"
ACCURACY, SENSITIVITY, SPECIFICITY, F1 = "accuracy", "sensitivity", "specificity", "F1"

_POOLED, _MEAN = "pooled_false_alarms_per_day", "false_alarms_per_day"
_NOTE_TAGS = ("false_alarms_per_day", "review_note")


@dataclass(frozen=True)
class _Side:
    """The metrics whose names begin `test_`, `cv_` or `validation_`, without that beginning."""

    name: str
    scores: Mapping[str, float]

    @property
    def continuous(self) -> bool:
        return any(name.startswith("event_") or name in (_POOLED, _MEAN) for name in self.scores)

    @property
    def rate(self) -> str:
        """Older runs hold the mean over patients alone."""
        return _POOLED if _POOLED in self.scores else _MEAN

    def columns(self) -> dict[str, float]:
        if self.continuous:
            shown = {FOUND: "event_sensitivity", FALSE_ALARMS: self.rate}
            if self.name == VALIDATION and _MEAN not in self.scores:
                # With too little background for a rate, runs are ranked by this.
                shown[F1] = "f1"
        elif self.name == VALIDATION:
            shown = {ACCURACY: "accuracy", F1: "f1"}
        else:
            shown = {name: name for name in (ACCURACY, SENSITIVITY, SPECIFICITY)}
        return {
            f"{self.name} {label}": round(self.scores[key], 1 if label == FALSE_ALARMS else 3)
            for label, key in shown.items()
            if key in self.scores
        }

    def in_words(self) -> str:
        if self.continuous:
            return f"{self._found()}, with {self._false_alarms()}"
        names = {"accuracy": ACCURACY, "sensitivity": SENSITIVITY, "specificity": SPECIFICITY}
        return ", ".join(
            f"{name} {self._figure(key, '.1%')}"
            for key, name in names.items()
            if key in self.scores
        )

    def counts(self) -> str:
        if "seizures" not in self.scores:
            return ""
        found, seizures, alarms = (
            int(self.scores[name]) for name in ("seizures_found", "seizures", "false_alarms")
        )
        hours, parts = self.scores["background_hours"], []
        if seizures:
            parts.append(f"{found} of {seizures} seizure{'s' * (seizures != 1)}")
        if hours or alarms:
            parts.append(f"{alarms} false alarm{'s' * (alarms != 1)} in {length(hours)}")
        return f" In all, {', and '.join(parts)}." if parts else ""

    def _found(self) -> str:
        if "event_sensitivity" not in self.scores:
            return "no seizures to find"
        return f"found {self._figure('event_sensitivity', '.0%', ' of seizures')}"

    def _false_alarms(self) -> str:
        if self.rate not in self.scores:
            return "too little background for a rate of false alarms"
        figure = self._figure(self.rate, ".1f", f" {FALSE_ALARMS}")
        return figure + " as the mean over patients" * (self.rate == _MEAN)

    def _figure(self, key: str, form: str, unit: str = "") -> str:
        value, low, high = (self.scores.get(key + end) for end in ("", "_low", "_high"))
        bounds = "" if low is None or high is None else f" ({low:{form}} to {high:{form}})"
        return f"{value:{form}}{unit}{bounds}"


@dataclass(frozen=True)
class Headline:
    """Of an MLflow run's metrics, params and tags."""

    metrics: Mapping[str, float]
    params: Mapping[str, str]
    tags: Mapping[str, str]

    @property
    def marks(self) -> list[str]:
        return [mark for mark in ("leaky", "simulated") if self.tags.get(mark) == "true"]

    @property
    def scored_on(self) -> str:
        """What the model had not seen, in a few words."""
        if "folds" not in self.params:
            return "new recordings" if self.tags.get(KIND_TAG) == "evaluate" else "test groups"
        folds = f"{self.params['folds']} fold{'s' * (self.params['folds'] != '1')}"
        unit = "window" if "leaky" in self.marks else self.params.get("hold_out")
        # Where a data set names no patients, a fold "by patient" holds out recordings.
        return f"{folds} by {unit if unit in ('window', 'site') else 'group'}"

    def columns(self) -> dict[str, float]:
        """Leaky scores have names of their own, so that no table ranks them with the others."""
        return {name: value for side in self._sides() for name, value in side.columns().items()}

    def sentence(self) -> str:
        """The held-out scores as plain text, or nothing if the run has none."""
        main = next((side for side in self._sides() if side.name != VALIDATION), None)
        if main is None:
            return ""
        where = ", ".join([self.scored_on, *["simulated EEG"] * ("simulated" in self.marks)])
        return f"{'Leaky' if main.name == LEAKY else 'Held out'} ({where}): {main.in_words()}."

    def paragraphs(self) -> list[str]:
        """As Markdown."""
        if not (sentence := self.sentence()):
            return []
        main, *others = self._sides()
        lines = [f"**{sentence}**{main.counts()}"]
        lines += [
            f"On validation, which the model was chosen on: {side.in_words()}.{side.counts()}"
            for side in others
        ]
        cautions = list(self._cautions(main))
        return [*lines, " ".join(cautions)] if any(cautions) else lines

    def _cautions(self, main: _Side) -> Iterator[str]:
        if "leaky" in self.marks:
            yield (
                "Leaky: pieces of one recording are in both the training and the test set, so "
                "the scores are inflated."
            )
        if "simulated" in self.marks:
            yield "Simulated EEG says nothing about real patients."
        if any(name.endswith("_low") for name in main.scores):
            yield "In brackets: 95% intervals."
        if "event_sensitivity" in main.scores:
            yield "The share found is the mean over patients."
        if main.rate == _POOLED and _MEAN in self.tags:
            yield "There is too little background for a firm rate of false alarms."
        yield from (
            as_text(self.tags[tag])
            for tag in _NOTE_TAGS
            if tag in self.tags and not (tag == _MEAN and main.rate == _POOLED)
        )

    def _sides(self) -> Iterator[_Side]:
        main = LEAKY if "leaky" in self.marks else HELD_OUT
        for prefix, name in (("test_", main), ("cv_", main), ("validation_", VALIDATION)):
            own = {
                key.removeprefix(prefix): value
                for key, value in self.metrics.items()
                if key.startswith(prefix) and "/" not in key
            }
            if own:
                yield _Side(name, own)


MARKS_TAG = "Marks"
SCORED_ON_PARAM = "Scored on"

_COSTS = (("latency_ms", "Latency ms", ".1f"), ("parameters", "Size", ".0f"))
_PAPER = "The paper's figures stand beside ours in report.html, under Artifacts."


def headline_of(run: Any) -> Headline:
    return Headline(run.data.metrics, run.data.params, run.data.tags)


def backfill_run(client: MlflowClient, run: Any) -> None:
    """Add to an MLflow `Run` of ours what it lacks of these."""
    data, headline, now = run.data, headline_of(run), int(time.time() * 1000)
    columns, params, tags = headline.columns(), {}, {}
    if columns:
        params = {"Family": data.params.get("model", ""), SCORED_ON_PARAM: headline.scored_on}
        params |= {new: f"{data.metrics[k]:{form}}" for k, new, form in _COSTS if k in data.metrics}
    if headline.marks and MARKS_TAG not in data.tags:
        tags[MARKS_TAG] = ", ".join(headline.marks)
    if description := _description(run, headline):
        tags[DESCRIPTION_TAG] = description
    batch = (
        [Metric(key, value, now, 0) for key, value in columns.items() if key not in data.metrics],
        [Param(key, value) for key, value in params.items() if key not in data.params],
        [RunTag(key, value) for key, value in tags.items()],
    )
    if any(batch):
        client.log_batch(run.info.run_id, *batch)


def _description(run: Any, headline: Headline) -> str | None:
    """None to leave it as it is. An ensemble has its verdict there, and any other the user's."""
    kind, written = run.data.tags[KIND_TAG], run.data.tags.get(DESCRIPTION_TAG)
    if written is None:
        return _PAPER if kind == "reproduce" else "\n\n".join(headline.paragraphs())
    if kind != "ensemble" or SCORED_ON_PARAM in run.data.params or not headline.columns():
        return None
    joined = "\n\n".join([*headline.paragraphs(), written])
    return joined if len(joined) <= MAX_TAG_VAL_LENGTH else None
