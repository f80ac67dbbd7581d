"""Handing a finished model to MLflow and to the user, without ever losing it."""

import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from eegops.errors import EegopsError
from eegops.inference.bundle import require_free
from eegops.models.family import RunReport
from eegops.tracking.run_log import RunLog
from eegops.tracking.runs import run_name
from eegops.tracking.store import StoreError, store_errors
from eegops.training.final_scoring import FinishedModel
from eegops.training.reports import held_out_report, write_dvc_report, write_report
from eegops.workspace import Workspace


@dataclass(frozen=True)
class Run:
    """A trained model. `metrics` and their 95% `intervals` are on the test groups.

    `events` and `decision` are for continuous data, and `members` for an ensemble. `url` is the
    run's page in the MLflow UI.
    """

    run_id: str
    model_uri: str
    model: str
    dataset: str
    task: str
    simulated: bool
    metrics: dict[str, float]
    intervals: dict[str, list[float]]
    validation_metrics: dict[str, float]
    events: dict[str, Any] | None
    members: list[dict[str, Any]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    decision: dict[str, Any] | None = None
    url: str | None = None


@dataclass(frozen=True)
class Outputs:
    """Where to also put the bundle, and DVC's metrics and plots."""

    bundle: Path | None = None
    report: Path | None = None

    def __post_init__(self) -> None:
        if self.bundle:
            require_free(self.bundle)


@contextmanager
def scratch_folder(workspace: Workspace) -> Iterator[Path]:
    workspace.cache.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="bundle-", dir=workspace.cache) as folder:
        yield Path(folder)


def publish(
    log: RunLog,
    finished: FinishedModel,
    outputs: Outputs,
    reports: Sequence[RunReport],
    params: Mapping[str, Any],
    curves: Mapping[str, Sequence[float]],
) -> Run:
    bundle, scores, manifest = finished.bundle, finished.scores, finished.bundle.manifest
    workspace = log.store.workspace
    if outputs.bundle:
        bundle.copy_to(outputs.bundle)
    if outputs.report:
        write_dvc_report(outputs.report, finished.test, scores)
    heading = run_name(manifest.family, manifest)
    held_out = held_out_report(finished.test, scores["test"], heading, scores["validation"])
    try:
        with store_errors(), scratch_folder(workspace) as folder:
            metrics: dict[str, Any] = dict(curves)
            for report in (held_out, *reports):
                write_report(folder, report)
                metrics |= report.metrics
            log.log_folder(folder)
            # Scores go before curves: the UI compares runs by the metric that was logged first.
            model_uri = log.log_bundle(bundle)
            log.log(params, metrics)
    except (StoreError, OSError) as error:
        kept = outputs.bundle or workspace.root / "bundles" / f"unlogged-{manifest.digest[:8]}"
        bundle.copy_to(kept)
        raise EegopsError(
            f"{error} The trained model is kept in {kept}: use it with --model, or log and "
            "promote it later with 'eegops promote --bundle'."
        ) from error
    notes = [f"Decision: {manifest.decision.in_words(bundle.step_s)}.", scores["decision_note"]]
    return Run(
        run_id=log.run_id,
        model_uri=model_uri,
        model=manifest.family,
        dataset=manifest.provenance.dataset,
        task=manifest.task,
        simulated=manifest.provenance.simulated,
        metrics=scores["test"]["metrics"],
        intervals=scores["test"]["intervals"],
        validation_metrics=scores["validation"]["metrics"],
        events=scores["test"]["events"],
        notes=notes if manifest.continuous else [],
        decision=manifest.decision.model_dump() if manifest.continuous else None,
        url=log.url,
    )
