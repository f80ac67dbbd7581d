"""One service with a single-channel model and a token: /predict, access control and the pages."""

import json
import pickle
import socket
from urllib.parse import urlsplit

import numpy as np
import psutil
import pytest
from websockets.exceptions import InvalidStatus

from eegops.inference.detector import Detector
from tests.bundles import RATE_HZ, make_bundle, short_task, wave
from tests.commands import error_of, run_json
from tests.serving.services import ask, client_of, own_workspace, request, service

TOKEN = "a-token-for-tests"
JSON = {"Content-Type": "application/json"}
MAX_BYTES = 500_000


@pytest.fixture(scope="module")
def bundle(tmp_path_factory):
    with own_workspace(tmp_path_factory.mktemp("a café")) as folder:
        return make_bundle(folder / "bundle", short_task(folder / "short"), slope=1.0)


@pytest.fixture(scope="module")
def served(bundle):
    with (
        own_workspace(bundle.folder.parent),
        service("bundle", api_token=TOKEN, max_json_bytes=MAX_BYTES, max_signal_s=100) as running,
    ):
        yield running


@pytest.mark.parametrize("seizure", [False, True])
def test_it_predicts_as_the_detector_does(served, bundle, seizure):
    reply = served.client.post("/predict", json=request(seizure)).json()
    expected = Detector(bundle).predict(wave(seizure), RATE_HZ)
    assert reply["label"] == ("seizure" if seizure else "background")
    assert reply["probabilities"] == expected.probabilities
    assert reply["model"] == {
        "name": bundle.manifest.registered_name,
        "version": None,
        "digest": bundle.manifest.digest,
        "family": "logistic",
        "simulated": True,
    }


