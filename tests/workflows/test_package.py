import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from eegops.inference.detector import Detector
from eegops.recordings.formats.edf_writer import write_edf
from eegops.settings import load_settings
from eegops.tracking.store import open_store
from eegops.workflows.serve import free_port, stop_process_tree
from eegops.workspace import shipped
from tests.bundles import RATE_HZ, make_bundle, make_ensemble, short_task, wave
from tests.commands import error_of, run_json
from tests.serving.services import client_of, eventually, listening_on, register, request

EEGOPS = (sys.executable, "-c", "from eegops.cli.app import main; main()")


@pytest.fixture(autouse=True)
def bentoml_home(home, monkeypatch):
    monkeypatch.setenv("BENTOML_HOME", str(home / "bentoml"))
    monkeypatch.delenv("DVC_EXP_NAME", raising=False)


@pytest.fixture
def champion(mlflow_home):
    task, store = short_task(mlflow_home / "short"), open_store(load_settings().workspace)
    members = [make_bundle(mlflow_home / f"b{slope}", task, slope=slope) for slope in (1, 2)]
    bundle = make_ensemble(mlflow_home / "ensemble", task, members)
    version = register(store, bundle, "ours").version
    store.client.set_registered_model_alias("ours", "champion", version)
    return bundle


def output_of(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout if "--json" in command else done.stdout + done.stderr


def package(*arguments):
    """In a process of its own, since BentoML reads BENTOML_HOME only once."""
    return json.loads(output_of(*EEGOPS, "package", *arguments, "--json"))


def test_an_experiment_packages_nothing(home, monkeypatch):
    monkeypatch.setenv("DVC_EXP_NAME", "trial")
    assert run_json("package", "--pipeline") == {"packaged": False}
    assert not list(home.iterdir())


def test_bad_usage():
    assert "eegops promote" in error_of("package")
    assert ".bento" in error_of("package", "--out", "params.yaml")
    assert "Leave out" in error_of("package", "--model", "bundle", "--task", "A-E")


def test_a_pipeline_packages_no_other_champion_than_its_own(champion):
    assert "models:/bonn-AB-CD-E@champion" in error_of("package", "--pipeline")


@pytest.mark.slow
def test_a_whole_bento_is_reused_and_a_broken_one_is_not(champion):
    first, second = package(), package()
    assert (first["reused"], second) == (False, first | {"reused": True})
    lost = Path(first["path"], "src/eegops/inference/detector.py")
    lost.unlink()
    assert package() == first
    assert lost.is_file()
    assert package("--model", "b1")["tag"] != first["tag"]


@pytest.mark.slow
def test_a_bare_bentoml_build_holds_the_champion_and_sends_nothing(champion, home):
    variables = {name: value for name, value in os.environ.items() if "DO_NOT_TRACK" not in name}
    variables["__BENTOML_DEBUG_USAGE"] = "true"
    checkout = shipped("bentofile.yaml").parent
    if any(part.startswith(".") for part in checkout.parts):
        pytest.skip("BentoML builds nothing below a hidden folder")
    log = output_of(sys.executable, "-m", "bentoml", "build", cwd=checkout, env=variables)
    assert "Tracking Payload" not in log
    (source,) = home.glob("bentoml/bentos/eegops/*/src")
    assert {path.name for path in source.iterdir()} == {"bentofile.yaml", "eegops", "serving"}
    (bundle,) = home.glob("bentoml/models/eegops-bundle/*/bundle")
    assert Detector(bundle).manifest.digest == champion.manifest.digest
    dockerfile = (source.parent / "env/docker/Dockerfile").read_text()
    assert "BENTOML_HOST=0.0.0.0" in dockerfile.replace('"', "")


@pytest.mark.slow
def test_an_exported_bento_gives_the_same_predictions_elsewhere(champion, home, tmp_path):
    built = package("--out", tmp_path / "ours.bento")
    uv, python = (sys.executable, "-m", "uv"), tmp_path / "venv/bin/python"
    output_of(*uv, "venv", tmp_path / "venv", "--python", sys.executable)
    requirements = Path(built["path"], "env/python/requirements.txt")
    install = [*uv, "pip", "install", "--python", python, "--requirement", requirements]
    done = subprocess.run(install, capture_output=True, text=True)
    if done.returncode and "Failed to fetch" in done.stderr:
        pytest.skip("needs a package index")
    assert done.returncode == 0, done.stderr
    installed = output_of(*uv, "pip", "freeze", "--python", python)
    assert not any(name in installed for name in ("tensorflow", "keras", "mlflow", "eegops"))

    elsewhere = {"BENTOML_HOME": str(tmp_path / "bentoml"), "BENTOML_DO_NOT_TRACK": "true"}
    options = {"cwd": tmp_path, "env": elsewhere | {"PATH": os.defpath}}
    output_of(python, "-m", "bentoml", "import", tmp_path / "ours.bento", **options)
    # Every front end must find its libraries there, not just this bundle's.
    (source,) = tmp_path.glob("bentoml/bentos/eegops/*/src")
    steps = "from eegops.dsp import steps; [steps.step_function(name) for name in steps._MODULES]"
    output_of(python, "-c", f"{steps}; import emd, pywt", **options | {"cwd": source})
    write_edf(tmp_path / "a.edf", [wave(True)[None]], ["EEG"], RATE_HZ)
    detector, port = Detector(champion), free_port()
    expected = detector.predict(wave(True), RATE_HZ), detector.detect(tmp_path / "a.edf")
    serve = [python, "-m", "bentoml", "serve", built["tag"], "--port", str(port)]
    process = subprocess.Popen(serve, **options)
    try:
        with client_of(f"http://127.0.0.1:{port}") as client:
            eventually(lambda: client.get("/readyz").is_success)
            assert listening_on(process.pid, port) == {"127.0.0.1"}
            predicted = client.post("/predict", json=request(seizure=True)).json()
            detected = client.post("/detect", files={"file": (tmp_path / "a.edf").read_bytes()})
            assert client.get("/review").is_success
    finally:
        stop_process_tree(process)
    assert predicted["probabilities"] == expected[0].probabilities
    assert (predicted["model"]["name"], predicted["model"]["version"]) == ("ours", 1)
    assert detected.json()["events"] == expected[1].events_json() != []
