"""Summarise a run's main scores for the MLflow UI, as table columns and as a description.

The summary is made from the run's own metrics, so runs of earlier releases can be backfilled.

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

from eegops.evaluation.tables import format_hours
from eegops.tracking.markdown import escape_markdown
from eegops.tracking.store import DESCRIPTION_TAG, KIND_TAG

HELD_OUT, VALIDATION, LEAKY = "Held-out", "Validation", "Leaky"
FOUND, FALSE_ALARMS = "share found", "false alarms a day"
MARKS_TAG = "Marks"
SCORED_ON_PARAM = "Scored on"

_POOLED, _MEAN = "pooled_false_alarms_per_day", "false_alarms_per_day"
_CLIP_METRICS = ("accuracy", "sensitivity", "specificity")
_REPRODUCE_DESCRIPTION = "The paper's figures stand beside ours in report.html, under Artifacts."


@dataclass(frozen=True)
class _SetScores:
    """One set's metrics, without their prefix of `test_`, `cv_` or `validation_`."""

    name: str
    scores: Mapping[str, float]

    @property
    def continuous(self) -> bool:
        return any(name.startswith("event_") or name in (_POOLED, _MEAN) for name in self.scores)

    @property
    def rate_key(self) -> str:
        """The metric of false alarms a day. Older runs hold only the mean over patients."""
        return _POOLED if _POOLED in self.scores else _MEAN

    def columns(self) -> dict[str, float]:
        if self.continuous:
            keys = {FOUND: "event_sensitivity", FALSE_ALARMS: self.rate_key}
            if self.name == VALIDATION and _MEAN not in self.scores:
                # With too little background for a rate, runs are ranked by this.
                keys["F1"] = "f1"
        elif self.name == VALIDATION:
            keys = {"accuracy": "accuracy", "F1": "f1"}
        else:
            keys = {name: name for name in _CLIP_METRICS}
        return {
            f"{self.name} {label}": round(self.scores[key], 1 if label == FALSE_ALARMS else 3)
            for label, key in keys.items()
            if key in self.scores
        }

    def describe(self) -> str:
        if not self.continuous:
            keys = (key for key in _CLIP_METRICS if key in self.scores)
            return ", ".join(f"{key} {self._with_interval(key, '.1%')}" for key in keys)
        found = "no seizures to find"
        if "event_sensitivity" in self.scores:
            found = f"found {self._with_interval('event_sensitivity', '.0%', ' of seizures')}"
        if self.rate_key not in self.scores:
            return f"{found}, with too little background for a rate of false alarms"
        text = f"{found}, with {self._with_interval(self.rate_key, '.1f', f' {FALSE_ALARMS}')}"
        return f"{text} as the mean over patients" if self.rate_key == _MEAN else text

    def describe_counts(self) -> str:
        if "seizures" not in self.scores:
            return ""
        detected, seizures, alarms = (
            int(self.scores[name]) for name in ("seizures_found", "seizures", "false_alarms")
        )
        hours, parts = self.scores["background_hours"], []
        if seizures:
            parts.append(f"{detected} of {_count(seizures, 'seizure')}")
        if hours or alarms:
            parts.append(f"{_count(alarms, 'false alarm')} in {format_hours(hours)}")
        return f" In all, {', and '.join(parts)}." if parts else ""

    def _with_interval(self, key: str, spec: str, unit: str = "") -> str:
        value, low, high = (self.scores.get(key + end) for end in ("", "_low", "_high"))
        bounds = "" if low is None or high is None else f" ({low:{spec}} to {high:{spec}})"
        return f"{value:{spec}}{unit}{bounds}"


