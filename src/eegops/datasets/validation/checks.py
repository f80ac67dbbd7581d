"""Validate recordings and windows. Reports are cached, since Great Expectations loads slowly."""

import json
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from eegops.datasets.dataset import Dataset
from eegops.datasets.task import Task
from eegops.datasets.validation import data_docs
from eegops.datasets.validation.expectations import Rule, check_rules
from eegops.datasets.validation.recording_table import recording_table
from eegops.datasets.validation.rules import recording_rules, window_rules
from eegops.errors import CheckFailedError, EegopsError, some
from eegops.files import sha256_json, write_json
from eegops.fingerprint import fingerprint
from eegops.reporting import logger, warn
from eegops.workspace import Workspace

FORMAT_VERSION = 1

_PROBLEMS_IN_A_MESSAGE = 20


@dataclass(frozen=True)
class ValidationReport:
    """`problems` stop the pipeline, and `warnings` do not. `data_docs` is the site's index.

    `copies` names the recordings whose signal is in their own group twice.
    """

    problems: tuple[str, ...]
    warnings: tuple[str, ...]
    data_docs: Path
    copies: tuple[str, ...] = ()

    @property
    def success(self) -> bool:
        return not self.problems


def validate(dataset: Dataset, workspace: Workspace) -> ValidationReport:
    """Check the recordings, unless both the report and the Data Docs page are up to date."""
    key = _cache_key(dataset.digest, recording_rules(dataset))
    report = _load_report(_report_path(dataset, workspace), key, workspace)
    if report and data_docs.has_page(workspace, dataset.name, "recordings", key):
        return report
    return _check_recordings(dataset, key, workspace)


def require_valid(dataset: Dataset, workspace: Workspace) -> ValidationReport:
    """Check the recordings, and raise if they fail. Warnings are issued only when first found."""
    key = _cache_key(dataset.digest, recording_rules(dataset))
    report = _load_report(_report_path(dataset, workspace), key, workspace)
    if report is None:
        report = _check_recordings(dataset, key, workspace)
        _warn(report)
    if not report.success:
        fix = "Correct or remove these recordings. `eegops data validate` gives the whole report."
        raise _failure(f"The data set '{dataset.name}'", report, fix)
    return report


def refuse_copies(task: Task, workspace: Workspace) -> None:
    """Refuse a task whose groups are recordings, if two of them hold the same signal."""
    copies = require_valid(task.dataset, workspace).copies
    if own := [entry.id for entry in task.entries if entry.id in copies]:
        raise EegopsError(
            f"In '{task.dataset.name}', the same signal is in more than one of {some(own, 6)}. One "
            "could be scored after the other was fitted on. Move the copies out of the folder."
        )


def check_windows(
    dataset_name: str,
    rows: Sequence[Mapping[str, Any]],
    expected_samples: int,
    classes: Sequence[str],
    workspace: Workspace,
) -> ValidationReport:
    """Check a task's windows, given a row for each recording, set and class. Raise if they fail.

    A row has `recording`, `group`, `side` (the set: train, validation or test), `label` (one of
    `classes`), `windows` (their count), `samples`, `channels` and `finite`.
    """
    # NumPy's scalars become Python's.
    table = json.loads(json.dumps(list(map(dict, rows)), default=lambda value: value.item()))
    shapes = Counter(row["channels"] for row in table)
    channels = max(shapes, key=shapes.__getitem__, default=1)
    rules = window_rules(int(expected_samples), channels, classes)
    key = _cache_key(sha256_json(table), rules)
    path = workspace.cache / "window-checks" / f"{key}.json"
    if report := _load_report(path, key, workspace):
        return report
    result = check_rules("windows", _add_totals(table), rules)
    data_docs.write_page(workspace, dataset_name, "windows", key, result, simulated=False)
    report = ValidationReport(result.problems, result.warnings, data_docs.index_path(workspace))
    if not report.success:
        remedy = f"The whole report is at {report.data_docs}"
        raise _failure(f"The windows of '{dataset_name}'", report, remedy)
    _warn(report)
    _save_report(path, key, report)
    return report


def _check_recordings(dataset: Dataset, key: str, workspace: Workspace) -> ValidationReport:
    logger.info(f"Checking the {len(dataset.entries)} recordings of '{dataset.name}'.")
    rows = recording_table(dataset)
    result = check_rules("recordings", rows, recording_rules(dataset))
    data_docs.write_page(workspace, dataset.name, "recordings", key, result, dataset.simulated)
    copies = tuple(row["recording"] for row in rows if row.get("copies_in_own_group"))
    index = data_docs.index_path(workspace)
    report = ValidationReport(result.problems, result.warnings, index, copies)
    header = {"dataset": dataset.name, "digest": dataset.digest, "simulated": dataset.simulated}
    _save_report(_report_path(dataset, workspace), key, report, **header, recordings=len(rows))
    return report


def _add_totals(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Add the columns that depend on other rows: each group's sets, and each class's size."""
    sets_of_group, training = defaultdict(set), Counter[str]()
    for row in rows:
        sets_of_group[row["group"]].add(row["side"])
        if row["side"] == "train" and row["windows"]:
            training[row["label"]] += row["windows"]
    for row in rows:
        names = sorted(sets_of_group[row["group"]])
        row |= {"sides_of_group": len(names), "sides": " and ".join(names), "class_size": 1.0}
        if row["side"] == "train" and row["windows"]:
            row["train_label"] = row["label"]
            row["class_size"] = training[row["label"]] / max(training.values())
    return rows


def _cache_key(digest: str, rules: Sequence[Rule]) -> str:
    """Hash all that a report depends on: the data, the rules and their code."""
    code = fingerprint("windows", "great-expectations")
    return sha256_json([digest, [asdict(rule) for rule in rules], code])


def _report_path(dataset: Dataset, workspace: Workspace) -> Path:
    return workspace.checks(dataset.name) / "recordings.json"


def _save_report(path: Path, key: str, report: ValidationReport, **header: Any) -> None:
    outcome = {"success": report.success, "problems": report.problems, "warnings": report.warnings}
    if report.copies:
        outcome["copies"] = report.copies
    write_json(path, {"format_version": FORMAT_VERSION, **header, "key": key, **outcome})


def _load_report(path: Path, key: str, workspace: Workspace) -> ValidationReport | None:
    """Return None for a report that is missing, damaged or stale, so that it is made again."""
    try:
        stored = json.loads(path.read_bytes())
        if (stored["format_version"], stored["key"]) != (FORMAT_VERSION, key):
            return None
        problems, warnings = tuple(stored["problems"]), tuple(stored["warnings"])
    except (OSError, ValueError, KeyError, TypeError):
        return None
    copies = tuple(stored.get("copies", ()))
    return ValidationReport(problems, warnings, data_docs.index_path(workspace), copies)


def _warn(report: ValidationReport) -> None:
    for warning in report.warnings:
        warn(warning)


def _failure(subject: str, report: ValidationReport, remedy: str) -> CheckFailedError:
    lines = list(report.problems[:_PROBLEMS_IN_A_MESSAGE])
    if more := len(report.problems) - len(lines):
        lines.append(f"and {more} more")
    listing = "".join(f"\n  - {line}" for line in lines)
    return CheckFailedError(f"{subject} failed validation:{listing}\n{remedy}")
