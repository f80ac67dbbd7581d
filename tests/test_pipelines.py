"""The DVC pipelines of a new workspace, at tiny budgets."""

import json
import re
import shutil
from pathlib import Path

import pytest
import yaml

import eegops
from eegops.datasets.catalogue import open_dataset
from eegops.datasets.sources.scalp_simulator import write_scalp_recording
from eegops.datasets.splits import stored_split
from eegops.datasets.task import make_task
from eegops.settings import load_settings
from eegops.tracking.runs import model_runs
from eegops.tracking.store import open_store
from tests.datasets.sample_folders import contents
from tests.processes import EEGOPS, call, call_json

pytestmark = pytest.mark.slow

# These models train for seconds, and the pipeline is what is tested.
LENIENT = {"floors": {"sensitivity": 0, "specificity": 0}, "disturbances": {"max_drop": 1}}


@pytest.fixture
def workspace(home, monkeypatch):
    monkeypatch.delenv("EEGOPS_HOME")
    monkeypatch.setenv("BENTOML_HOME", str(home / "bentoml"))
    monkeypatch.setenv("DVC_SITE_CACHE_DIR", str(home / "dvc"))
    call(*EEGOPS, "init", "our lab")
    monkeypatch.chdir(home / "our lab")
    return home / "our lab"


def change(path, **values):
    path.write_text(yaml.safe_dump(yaml.safe_load(path.read_text()) | values))


def stages(*command, **options):
    return re.findall(r"Running stage '(?:.*:)?(.+?)'", call("dvc", *command, **options))


def commit():
    call("git", "add", "--all")
    call("git", "commit", "--message", "A version")


def runs_of(steps):
    runs = model_runs(open_store(load_settings().workspace))
    return [run for run in runs if run.params.get("steps") == steps]


def test_without_data_it_says_which_files_to_put_where(workspace):
    log = call("dvc", "repro", exit_code=255)
    assert "Z.zip" in log
    assert "EEGOPS_DATA_MIRROR" in log


def test_reruns_experiments_versions_and_a_fresh_clone(workspace, home):
    params, ending = workspace / "params.yaml", ["promote", "package"]
    data = {"simulated": {"recordings_per_class": 6}}
    change(params, dataset="simulated", data=data, train={"trials": 1, "steps": 100}, gate=LENIENT)
    change(params, families=["feature-ann"])
    training = ["train@feature-ann", "ensemble"]
    assert stages("repro") == ["fetch", "validate", "windows", *training, *ending]
    assert stages("repro") == ending
    commit()

    tried = stages("exp", "run", "--temp", "-S", "train.steps=20")
    assert tried == [*training, *ending]
    (kept,) = runs_of("20")
    assert eegops.load(kept.model_uri).manifest.family == "feature-ann"
    call("dvc", "exp", "apply", call("dvc", "exp", "list", "--name-only").split()[-1])
    assert "reports/ensemble/metrics.json" in call_json("dvc", "metrics", "diff")
    (model,) = call_json(*EEGOPS, "registry")
    assert len(model["versions"]) == 1
    call("git", "checkout", ".")
    call("dvc", "checkout", "--force")
    call("dvc", "remote", "add", "--default", "shelf", home / "shelf")
    call("dvc", "push")
    commit()

    change(params, data={"simulated": {"recordings_per_class": 7}})
    call("dvc", "repro", "fetch")
    assert call_json(*EEGOPS, "data", "fetch")["recordings"] == 35
    call("git", "checkout", ".")
    call("dvc", "checkout")
    assert call_json("dvc", "status", "fetch") == {}
    assert call_json(*EEGOPS, "data", "fetch")["recordings"] == 30

    call("git", "clone", ".", home / "clone")
    call("dvc", "pull", cwd=home / "clone")
    assert stages("repro", cwd=home / "clone") == ending
    assert json.loads((home / "clone/reports/promotion.json").read_text())["promoted"]


def test_the_scalp_pipeline_takes_a_folder_by_one_parameter(workspace, home):
    rows = ["file,patient,seizure_onset_s,seizure_offset_s"]
    for n in range(5):
        write_scalp_recording(home / f"clinic/p{n}.edf", 120, [eegops.Event(50, 40)], patient=n)
        rows.append(f"p{n}.edf,p{n},50,90")
    (home / "clinic/manifest.csv").write_text("\n".join(rows))
    params = workspace / "pipelines/scalp/params.yaml"
    change(params, families=["ictalnet"], train={"trials": 1, "steps": 100}, gate=LENIENT)
    change(params, dataset=str(home / "clinic"))
    call("dvc", "repro", "pipelines/scalp/dvc.yaml")
    (found,) = call_json(*EEGOPS, "detect", home / "clinic" / "p0.edf")
    assert len(found["events"]) == 1
    assert stages("repro", "pipelines/scalp/dvc.yaml") == ["fetch", "promote", "package"]
    (features,) = workspace.glob("pipelines/scalp/data/windows/*/*/features.npy")
    alike = [p for p in workspace.rglob("*") if p.stat().st_size == features.stat().st_size]
    assert len(alike) == 3
    assert len({path.stat().st_ino for path in alike}) == 1
    call("dvc", "checkout")
    assert "pipelines/scalp/reports/ictalnet/roc.csv" in call_json("dvc", "plots", "show")["data"]


