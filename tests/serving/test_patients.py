"""A running service applies a patient's own decision, and follows a rollback to `pretrained`."""

import eegops
from tests.bundles import RATE_HZ, SCALP_CHANNELS, make_bundle, scalp_task
from tests.commands import run_json
from tests.serving.services import ask, eventually, service
from tests.workflows.test_calibrate import SLOPE, write_folder


def test_a_patients_decision_and_a_rollback_reach_the_service(mlflow_home):
    make_bundle(mlflow_home / "model", scalp_task(mlflow_home / "scalp"), slope=SLOPE)
    run_json("promote", "--bundle", "model")
    write_folder(mlflow_home / "ward", [("ann", 80, {}, {60: 45})])
    upload = {"file": (mlflow_home / "ward/r0.edf").read_bytes()}
    with service("scalp-seizure", poll_s=0.2) as served:

        def detect(**query):
            return served.client.post("/detect", params=query, files=upload).json()

        assert "no calibration for the patient" in detect(patient="ann")["error"]
        threshold = eegops.calibrate("scalp-seizure", "ward", patient="ann").decision["threshold"]
        plain, own = detect(), detect(patient="ann")
        assert (len(plain["events"]), len(plain["candidates"])) == (0, 1)
        assert (len(own["events"]), own["threshold"]) == (1, threshold)
        with served.stream() as socket:
            ready = ask(socket, {"rate_hz": RATE_HZ, "channels": SCALP_CHANNELS, "patient": "ann"})
            assert (ready["threshold"], ready["model"]) == (threshold, own["model"])
            assert ask(socket, {"end": True})["model"] == own["model"]

        run_json("rollback")
        eventually(lambda: served.client.get("/model").json()["name"] == "pretrained")
