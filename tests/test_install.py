"""Into an empty environment outside the checkout, with no pins and no data."""

import pytest
import yaml

from eegops.workflows.serve import free_port, stop_process_tree
from examples.practice_recordings import write_night
from tests.installing import install, new_environment
from tests.processes import CHECKOUT, call, call_json, start
from tests.serving.services import client_of, eventually, request
from tests.tiny import flags

pytestmark = pytest.mark.slow


def wheel_for(python, folder):
    install(python, "hatchling")
    call(python, "-m", "hatchling", "build", "-t", "wheel", "-d", folder, cwd=CHECKOUT)
    return next(folder.glob("*.whl"))


def test_the_lowest_declared_versions_train_promote_and_serve(home, tmp_path, monkeypatch):
    python = new_environment(tmp_path)
    install(python, "--resolution", "lowest-direct", "--requirement", CHECKOUT / "pyproject.toml")
    install(python, "--no-deps", wheel_for(python, tmp_path))
    monkeypatch.delenv("PYTHONPATH", raising=False)
    env = {"PATH": f"{python.parent}:/usr/bin:/bin", "BENTOML_HOME": str(tmp_path / "bentoml")}
    assert "promote" in call("eegops", "--help", env=env)
    assert "--trials" in call("eegops", "train", "--help", env=env)
    budget = {"train.trials": 1, "train.steps": 20, "data.simulated.recordings_per_class": 6}
    call("eegops", "train", "--model", "p1dcnn", "--dataset", "simulated", *flags(budget), env=env)
    assert call_json("eegops", "promote", "--force", "--reason", "a test", env=env)["promoted"]
    process = start("eegops", "serve", "--port", port := free_port(), env=env)
    try:
        with client_of(f"http://127.0.0.1:{port}") as client:
            eventually(lambda: client.get("/readyz").is_success)
            assert client.post("/predict", json=request()).json()["model"]["version"] == 1
    finally:
        stop_process_tree(process)


def test_a_wheel_runs_the_demo_the_pipeline_and_the_service(home, tmp_path, monkeypatch):
    binaries = new_environment(tmp_path).parent
    install(binaries / "python", wheel_for(binaries / "python", tmp_path))
    (package,) = tmp_path.glob("venv/lib/*/site-packages/eegops")
    assert (package / "py.typed").is_file()

    monkeypatch.delenv("EEGOPS_HOME")
    monkeypatch.delenv("PYTHONPATH", raising=False)
    env = {"PATH": f"{binaries}:/usr/bin:/bin", "BENTOML_HOME": str(tmp_path / "bentoml")}
    options, data = {"cwd": home / "lab", "env": env}, {"simulated": {"recordings_per_class": 15}}
    call("eegops", "init", "lab", env=env)
    assert call("eegops", "--version", env=env).startswith("eegops 0.")
    gate = {"floors": {"sensitivity": 0.5}, "disturbances": {"max_drop": 0.5}}
    params = yaml.safe_load((home / "lab/params.yaml").read_text())
    params |= {"dataset": "simulated", "data": data, "families": ["p1dcnn"], "gate": gate}
    params |= {"train": {"trials": 1, "steps": 300}}
    (home / "lab/params.yaml").write_text(yaml.safe_dump(params))

    demo = call_json("eegops", "demo", *flags({"train.trials": 1}), **options)
    assert (demo["dataset"], demo["simulated"]) == ("simulated", True)
    assert (demo["name"], demo["version"]) == ("demo-simulated-AB-CD-E", 1)
    assert "Built the Bento" in call("dvc", "repro", **options)
    process = start("eegops", "serve", "--port", port := free_port(), **options)
    try:
        with client_of(f"http://127.0.0.1:{port}") as client:
            eventually(lambda: client.get("/readyz").is_success)
            answer = client.post("/predict", json=request()).json()
            assert answer["model"]["name"] == "simulated-AB-CD-E"
            assert client.get("/review").is_success
    finally:
        stop_process_tree(process)

    write_night(home / "ward/night.edf", 0)
    process = start("eegops", "review", "../ward", "--port", port := free_port(), **options)
    try:
        with client_of(f"http://127.0.0.1:{port}/review") as client:
            eventually(lambda: client.get("/app.js").is_success)
            listed = lambda: client.post("/api/recordings", json={}).json()  # noqa: E731
            eventually(lambda: listed()["recordings"][0]["search"] == "done")
    finally:
        stop_process_tree(process)

    if (CHECKOUT / ".git").exists():
        install(binaries / "python", "--reinstall-package", "eegops", f"git+{CHECKOUT.as_uri()}")
        assert (package / "_shipped" / "serving" / "service.py").is_file()
        assert call_json("eegops", "doctor", **options)["checks"][0]["result"] == "ok"