@dataclass(frozen=True)
class RunSummary:
    """The main scores of an MLflow run, read from its metrics, params and tags."""

    metrics: Mapping[str, float]
    params: Mapping[str, str]
    tags: Mapping[str, str]

    @property
    def caveats(self) -> list[str]:
        return [tag for tag in ("leaky", "simulated") if self.tags.get(tag) == "true"]

    @property
    def protocol(self) -> str:
        """What was held out, such as "test groups" or "5 folds by site"."""
        if "folds" not in self.params:
            return "new recordings" if self.tags.get(KIND_TAG) == "evaluate" else "test groups"
        folds = _count(self.params["folds"], "fold")
        hold_out = "window" if "leaky" in self.caveats else self.params.get("hold_out")
        # Where a data set names no patients, a fold "by patient" holds out recordings.
        return f"{folds} by {hold_out if hold_out in ('window', 'site') else 'group'}"

    def columns(self) -> dict[str, float]:
        """Return the UI's columns. Leaky scores get their own, so none is ranked with others."""
        return {name: value for scores in self._sets() for name, value in scores.columns().items()}

    def sentence(self) -> str:
        """Return the held-out scores as plain text, or an empty string if the run has none."""
        main = next((scores for scores in self._sets() if scores.name != VALIDATION), None)
        if main is None:
            return ""
        where = f"{self.protocol}, simulated EEG" if "simulated" in self.caveats else self.protocol
        return f"{'Leaky' if main.name == LEAKY else 'Held out'} ({where}): {main.describe()}."

    def paragraphs(self) -> list[str]:
        """Return the held-out and validation scores, and their cautions, as Markdown."""
        if not (sentence := self.sentence()):
            return []
        main, *others = self._sets()
        lines = [f"**{sentence}**{main.describe_counts()}"]
        for scores in others:
            text = f"{scores.describe()}.{scores.describe_counts()}"
            lines.append(f"On validation, which the model was chosen on: {text}")
        cautions = list(self._cautions(main))
        return [*lines, " ".join(cautions)] if any(cautions) else lines

    def _cautions(self, main: _SetScores) -> Iterator[str]:
        if "leaky" in self.caveats:
            yield (
                "Leaky: pieces of one recording are in both the training and the test set, so "
                "the scores are inflated."
            )
        if "simulated" in self.caveats:
            yield "Simulated EEG says nothing about real patients."
        if any(name.endswith("_low") for name in main.scores):
            yield "In brackets: 95% intervals."
        if "event_sensitivity" in main.scores:
            yield "The share found is the mean over patients."
        if main.continuous and main.rate_key == _POOLED:
            yield "False alarms are pooled."
        if _MEAN in self.tags and main.rate_key == _POOLED:
            yield "There is too little background for a firm rate of false alarms."
        elif _MEAN in self.tags:
            yield escape_markdown(self.tags[_MEAN])
        for tag in ("review_note", "caution"):
            if tag in self.tags:
                yield escape_markdown(self.tags[tag])

    def _sets(self) -> Iterator[_SetScores]:
        main = LEAKY if "leaky" in self.caveats else HELD_OUT
        for prefix, name in (("test_", main), ("cv_", main), ("validation_", VALIDATION)):
            scores = {
                key.removeprefix(prefix): value
                for key, value in self.metrics.items()
                if key.startswith(prefix) and "/" not in key
            }
            if scores:
                yield _SetScores(name, scores)


def summarise_run(run: Any) -> RunSummary:
    return RunSummary(run.data.metrics, run.data.params, run.data.tags)


def backfill_run(client: MlflowClient, run: Any) -> None:
    """Add the summary's columns, params and description to an MLflow `Run` that lacks them."""
    data, summary, now = run.data, summarise_run(run), int(time.time() * 1000)
    columns, params, tags = summary.columns(), {}, {}
    if columns:
        params = {"Family": data.params.get("model", ""), SCORED_ON_PARAM: summary.protocol}
        if "latency_ms" in data.metrics:
            params["Latency ms"] = f"{data.metrics['latency_ms']:.1f}"
        if "parameters" in data.metrics:
            params["Size"] = f"{data.metrics['parameters']:.0f}"
    if summary.caveats and MARKS_TAG not in data.tags:
        tags[MARKS_TAG] = ", ".join(summary.caveats)
    if description := _new_description(run, summary):
        tags[DESCRIPTION_TAG] = description
    batch = (
        [Metric(key, value, now, 0) for key, value in columns.items() if key not in data.metrics],
        [Param(key, value) for key, value in params.items() if key not in data.params],
        [RunTag(key, value) for key, value in tags.items()],
    )
    if any(batch):
        client.log_batch(run.info.run_id, *batch)


def _new_description(run: Any, summary: RunSummary) -> str | None:
    """Return a run's new description, or None to leave it as it is.

    An ensemble's existing text is its verdict, and follows the scores. Any other is the user's.
    """
    kind, existing = run.data.tags[KIND_TAG], run.data.tags.get(DESCRIPTION_TAG)
    if existing is None:
        return _REPRODUCE_DESCRIPTION if kind == "reproduce" else "\n\n".join(summary.paragraphs())
    if kind != "ensemble" or SCORED_ON_PARAM in run.data.params or not summary.columns():
        return None
    joined = "\n\n".join([*summary.paragraphs(), existing])
    return joined if len(joined) <= MAX_TAG_VAL_LENGTH else None


def _count(number: int | str, noun: str) -> str:
    return f"{number} {noun}" if str(number) == "1" else f"{number} {noun}s"