@pytest.mark.parametrize(
    ("body", "status", "cause"),
    [
        ("", 400, "Invalid JSON"),
        (b"\xff\xfe{", 400, "Invalid JSON"),
        ("[1]", 400, "object"),
        ('{"rate_hz": 200}', 400, "signal: Field required"),
        ('{"signal": [1]}', 400, "rate_hz: Field required"),
        ('{"signal": [], "rate_hz": 200}', 400, "empty"),
        ('{"signal": [[]], "rate_hz": 200}', 400, "empty"),
        ('{"signal": [1, 2], "rate_hz": 200}', 400, "too short"),
        ('{"signal": [1, NaN], "rate_hz": 200}', 400, "Sample 2"),
        ('{"signal": [1, 1e999], "rate_hz": 200}', 400, "Sample 2"),
        ('{"signal": [1, %s], "rate_hz": 200}' % ("9" * 400), 400, "Sample 2"),
        ('{"signal": [1, "2"], "rate_hz": 200}', 400, "signal[1]"),
        ('{"signal": [1, true], "rate_hz": 200}', 400, "signal[1]"),
        ('{"signal": [[1, null]], "rate_hz": 200}', 400, "signal[0][1]"),
        ('{"signal": [[1, 2], [3]], "rate_hz": 200}', 400, "differ in length"),
        ('{"signal": "recording.edf", "rate_hz": 200}', 400, "signal: Input should be"),
        ('{"signal": %s}' % ("[" * 100_000), 400, "recursion"),
        ('{"signal": [1], "rate_hz": NaN}', 400, "rate_hz"),
        ('{"signal": [1], "rate_hz": "200"}', 400, "rate_hz"),
        ('{"signal": [1], "rate_hz": 1e-300}', 400, "sampling rate"),
        ('{"signal": [1, 2], "rate_hz": 1}', 400, "too slow"),
        ('{"signal": [1, 2], "rate_hz": 0.001}', 413, "EEGOPS_MAX_SIGNAL_S"),
        ('{"signal": [1], "rate_hz": 200, "channels": ["a", "b"]}', 400, "2 channel name"),
        ('{"signal": [1], "rate_hz": 200, "channels": ["\\ud800"]}', 400, "Invalid JSON"),
        ('{"signal": [1], "rate_hz": 200, "model": "other"}', 400, "model: Extra"),
        (" " * (MAX_BYTES + 1), 413, "EEGOPS_MAX_JSON_BYTES"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_bad_input_is_refused_with_its_cause(served, body, status, cause):
    reply = served.client.post("/predict", content=body, headers=JSON)
    assert reply.status_code == status
    assert cause in reply.json()["error"]
    assert " --" not in reply.json()["error"]
    assert reply.json()["model"]["family"] == "logistic"


def test_a_body_of_no_stated_length_is_limited_too(served):
    chunks = (b" " * 100_000 for _ in range(6))
    assert served.client.post("/predict", content=chunks, headers=JSON).status_code == 413


def test_an_upload_over_4_gib_is_refused_before_it_is_sent(served):
    address = urlsplit(served.url)
    with socket.create_connection((address.hostname, address.port), 30) as connection:
        connection.sendall(
            f"POST /detect HTTP/1.1\r\nHost: here\r\nAuthorization: Bearer {TOKEN}\r\n"
            "Content-Type: multipart/form-data; boundary=b\r\n"
            f"Content-Length: {4 * 2**30 + 1}\r\n\r\n".encode()
        )
        assert connection.recv(12) == b"HTTP/1.1 413"


@pytest.mark.parametrize("route", ["/predict", "/detect"])
def test_pickles_are_not_taken(served, route):
    headers = {"Content-Type": "application/vnd.bentoml+pickle"}
    reply = served.client.post(route, content=pickle.dumps(request()), headers=headers)
    assert reply.status_code == 415


@pytest.mark.parametrize("authorization", [None, "Bearer wrong", TOKEN, "Bearer é".encode()])
def test_all_but_health_and_the_review_page_need_the_token(served, authorization):
    with client_of(served.url, authorization and {"Authorization": authorization}) as client:
        for path in ("/", "/docs.json", "/schema.json", "/metrics", "/model", "/drift"):
            assert client.get(path).status_code == 401
            assert served.client.get(path).status_code == 200
        for path in ("/predict", "/detect", "/review/api/about", "/review/api/upload"):
            assert client.post(path, json=request()).status_code == 401
        for path in ("/livez", "/healthz", "/readyz", "/review", "/review/app.js"):
            assert client.get(path).status_code == 200


def test_another_sites_page_may_not_upload_for_review(served):
    reply = served.client.post("/review/api/upload", headers={"Sec-Fetch-Site": "cross-site"})
    assert reply.status_code == 403


def test_the_stream_needs_the_token(served):
    with pytest.raises(InvalidStatus, match="401"), served.stream(additional_headers={}):
        pass
    with served.stream() as stream:
        assert ask(stream, {"rate_hz": RATE_HZ})["type"] == "ready"


def test_replay_sends_the_token(served, monkeypatch):
    np.save("seizure.npy", wave(True))
    arguments = ("replay", "seizure.npy", "--rate", RATE_HZ, "--url", served.url, "--speed", 0)
    assert "Set EEGOPS_API_TOKEN" in error_of(*arguments)
    monkeypatch.setenv("EEGOPS_API_TOKEN", TOKEN)
    assert len(run_json(*arguments)["events"]) == 1


def test_pages_may_load_nothing_from_elsewhere(served):
    for path in ("/review", "/"):
        policy = served.client.get(path).headers["Content-Security-Policy"]
        assert policy.startswith("default-src 'self';")
        assert ("unsafe" in policy) == (path == "/")
        assert "script-src" not in policy
    assert "javascript" in served.client.get("/review/app.js").headers["Content-Type"]
    assert served.client.get("/review/", follow_redirects=True).url.path == "/review"


def test_unknown_paths_are_refused_and_leave_no_metrics(served):
    for path in ("/nowhere", "/review/nowhere.js", "/review/%2e%2e/config.py"):
        assert served.client.get(path).status_code == 404
    assert "nowhere" not in served.client.get("/metrics").text
    assert served.client.get("/predict").status_code == 405
    assert "WebSocket" in served.client.get("/stream").json()["error"]


def test_the_example_of_the_api_page_works(served):
    paths = served.client.get("/docs.json").json()["paths"]
    assert set(paths) == {"/predict", "/detect", "/model", "/drift"}
    schema = paths["/predict"]["post"]["requestBody"]["content"]["application/json"]["schema"]
    reply = served.client.post("/predict", content=json.dumps(schema["examples"][0]))
    assert reply.json()["label"] == "background"


def test_the_model_card_is_served(served, bundle):
    card = served.client.get("/model").json()
    assert card["scores"]["metrics"] == bundle.scores()["test"]["metrics"]
    assert card["model"]["digest"] == card["bundle_sha256"] == bundle.manifest.digest


def test_drift_shows_a_change_of_gain(served):
    for _ in range(100):
        served.client.post("/predict", json={**request(), "signal": (wave(False) * 50).tolist()})
    drift = served.client.get("/drift").json()
    amplitude = drift["features"]["amplitude_uv"]
    assert drift["drifted"]
    assert amplitude["drifted"]
    assert amplitude["recent_median"] == pytest.approx(1000, rel=0.05)
    assert not drift["features"]["flat_channels"]["drifted"]
    assert drift["alarms"]["recent_share"] > 0.9
    assert served.metric('eegops_drift_distance{feature="amplitude_uv"}') == amplitude["distance"]


def test_it_loads_no_tensorflow(served):
    children = psutil.Process().children(recursive=True)
    libraries = {region.path for child in children for region in child.memory_maps()}
    assert any("onnxruntime" in path for path in libraries)
    assert not any("tensorflow" in path for path in libraries)
