"""MLflow's artifact stores: a missing library is found early, and a failure costs no model."""

from importlib.util import find_spec

import pytest

import eegops
from eegops.errors import EegopsError
from eegops.inference.bundle import open_bundle
from eegops.models.family import Family
from eegops.settings import TrainSettings, load_settings
from eegops.tracking.artifact_stores import require_artifact_library
from eegops.tracking.run_log import start_run
from eegops.tracking.store import open_store
from eegops.training import publishing
from eegops.training.final_scoring import tune_decision_and_test
from eegops.training.publishing import Outputs, log_finished_model
from tests.bundles import make_bundle, short_task, split_of
from tests.gate.gate_steps import NAME


@pytest.mark.parametrize(
    ("scheme", "module", "remedy"),
    [
        ("s3", "boto3", "pip install boto3"),
        ("wasbs", "azure", "pip install azure-storage-blob"),
        ("sftp", "pysftp", "pip install .*pysftp"),
        ("oss", "oss2", "plugin"),
    ],
)
def test_a_missing_library_is_named(scheme, module, remedy):
    if find_spec(module):
        pytest.skip(f"needs {module} not to be installed")
    with pytest.raises(EegopsError, match=f"{scheme}://.*{remedy}") as caught:
        require_artifact_library(f"{scheme}://me:secret@127.0.0.1/runs")
    assert "secret" not in str(caught.value)


@pytest.mark.parametrize("location", ["/runs", "file:///runs", "mlflow-artifacts:/1"])
def test_stores_that_need_no_library_pass(location):
    require_artifact_library(location)


@pytest.mark.slow
@pytest.mark.skipif(bool(find_spec("boto3")), reason="needs boto3 not to be installed")
def test_nothing_is_trained_for_a_store_that_cannot_take_it(mlflow_home):
    short_task(mlflow_home / "short")
    client = open_store(load_settings().workspace).client
    experiment = client.create_experiment(NAME, "s3://no-bucket/runs")
    with pytest.raises(EegopsError, match="pip install boto3"):
        eegops.train("p1dcnn", "./short")
    assert not client.search_runs([experiment])
    assert not (mlflow_home / "optuna.db").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("failing", "in_stage"), [("log_artifacts", False), ("set_terminated", True)]
)
def test_the_bundle_outlasts_any_failure_to_log_it(mlflow_home, monkeypatch, failing, in_stage):
    def fail(*_):
        raise RuntimeError("Unable to locate credentials")

    task = short_task(mlflow_home / "short", per_class=3)
    folder = make_bundle(mlflow_home / "scratch", task).folder
    finished = tune_decision_and_test(folder, task, split_of(task), Family(), TrainSettings())
    store = open_store(load_settings().workspace)
    monkeypatch.setattr(store.client, failing, fail)
    monkeypatch.setattr(publishing, "write_report", lambda *_: None)  # plots take seconds
    monkeypatch.setenv("DVC_ROOT", str(mlflow_home) if in_stage else "")
    outputs = Outputs(mlflow_home / "output" if in_stage else None)
    with (
        pytest.raises(EegopsError, match=r"locate credentials.*promote --bundle") as caught,
        start_run(store, "ours", "one", "train") as log,
    ):
        log_finished_model(log, finished, outputs, [], {}, {})
    (kept,) = mlflow_home.glob("bundles/unlogged-*")
    assert f"kept in {kept}" in str(caught.value)
    assert open_bundle(kept).manifest.digest == finished.bundle.manifest.digest
