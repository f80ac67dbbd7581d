"""Promotions in real processes: two at once, killed, and under DVC."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from eegops.inference.detector import Detector
from eegops.tracking.references import resolve
from tests.bundles import make_bundle, short_task
from tests.commands import run_json
from tests.gate.gate_steps import deeds, promote, registry, store

pytestmark = pytest.mark.slow

COMMAND = "from eegops.cli.app import main; main()"
# The real command, which kills itself once a method of MLflow's client has returned so often.
KILLED_COMMAND = f"""
import os, signal, sys
import eegops
from mlflow import MlflowClient

method, left = sys.argv.pop(1), int(sys.argv.pop(1))
real = getattr(MlflowClient, method)

def then_die(*arguments, **options):
    global left
    result = real(*arguments, **options)
    if not (left := left - 1):
        os.kill(os.getpid(), signal.SIGKILL)
    return result

setattr(MlflowClient, method, then_die)
{COMMAND}
"""


def kill_after(method, calls, *arguments):
    words = [sys.executable, "-c", KILLED_COMMAND, method, str(calls), *map(str, arguments)]
    assert subprocess.run(words, check=False).returncode == -signal.SIGKILL


def bundles(home, count):
    task = short_task(home / "short")
    return [make_bundle(home / f"model{n}", task, slope=n + 1) for n in range(count)]


def test_two_promotions_at_once_in_a_new_workspace_take_turns(home):
    processes = [
        subprocess.Popen(
            [sys.executable, "-c", COMMAND, "promote", "--bundle", bundle.folder, "--json"],
            stdout=subprocess.PIPE,
        )
        for bundle in bundles(home, 2)
    ]
    results = [json.loads(process.communicate()[0]) for process in processes]
    assert sorted((r["version"], r["promoted"]) for r in results) == [(1, True), (2, True)]
    assert [record["previous"] for record in registry()["history"]] == [None, 1]
    assert Detector(resolve().bundle).classes == ("background", "seizure")


@pytest.mark.parametrize(
    ("method", "calls", "champion"),
    [
        ("log_model_artifacts", 1, 1),
        ("create_model_version", 1, 1),
        ("set_model_version_tag", 3, 1),
        ("set_registered_model_tag", 1, 1),
        ("set_registered_model_alias", 1, 2),
    ],
)
def test_a_killed_promotion_is_finished_by_running_it_again(mlflow_home, method, calls, champion):
    old, new = bundles(mlflow_home, 2)
    promote(old)
    kill_after(method, calls, "promote", "--bundle", new.folder)
    assert Detector(resolve().bundle).manifest == (old, new)[champion - 1].manifest

    result = promote(new)
    assert (result["promoted"], result["version"], resolve().version) == (True, 2, 2)
    assert len(result["checks"]) == len(registry()["versions"][0]["checks"])
    assert [r["version"] for r in registry()["history"] if r["state"] == "done"] == [1, 2]
    client = store().client
    experiments = [experiment.experiment_id for experiment in client.search_experiments()]
    assert not client.search_runs(experiments, "status = 'RUNNING'")
    assert run_json("rollback")["version"] == 1


@pytest.mark.parametrize("method", ["set_registered_model_tag", "set_registered_model_alias"])
def test_a_killed_rollback_goes_back_one_step_when_run_again(mlflow_home, method):
    for bundle in bundles(mlflow_home, 3):
        promote(bundle)
    kill_after(method, 1, "rollback")
    assert Detector(resolve().bundle).classes == ("background", "seizure")
    assert run_json("rollback")["version"] == resolve().version == 2
    assert run_json("rollback")["version"] == 1


def test_dvc_repro_promotes_and_dvc_exp_run_does_not(mlflow_home):
    (bundle,) = bundles(mlflow_home, 1)
    tools = Path(sys.executable).parent
    environment = os.environ | {"PATH": f"{tools}{os.pathsep}{os.environ['PATH']}"}
    command = f"eegops promote --bundle {bundle.folder.name} --pipeline --report report.json"
    stage = {"cmd": command, "always_changed": True, "outs": [{"report.json": {"cache": False}}]}
    (mlflow_home / "dvc.yaml").write_text(json.dumps({"stages": {"promote": stage}}))

    def shell(*lines):
        for line in lines:
            subprocess.run(line.split(), env=environment, check=True)

    shell("git init -q", "git config user.name test", "git config user.email test@localhost")
    shell("dvc init -q", "git add dvc.yaml", "git commit -qm start", "dvc exp run")
    assert json.loads((mlflow_home / "report.json").read_text())["outcome"] == "skipped"
    assert run_json("registry") == []
    shell("dvc repro")
    assert deeds() == [("promoted", 1)]
