"""A bare `bentoml serve` in the checkout, from before the first champion to a rollback."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from threading import Event

from eegops.settings import load_settings
from eegops.tracking.references import resolve_version
from eegops.tracking.store import open_store
from eegops.workflows.serve import free_port, stop_process_tree
from eegops.workspace import shipped
from tests.bundles import make_bundle, short_task
from tests.serving.services import (
    Service,
    client_of,
    eventually,
    listening_on,
    register,
    request,
)


@contextmanager
def bare_service(home):
    """Run `bentoml serve` with telemetry on. BentoML's debug switch logs it, and sends none."""
    port = free_port()
    variables = {name: value for name, value in os.environ.items() if "DO_NOT_TRACK" not in name}
    variables |= {"BENTOML_HOME": str(home / "bentoml"), "__BENTOML_DEBUG_USAGE": "true"}
    with (home / "log").open("w") as log:
        process = subprocess.Popen(
            [sys.executable, "-m", "bentoml", "serve", "--port", str(port)],
            cwd=shipped("bentofile.yaml").parent,
            env=variables | {"EEGOPS_POLL_S": "0.2"},
            stdout=log,
            stderr=log,
        )
    try:
        with client_of(url := f"http://127.0.0.1:{port}") as client:
            eventually(lambda: client.get("/livez").is_success)
            assert listening_on(process.pid, port) == {"127.0.0.1"}
            yield Service(url, client)
    finally:
        stop_process_tree(process)


@contextmanager
def under_load(url):
    """Keep two clients posting, and yield the list of their replies."""
    replies, done, body = [], Event(), request(seizure=True)

    def keep_posting():
        with client_of(url) as client:
            while not done.wait(0.01):
                replies.append(client.post("/predict", json=body))

    with ThreadPoolExecutor() as pool:
        clients = [pool.submit(keep_posting) for _ in range(2)]
        try:
            yield replies
        finally:
            done.set()
    for client in clients:
        client.result()


def test_it_follows_the_champion_with_no_failed_request(mlflow_home):
    task, store = short_task(mlflow_home / "short"), open_store(load_settings().workspace)
    bundles = [make_bundle(mlflow_home / f"b{slope}", task, slope=slope) for slope in (1, 2, 3)]
    versions = [register(store, bundle, "ours") for bundle in bundles]
    (resolve_version(store, versions[2]).bundle.folder / "unit.onnx").write_bytes(b"damaged")

    def promote(version, name="ours"):
        store.client.set_registered_model_alias(name, "champion", str(version))

    def wait_for(version):
        eventually(lambda: replies and replies[-1].json()["model"]["version"] == version)

    with bare_service(mlflow_home) as served:
        for reply in (served.client.get("/readyz"), served.client.post("/predict", json=request())):
            assert reply.status_code == 503
            assert "eegops promote" in reply.text
        promote(1)
        eventually(lambda: served.client.get("/readyz").is_success)
        promote(register(store, bundles[0], "another").version, "another")
        with under_load(served.url) as replies:
            wait_for(1)
            promote(2)
            wait_for(2)
            promote(3)
            eventually(lambda: served.metric("eegops_model_load_failing") == 1)
            assert served.client.get("/model").json()["version"] == 2
            promote(1)
            wait_for(1)
        eventually(lambda: served.metric("eegops_model_load_failing") == 0)

    assert {reply.status_code for reply in replies} == {200}
    predictions = {
        (r.json()["model"]["version"], r.json()["probabilities"]["seizure"]) for r in replies
    }
    (_, first), (_, second) = sorted(predictions)
    assert first < second
    log = (mlflow_home / "log").read_text()
    assert "The present model stays" in log
    assert "Tracking Payload" not in log
