"""Kills, crowds, full disks and moves, with real processes. The gate's are in `registry/`."""

import hashlib
import os
import shutil
import signal
import sqlite3
import subprocess
from contextlib import closing, suppress

import pytest

import eegops
from eegops.settings import load_settings
from eegops.tracking.store import open_store, search_all
from eegops.workflows.serve import free_port
from tests.bundles import make_bundle, short_task, wave
from tests.commands import run_json
from tests.datasets.file_server import serving
from tests.gate.test_promotion_faults import kill_after
from tests.processes import EEGOPS, call, call_json, finish, start, wait_for
from tests.tiny import SCALP, flags

pytestmark = pytest.mark.slow

TRAIN = "train", "--model", "feature-ann", "--dataset", "./short"
QUICK = flags({"train.steps": 300, "models.feature-ann.features": "paper"})


def finished_trials(home):
    query = "SELECT number, datetime_complete FROM trials WHERE state IN ('COMPLETE', 'PRUNED')"
    address = f"{(home / 'optuna.db').as_uri()}?mode=ro"
    with suppress(sqlite3.Error), closing(sqlite3.connect(address, uri=True)) as database:
        return dict(database.execute(query))
    return {}


def statuses(kind):
    client = open_store(load_settings().workspace).client
    experiments = [found.experiment_id for found in search_all(client.search_experiments)]
    runs = search_all(client.search_runs, experiments, f"tags.`eegops.kind` = '{kind}'")
    return sorted(run.info.status for run in runs)


def kill(process):
    process.kill()
    process.communicate()


def test_a_killed_download_resumes(home, monkeypatch):
    recording = os.urandom(3_000_000)
    summary = b"File Name: chb01_01.edf\nNumber of Seizures in File: 0\n"
    files = {"chb01/chb01-summary.txt": summary, "chb01/chb01_01.edf": recording}
    sums = "".join(f"{hashlib.sha256(body).hexdigest()} {name}\n" for name, body in files.items())
    with serving(monkeypatch) as server:
        for name, body in {"SHA256SUMS.txt": sums.encode(), **files}.items():
            server.files[f"/chbmit/1.0.0/{name}"] = body
        server.fault_of["/chbmit/1.0.0/chb01/chb01_01.edf"] = "hang"
        process = start(*EEGOPS, "data", "fetch", "chbmit")

        def partly_there():
            with suppress(OSError):
                return any(p.stat().st_size > 500_000 for p in home.rglob("*") if p.is_file())

        wait_for(partly_there, process)
        kill(process)
        assert not list(home.glob("data/raw/**/*.edf"))
        assert call_json(*EEGOPS, "data", "fetch", "chbmit")["recordings"] == 1
    assert (home / "data/raw/chbmit/chb01/chb01_01.edf").read_bytes() == recording
    assert dict(server.requests)["/chbmit/1.0.0/chb01/chb01_01.edf"].startswith("bytes=")


def test_half_built_windows_are_not_taken_for_whole_and_are_cleared_away(home):
    command = "data", "windows", "simulated-scalp", *flags(SCALP, {"families": "[ictalnet]"})
    process = start(*EEGOPS, *command)
    wait_for(lambda: list(home.glob(".eegops/cache/windows/.draft-*/features.npy")), process)
    kill(process)
    assert run_json(*command)["families"] == ["ictalnet"]
    assert len(list(home.glob("data/windows/*/*/index.json"))) == 2
    assert not list(home.rglob(".draft-*"))


def test_a_search_outlives_ctrl_c_and_kills_and_redoes_no_trial(mlflow_home):
    short_task(mlflow_home / "short")
    command, earlier = (*TRAIN, *QUICK, "--trials", 12), {}
    for stop in (signal.SIGINT, signal.SIGKILL):
        process = start(*EEGOPS, *command)
        wait_for(lambda: len(finished_trials(mlflow_home)) > len(earlier), process)  # noqa: B023
        process.send_signal(stop)
        log = finish(process, 130 if stop == signal.SIGINT else -stop)[1]
        assert ("Interrupted" in log) == (stop == signal.SIGINT)
        earlier = finished_trials(mlflow_home)
    assert len(earlier) < 12
    kill_after("log_model_artifacts", 1, *command)
    before = finished_trials(mlflow_home)
    assert earlier.items() <= before.items()

    run = run_json(*command)
    assert finished_trials(mlflow_home) == before
    assert statuses("train") == ["FINISHED", "KILLED", "KILLED", "KILLED"]
    assert statuses("trial").count("FINISHED") == len(before) == 12
    assert "RUNNING" not in statuses("trial")
    assert [row["run_id"] for row in run_json("compare", "--dataset", "./short")] == [run["run_id"]]