def test_a_queued_experiment_logs_into_the_workspace(workspace):
    data = {"simulated": {"recordings_per_class": 6}}
    change(workspace / "params.yaml", dataset="simulated", data=data, families=["feature-ann"])
    change(workspace / "params.yaml", models={"feature-ann": {"features": "paper"}})
    commit()
    budget = "-S", "train.trials=1", "-S", "train.steps=30"
    call("dvc", "exp", "run", "train", "--queue", *budget)
    call("dvc", "exp", "run", "--run-all")
    (kept,) = runs_of("30")
    assert eegops.load(kept.model_uri).manifest.family == "feature-ann"


def simulate(params, recordings_per_class):
    change(params, data={"simulated": {"recordings_per_class": recordings_per_class}})


def stored_sets(folder):
    (path,) = folder.glob("data/splits/simulated/*.json")
    return json.loads(path.read_text())["sides"]


def sets_now():
    settings = load_settings()
    task = make_task(open_dataset("simulated", settings))
    return stored_split(task, settings.split, settings.workspace).assignment


@pytest.mark.parametrize("how", [[], ["--temp"], ["--queue"]], ids=["in place", "temp", "queue"])
def test_an_experiment_moves_no_group_and_loses_no_split(workspace, how):
    """In the pipeline of earlier releases, in which DVC checks the splits out."""
    params, pipeline = workspace / "params.yaml", yaml.safe_load(Path("dvc.yaml").read_text())
    windows = pipeline["stages"]["windows"]
    del windows["outs"][1]["data/splits/${dataset}"]["cache"], windows["deps"]
    change(workspace / "dvc.yaml", stages={"windows": windows | {"cmd": "eegops data windows"}})
    Path(".gitignore").write_text(Path(".gitignore").read_text() + "/data/\n")
    change(params, dataset="simulated", families=["p1dcnn"])
    for count in (3, 5):
        simulate(params, count)
        before = sets_now()
    commit()

    grow = "-S", "data.simulated.recordings_per_class=6"
    call("dvc", "exp", "run", "windows", "--name", "grown", *grow, *how)
    if how == ["--queue"]:
        call("dvc", "exp", "run", "--run-all")
    call("dvc", "exp", "apply", "grown")
    tried = stored_sets(workspace)
    assert len(tried) == 30
    assert before.items() < tried.items()
    shutil.rmtree(workspace / "data/splits")
    simulate(params, 8)
    assert tried.items() < sets_now().items()


def test_after_training_by_hand_a_checkout_works_and_a_clone_has_the_sets(
    workspace, home, monkeypatch
):
    params = workspace / "params.yaml"
    change(params, dataset="simulated", families=["p1dcnn"], train={"trials": 1, "steps": 10})
    simulate(params, 3)
    sets_now()
    simulate(params, 5)
    call(*EEGOPS, "train", "--model", "p1dcnn")
    ours, made = stored_sets(workspace), contents(workspace / "data")
    call("dvc", "checkout")
    assert made.items() <= contents(workspace / "data").items()

    call("dvc", "remote", "add", "--default", "shelf", home / "shelf")
    call("dvc", "push")
    commit()
    call("git", "clone", ".", clone := home / "clone")
    call("dvc", "pull", cwd=clone)
    monkeypatch.chdir(clone)
    assert sets_now() == ours
    assert stages("repro", "--dry", "validate") == ["fetch", "validate"]


def test_fewer_simulated_patients_make_the_later_stages_stale(workspace):
    params, target = workspace / "pipelines/scalp/params.yaml", "pipelines/scalp/dvc.yaml"
    data = {"simulated": {"patients": 4, "hours": 0.07}}
    change(params, data=data)
    assert stages("repro", f"{target}:validate") == ["fetch", "validate"]
    change(params, data=data | {"limits": ["Words for the card."]})
    assert stages("repro", f"{target}:validate") == ["fetch"]
    change(params, data=data | {"patients": ["sim01", "sim02", "sim03"]})
    call("dvc", "repro", f"{target}:fetch")
    (reason,) = call_json("dvc", "status", f"{target}:validate")[f"{target}:validate"]
    assert reason == {"changed deps": {"pipelines/scalp/data/recordings.json": "modified"}}


def test_the_papers_pipeline_writes_a_report_and_resumes(workspace):
    only = '--quick --steps 20 --dataset simulated --only "8: A-E"'
    params = workspace / "pipelines/papers/params.yaml"
    change(params, papers={"ullah": only}, data={"simulated": {"recordings_per_class": 6}})
    assert "Fold 2 of 2" in call("dvc", "repro", "pipelines/papers/dvc.yaml")
    folder = workspace / "pipelines/papers/reports/ullah"
    table = (folder / "results.csv").read_text()
    assert "simulated EEG" in (folder / "report.html").read_text()
    assert "Fold" not in call("dvc", "repro", "--force", "pipelines/papers/dvc.yaml")
    assert (folder / "results.csv").read_text() == table
