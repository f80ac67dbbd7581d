import json
import subprocess
import sys

import mlflow
import numpy as np
import pytest
from mlflow.utils.proto_json_utils import parse_tf_serving_input

import eegops
from eegops.tracking.logged_model import source_archive
from eegops.tracking.runs import find_or_log_run
from tests.bundles import SCALP_CHANNELS, make_bundle, scalp_signal, scalp_task
from tests.gate.gate_steps import store
from tests.installing import install, new_environment
from tests.processes import call

ELSEWHERE = """
import importlib.util, json, pkgutil, sys, mlflow, numpy as np
assert importlib.util.find_spec("eegops") is None
model = mlflow.pyfunc.load_model(sys.argv[1])
model.predict(np.load("signals.npy"), {"rate_hz": 200.0, "channels": sys.argv[2:]}).to_json("out")
from eegops.dsp import steps
for name in steps._MODULES:
    steps.step_function(name)
import emd, pywt
"""
FROM_THE_ARCHIVE = """
import sys
sys.path.insert(0, sys.argv[1])
import numpy as np
from eegops.dsp import steps
from eegops.inference import detector
assert detector.__file__.startswith(sys.argv[1])
detector.Detector(sys.argv[2]).predict(np.load("signal.npy"), 200.0, sys.argv[3:])
for name in steps._MODULES:
    steps.step_function(name)
# These are installed here, but are not among a logged model's requirements.
assert not {"rich", "mne"} & set(sys.modules)
"""


def logged_folder(bundle):
    model = store().client.get_logged_model(find_or_log_run(store(), bundle).model_id)
    return mlflow.artifacts.download_artifacts(model.artifact_location)


def test_it_takes_any_number_type_and_no_other_shape(mlflow_home):
    bundle = make_bundle(mlflow_home / "model", scalp_task(mlflow_home / "scalp"), slope=1)
    before = list(sys.path)
    model = mlflow.pyfunc.load_model(logged_folder(bundle))
    assert sys.path == before
    signal = scalp_signal(8, (2, 6)).round()
    expected = eegops.load(bundle.folder).predict(signal, channels=SCALP_CHANNELS).probabilities
    posted = parse_tf_serving_input(
        {"inputs": [signal.tolist()]}, model.metadata.get_input_schema()
    )
    for signals in (posted, *(signal[None].astype(kind) for kind in ("f8", "f4", "i2"))):
        assert model.predict(signals).to_dict("records") == [expected]
    with pytest.raises(eegops.EegopsError, match=r"\(signals, channels, samples\)"):
        model.predict(signal)
    with pytest.raises(eegops.EegopsError, match="takes numbers"):
        model.predict(np.array(["scalp/p0.edf"]))


def test_the_stored_source_is_enough_to_predict(home):
    (home / "eegops.zip").write_bytes(source_archive())
    np.save("signal.npy", scalp_signal())
    arguments = home / "eegops.zip", eegops.load("pretrained").bundle.folder, *SCALP_CHANNELS
    subprocess.run([sys.executable, "-c", FROM_THE_ARCHIVE, *arguments], check=True)


@pytest.mark.slow
def test_it_loads_in_a_fresh_environment_from_what_is_logged(mlflow_home, tmp_path, monkeypatch):
    detector = eegops.load("pretrained")
    folder, signal = logged_folder(detector.bundle), scalp_signal()
    python = new_environment(tmp_path)
    install(python, "--requirement", f"{folder}/requirements.txt")
    monkeypatch.delenv("PYTHONPATH", raising=False)
    np.save("signals.npy", signal[None])
    call(python, "-c", ELSEWHERE, folder, *SCALP_CHANNELS)
    predicted = {
        name: rows["0"] for name, rows in json.loads((mlflow_home / "out").read_text()).items()
    }
    assert predicted == pytest.approx(detector.predict(signal, 200, SCALP_CHANNELS).probabilities)