def test_two_trainings_at_once_in_a_new_workspace(home):
    short_task(home / "short")
    shutil.rmtree(home / "data")
    for process in [start(*EEGOPS, *TRAIN, *QUICK, "--trials", 1, "--seed", n) for n in (0, 1)]:
        log = finish(process)[1]
        assert not any(noise in log for noise in ("WARNING", "INFO", "tensorflow", "UserWarning"))
    rows = run_json("compare", "--dataset", "./short")
    assert (len(rows), len({row["split_sha256"] for row in rows})) == (2, 1)


def test_a_killed_packaging_is_finished_by_running_it_again(home):
    make_bundle(home / "model", short_task(home / "short"))
    command, env = (*EEGOPS, "package", "--model", "model"), {"BENTOML_HOME": str(home / "b")}
    process = start(*command, env=env, start_new_session=True)
    wait_for(lambda: list(home.glob("b/models/*/*")), process)
    os.killpg(process.pid, signal.SIGKILL)
    process.communicate()
    assert not call_json(*command, env=env)["reused"]
    assert call_json(*command, env=env)["reused"]


def on_own_disk(options, folder, *command):
    """Run with a small file system of its own on `folder`, which no other process sees."""
    folder.mkdir(exist_ok=True)
    mount = "unshare", "--mount", "--map-root-user", "sh", "-c"
    script = f'mount -t tmpfs -o {options} tmpfs "$0" && exec "$@"'
    if not shutil.which("unshare") or subprocess.run([*mount, script, folder, "true"]).returncode:
        pytest.skip("needs mount namespaces, for a disk that is really full or read-only")
    return *mount, script, folder, *command


@pytest.mark.parametrize(("options", "cause"), [("size=200k", "space"), ("ro", "Read-only")])
def test_a_full_or_read_only_workspace_gets_one_message(home, options, cause):
    short_task(home / "short")
    train = "train", "--model", "p1dcnn", "--dataset", home / "short"
    command = on_own_disk(options, home / "disk", *EEGOPS, *train)
    log = call(*command, env={"EEGOPS_HOME": str(home / "disk")}, exit_code=2)
    assert cause in log.splitlines()[-1] or "Make room" in log.splitlines()[-1]


def test_a_model_is_kept_when_mlflow_fails_at_the_end(mlflow_home):
    short_task(mlflow_home / "short")
    (mlflow_home / "mlruns").mkdir()
    command = on_own_disk("size=4k", mlflow_home / "mlruns", *EEGOPS, *TRAIN, *QUICK, "--trials", 1)
    assert "The trained model is kept" in call(*command, exit_code=2)
    (kept,) = mlflow_home.glob("bundles/unlogged-*")
    assert run_json("promote", "--bundle", kept, "--force", "--reason", "test")["promoted"]


def test_an_unreachable_server_is_named_before_any_training(home):
    short_task(home / "short")
    env = {"MLFLOW_TRACKING_URI": f"http://127.0.0.1:{free_port()}"}
    assert "Check MLFLOW_TRACKING_URI" in call(*EEGOPS, *TRAIN, env=env, exit_code=2)
    assert not (home / "optuna.db").exists()


def test_a_workspace_moves_to_a_path_with_spaces_and_accents(home, monkeypatch):
    def enter(folder):
        monkeypatch.setenv("EEGOPS_HOME", str(folder))
        monkeypatch.chdir(folder)

    (first := home / "données 1").mkdir()
    enter(first)
    short_task(first / "short")
    call(*EEGOPS, *TRAIN, *QUICK, "--trials", 1)
    call(*EEGOPS, "promote", "--force", "--reason", "test")
    trials, expected = finished_trials(first), eegops.load().predict(wave(True))
    enter(moved := first.rename(home / "épilepsie (copie) 100%"))
    assert eegops.load().predict(wave(True)) == expected
    call(*EEGOPS, *TRAIN, *QUICK, "--trials", 2)
    assert call_json(*EEGOPS, "promote", "--force", "--reason", "test")["promoted"]
    assert len(trials) == 1
    assert (moved / "mlruns").is_dir()
    assert [path.name for path in home.iterdir()] == [moved.name]
