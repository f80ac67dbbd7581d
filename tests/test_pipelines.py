"""The DVC pipelines of a new workspace, at tiny budgets."""

import json
import re

import pytest
import yaml

from tests.bundles import scalp_task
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

    tried = stages("exp", "run", "-S", "train.steps=20")
    assert tried == [*training, *ending]
    assert "reports/ensemble/metrics.json" in call_json("dvc", "metrics", "diff")
    (model,) = call_json(*EEGOPS, "registry")
    assert len(model["versions"]) == 1
    call("git", "checkout", ".")
    call("dvc", "checkout", "--force", "dvc.yaml")
    call("dvc", "remote", "add", "--default", "shelf", home / "shelf")
    call("dvc", "push")
    commit()

    change(params, data={"simulated": {"recordings_per_class": 7}})
    call("dvc", "repro", "fetch")
    assert call_json(*EEGOPS, "data", "fetch")["recordings"] == 35
    call("git", "checkout", ".")
    call("dvc", "checkout", "dvc.yaml")
    assert call_json("dvc", "status", "fetch") == {}
    assert call_json(*EEGOPS, "data", "fetch")["recordings"] == 30

    call("git", "clone", ".", home / "clone")
    call("dvc", "pull", "dvc.yaml", cwd=home / "clone")
    assert stages("repro", cwd=home / "clone") == ending
    assert json.loads((home / "clone/reports/promotion.json").read_text())["promoted"]


def test_the_scalp_pipeline_takes_a_folder_by_one_parameter(workspace, home):
    scalp_task(home / "clinic")
    params = workspace / "pipelines/scalp/params.yaml"
    change(params, families=["ictalnet"], train={"trials": 1, "steps": 100}, gate=LENIENT)
    change(params, dataset=str(home / "clinic"))
    call("dvc", "repro", "pipelines/scalp/dvc.yaml")
    (found,) = call_json(*EEGOPS, "detect", home / "clinic" / "p0.edf")
    assert len(found["events"]) == 1
    assert stages("repro", "pipelines/scalp/dvc.yaml") == ["fetch", "promote", "package"]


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
