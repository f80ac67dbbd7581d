"""The whole of `promote`, called from Python. tests/gate has the gate's rules."""

import json

import pytest

from eegops.errors import EegopsError
from eegops.settings import load_settings
from eegops.workflows.promote import promote
from tests.bundles import make_bundle, scalp_task, seizure_free_task, short_task
from tests.gate.gate_steps import logged


def test_it_takes_a_short_id_adds_seizure_free_folders_and_writes_a_report(mlflow_home):
    run_id = logged(make_bundle(mlflow_home / "model", scalp_task(mlflow_home / "scalp")))
    seizure_free_task(mlflow_home / "quiet")
    report = mlflow_home / "reports" / "promotion.json"
    result = promote(run_id[:8], settings=load_settings(), seizure_free=["./quiet"], report=report)
    assert (result.outcome, result.run_id) == ("promoted", run_id)
    assert "seizure_free.quiet" in [check.name for check in result.checks]
    written = json.loads(report.read_text())
    assert (written["format_version"], written["message"]) == (1, result.message)


def test_messages_name_arguments_and_not_flags(mlflow_home):
    task, settings = short_task(mlflow_home / "short"), load_settings()
    deaf = make_bundle(mlflow_home / "deaf", task, threshold_uv=500).folder
    assert promote(bundle=deaf, settings=settings).message.endswith("add force_reason=TEXT.")
    for arguments, expected in (
        ({"run_id": "0000"}, "Give a run or `bundle`"),
        ({"task": "other"}, "Leave out `task`"),
        ({"force_reason": " "}, "with `force_reason`"),
    ):
        with pytest.raises(EegopsError, match=expected):
            promote(bundle=deaf, settings=settings, **arguments)
