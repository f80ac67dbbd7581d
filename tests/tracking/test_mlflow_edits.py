"""What users do to the store with MLflow's own tools."""

import sqlite3
from contextlib import closing

import pytest
from click.testing import CliRunner
from mlflow import set_tracking_uri
from mlflow.cli import gc

from eegops.tracking.references import resolve
from eegops.tracking.runs import model_runs
from serving.champion import ChampionWatcher
from tests.bundles import make_bundle, short_task
from tests.commands import error_of, run_json
from tests.datasets.file_server import serving
from tests.gate.gate_steps import NAME, logged, promote, store
from tests.serving.services import register


@pytest.fixture
def bundles(mlflow_home):
    task = short_task(mlflow_home / "short")
    return [make_bundle(mlflow_home / f"model{n}", task, slope=n) for n in (1, 8)]


def digest(reference=None):
    return resolve(reference).bundle.manifest.digest


def test_a_deleted_experiment_stays_deleted(bundles):
    weaker, better = bundles
    deleted = logged(better)
    store().client.delete_experiment(store().experiment_id(NAME))
    kept = logged(weaker)
    assert [run.run_id for run in model_runs(store(), NAME)] == [kept]
    assert run_json("promote")["run_id"] == kept
    assert "was deleted" in error_of("promote", deleted)


def test_the_service_tells_a_new_version_1_from_the_old(bundles):
    champion = ChampionWatcher("models:/ours@champion", poll_s=1)
    for bundle in bundles:
        register(store(), bundle, "ours")
        store().client.set_registered_model_alias("ours", "champion", "1")
        champion.refresh()
        served = champion.served
        assert served.identity.digest == bundle.manifest.digest
        champion.refresh()
        assert champion.served is served
        store().client.delete_registered_model("ours")


def test_the_latest_version_and_a_copy_are_taken(bundles):
    client = store().client
    for bundle in bundles:
        register(store(), bundle, "ours")
    assert digest("models:/ours/latest") == bundles[1].manifest.digest
    assert "There is no model" in error_of("card", "models:/theirs/latest")
    client.copy_model_version("models:/ours/2", "theirs")
    client.delete_registered_model("ours")
    assert digest("models:/theirs/1") == bundles[1].manifest.digest


@pytest.mark.parametrize("deleted", ["model", "experiment"])
def test_a_champion_that_gc_destroyed_is_said_to_be_gone_and_can_be_mended(bundles, deleted):
    promote(bundles[0])
    if deleted == "model":
        store().client.delete_logged_model(model_runs(store())[0].model_id)
    else:
        store().client.delete_experiment(store().experiment_id(NAME))
    uris = "--backend-store-uri", store().uri, "--tracking-uri", store().uri
    try:
        assert CliRunner().invoke(gc, uris, catch_exceptions=False).exit_code == 0
    finally:
        set_tracking_uri(None)
    message = error_of("card")
    assert f"Version 1 of {NAME} is still registered, but its files are gone" in message
    assert "mlflow gc" in message
    assert promote(bundles[0])["version"] == resolve().version == 2


def test_a_store_that_is_down_gets_no_version_passed_over(bundles, home, monkeypatch):
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
    for bundle in bundles:
        promote(bundle)
    with serving(monkeypatch) as server:
        server.faults = [503] * 9
        place = f"{server.url}/api/2.0/mlflow-artifacts/artifacts/model"
        with closing(sqlite3.connect(home / "mlflow.db")) as database, database:
            database.execute("UPDATE logged_models SET artifact_location = ?", [place])
        for command in (["rollback"], ["promote", "--bundle", bundles[0].folder]):
            message = error_of(*command)
            assert "could not be fetched" in message
            assert "passed over" not in message
            assert "will not load" not in message
        server.faults, server.files = [], {path: b"{}" for path, _ in server.requests}
        assert "Version 1 of short-labels is passed over" in error_of("rollback")
    assert len(run_json("registry", NAME)[0]["history"]) == 2
