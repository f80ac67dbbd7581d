"""A whole workspace is made by the code of the first release, and then used by today's."""

import subprocess

import mlflow
import numpy as np
import optuna
import pytest

from eegops.datasets.windows.store import PreparedSignal
from eegops.workflows.ui import backfill_store
from tests.bundles import short_task
from tests.commands import run_json
from tests.gate.gate_steps import NAME, deeds, store
from tests.processes import CHECKOUT, EEGOPS, call, call_json

pytestmark = pytest.mark.slow

FIRST_RELEASE = "4c3a6f9"
PARAMS = """
dataset: ./short
families: [feature-ann]
train: {trials: 1, steps: 60}
models: {feature-ann: {features: paper}}
"""
FORCED = "--force", "--reason", "a test"


@pytest.fixture
def then(tmp_path):
    """Runs a command of the first release."""
    archive = "git", "archive", "--output", tmp_path / "old.tar", FIRST_RELEASE, "src"
    if subprocess.run(archive, cwd=CHECKOUT, capture_output=True).returncode:
        pytest.skip(f"needs a clone whose history holds the commit {FIRST_RELEASE}")
    call("tar", "xf", "old.tar", cwd=tmp_path)
    env = {"PYTHONPATH": str(tmp_path / "src")}
    assert str(tmp_path) in call(EEGOPS[0], "-c", "import eegops; print(eegops)", env=env)
    return lambda *words: call_json(*EEGOPS, *words, env=env)


def studies():
    names = optuna.get_all_study_names(storage := "sqlite:///optuna.db")
    return {name: optuna.load_study(study_name=name, storage=storage).best_value for name in names}


def test_its_runs_study_registry_pyfunc_and_windows_still_serve(then, home):
    short_task(home / "short")
    (home / "params.yaml").write_text(PARAMS)
    old = then("train", "--model", "feature-ann")
    then("promote", *FORCED)
    (said,) = then("predict", "short/seizure00.npy")
    (old_study,), signal = studies().items(), np.load("short/seizure00.npy")
    (windows,) = home.glob(".eegops/cache/windows/signal-*")

    def answers_as_it_did():
        (now,) = run_json("predict", "short/seizure00.npy")
        return now["probabilities"] == pytest.approx(said["probabilities"], abs=1e-6)

    backfill_store(store())
    in_words = store().client.get_run(old["run_id"]).data.tags["mlflow.note.content"]
    assert in_words.startswith(
        f"**Held out (test groups): accuracy {old['metrics']['accuracy']:.1%}"
    )
    assert in_words in store().client.get_registered_model(NAME).description
    assert store().client.get_model_version(NAME, "1").description.startswith(in_words)
    assert answers_as_it_did()
    assert [row["run_id"] for row in run_json("compare")] == [old["run_id"]]
    assert "same_scores" in [check["name"] for check in run_json("card")["checks"]]
    place = store().client.get_model_version_download_uri(NAME, "1")
    table = mlflow.pyfunc.load_model(place).predict(signal[None])
    assert table.iloc[0].to_dict() == pytest.approx(said["probabilities"], abs=1e-6)
    assert [member["run_id"] for member in run_json("ensemble")["members"]] == [old["run_id"]]

    new = run_json("train", "--model", "feature-ann")
    (anew,) = set(home.glob(".eegops/cache/windows/signal-*")) - {windows}
    starts = np.array([span.offset for span in PreparedSignal.open(windows).segments])
    cut = [PreparedSignal.open(folder).windows(starts, 2048) for folder in (windows, anew)]
    assert cut[0].shape == (20, 1, 2048)
    np.testing.assert_allclose(*cut, atol=1e-3)
    assert len(studies()) == 2
    assert old_study in studies().items()
    checks = {
        check["name"]: check for check in run_json("promote", new["run_id"], *FORCED)["checks"]
    }
    assert "against version 1" in checks["against_champion"]["detail"]
    run_json("cache", "--prune")
    assert not windows.exists()
    assert run_json("rollback")["version"] == 1
    assert [version for _, version in deeds()] == [1, 2, 1]
    assert answers_as_it_did()
