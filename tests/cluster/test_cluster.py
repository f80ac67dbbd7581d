import shutil

import httpx
import optuna
import psutil
import pytest

from eegops.workflows.serve import free_port, stop_process_tree
from tests.bundles import make_bundle, scalp_task, short_task
from tests.cluster.servers import RAY_ON_LOOPBACK, mlflow_server, postgresql, ray_cluster
from tests.commands import error_of, run_json
from tests.own_families import TINY, weights, write_family
from tests.processes import EEGOPS, call_json, finish, start, wait_for
from tests.tiny import flags

pytestmark = pytest.mark.slow

MODEL = "--model", "feature-ann", "--dataset", "./short"
QUICK = flags({"train.steps": 2000, "models.feature-ann.features": "paper"})


@pytest.fixture(scope="module")
def ray():
    with ray_cluster() as address:
        yield address


def on(ray, *command):
    return call_json(*EEGOPS, *command, "--ray", ray, env=RAY_ON_LOOPBACK)


def test_an_address_where_nothing_listens_is_refused(home):
    pytest.importorskip("ray")
    assert "ray start" in error_of("train", *MODEL, "--ray", f"127.0.0.1:{free_port()}")


def test_folds_and_detections_equal_the_local_ones(ray, mlflow_home):
    short_task(mlflow_home / "short")
    evaluate = "evaluate", *MODEL, "--folds", 2, *flags({"train.steps": 8})
    spread = on(ray, *evaluate)
    shutil.rmtree(mlflow_home / ".eegops" / "cache" / "windows")
    assert spread["folds"] == run_json(*evaluate)["folds"]

    make_bundle(mlflow_home / "model", scalp_task(mlflow_home / "scalp"))
    detect = "detect", "scalp", "--model", "model", "--trace"
    assert on(ray, *detect) == run_json(*detect) == call_json(*EEGOPS, *detect, "--jobs", 2)

    checks = {c["name"]: c for c in on(ray, "promote", "--bundle", "model")["checks"]}
    assert checks["same_scores"]["value"] == 0  # the stored scores were made in this process
    assert checks["noise"]["passed"]


def test_a_users_family_needs_none_of_its_files_on_the_workers(ray, mlflow_home):
    write_family(mlflow_home / "code")
    with (mlflow_home / "code/net.py").open("a") as file:
        # Once the command has read them, they are gone.
        file.write("import os, shutil\nshutil.rmtree(os.path.dirname(__file__))\n")
    train = "train", "--dataset", "simulated", *flags(TINY), "--trials", 1, "--model"
    spread = on(ray, *train, "code/net.py:Net")
    assert not (mlflow_home / "code").exists()
    local = run_json(*train, write_family(mlflow_home))
    assert weights(spread["model_uri"]) == weights(local["model_uri"])


def busy_workers():
    found = psutil.process_iter(["cmdline"])
    return [one for one in found if "ray::_call" in " ".join(one.info["cmdline"] or ())]


def test_a_team_shares_stores_and_a_search_outlives_a_worker_and_the_server(ray, home, tmp_path):
    short_task(home / "short")
    with postgresql() as base, mlflow_server(f"{base}/mlflow", tmp_path) as (url, server):
        storage = f"{base}/optuna"
        env = RAY_ON_LOOPBACK | {"MLFLOW_TRACKING_URI": url}
        train = *EEGOPS, "train", *MODEL, *QUICK, "--set", f"train.storage={storage}", "--ray", ray
        process = start(*train, "--trials", 6, env=env)
        while "trial 1:" not in (line := process.stderr.readline()):
            assert line, process.communicate()
        killed = []

        def kill_a_worker():
            for worker in busy_workers()[:1]:
                worker.kill()
                killed.append(worker)
            return killed

        wait_for(kill_a_worker, process)
        finish(process)
        trials = optuna.load_study(study_name=None, storage=storage).trials
        assert [(t.number, t.state.is_finished()) for t in trials] == [(n, True) for n in range(6)]
        query = {"experiment_ids": ["1"], "filter": "tags.`eegops.kind` = 'trial'"}
        logged = httpx.post(f"{url}/api/2.0/mlflow/runs/search", json=query, trust_env=False)
        assert len(logged.json()["runs"]) == 6
        assert not list(home.glob("*.db"))

        call_json(*EEGOPS, "promote", "--force", "--reason", "test", env=env)
        colleague = env | {"EEGOPS_HOME": str(tmp_path / "colleague")}
        (answer,) = call_json(*EEGOPS, "predict", "short/seizure00.npy", env=colleague)
        assert answer["label"] == "seizure"

        process = start(*train, "--trials", 8, env=env)
        while "trial 6:" not in (line := process.stderr.readline()):
            assert line, process.communicate()
        stop_process_tree(server)
        assert "The trained model is kept" in finish(process, exit_code=2)[1]
