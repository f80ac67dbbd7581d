"""One service with a scalp model and tight limits: /detect, /stream, the webhook and replay."""

import gzip
import json
import socket
from contextlib import contextmanager
from datetime import datetime
from urllib.parse import urlsplit

import numpy as np
import pytest
from websockets.exceptions import InvalidStatus

from eegops.inference.detector import Detector
from eegops.recordings.formats.edf_writer import write_edf
from eegops.workflows.serve import free_port
from tests.bundles import RATE_HZ, SCALP_CHANNELS, make_bundle, scalp_signal, scalp_task
from tests.commands import error_of, run_json
from tests.recordings.vendor_files import brainvision, persyst
from tests.serving.services import ask, eventually, own_workspace, receiver, service

HEADER = {"rate_hz": RATE_HZ, "channels": SCALP_CHANNELS}
FORM = {"Content-Type": "multipart/form-data; boundary=b"}
PART = b'--b\r\nContent-Disposition: form-data; name="file"; filename="a.edf"\r\n\r\n'
MAX_BYTES = 1_000_000


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    with own_workspace(tmp_path_factory.mktemp("scalp")) as folder:
        make_bundle(folder / "bundle", scalp_task(folder / "scalp"), slope=2.0)
    (folder / "tmp").mkdir()
    start = datetime(2020, 2, 3, 4, 5, 6)
    write_edf(folder / "one.edf", [scalp_signal()], SCALP_CHANNELS, RATE_HZ, start=start)
    return folder


@pytest.fixture(scope="module")
def hook():
    with receiver() as (url, posts):
        yield url, posts


@pytest.fixture(scope="module")
def running(folder, hook):
    limits = {"max_upload_bytes": MAX_BYTES, "max_recording_s": 100, "max_streams": 1}
    limits |= {"max_detections": 1, "idle_s": 4}
    with service(
        folder / "bundle", webhook_url=hook[0], TMPDIR=folder / "tmp", **limits
    ) as started:
        yield started


@pytest.fixture
def served(running, folder):
    """Whatever a test did, it leaves no slot taken and no file behind."""
    yield running
    eventually(lambda: running.metric("eegops_open_streams") == 0)
    eventually(lambda: running.metric("eegops_detections") == 0)
    assert not list((folder / "tmp").glob("eegops-upload-*"))


def upload(served, content, query=""):
    return served.client.post(f"/detect{query}", files={"file": ("a.edf", content)})


@contextmanager
def stalled_upload(served):
    address = urlsplit(served.url)
    with socket.create_connection((address.hostname, address.port), 30) as connection:
        connection.sendall(
            b"POST /detect HTTP/1.1\r\nHost: here\r\nContent-Length: 9999\r\n"
            b"Content-Type: multipart/form-data; boundary=b\r\n\r\n" + PART
        )
        eventually(lambda: served.metric("eegops_detections") == 1)
        yield connection


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_detect_matches_the_detector(served, folder, pack):
    expected = Detector(folder / "bundle").detect(folder / "one.edf")
    reply = upload(served, pack((folder / "one.edf").read_bytes()), "?trace=true").json()
    assert reply["events"] == expected.events_json()
    assert [event["onset_s"] for event in reply["events"]] == [pytest.approx(20, abs=2)]
    assert reply["trace"]["time_s"] == expected.trace.time_s.tolist()
    assert reply["trace"]["probability"] == expected.trace.probabilities[:, 1].tolist()
    assert (reply["duration_s"], reply["start"]) == (60, "2020-02-03 04:05:06")
    assert 0 < reply["threshold"] < 1


def test_a_short_file_gives_a_warning_and_the_trace_is_optional(served, home):
    write_edf(home / "short.edf", [scalp_signal(2, None)], SCALP_CHANNELS, RATE_HZ)
    reply = upload(served, (home / "short.edf").read_bytes()).json()
    assert reply["events"] == []
    assert "less than one window" in reply["warnings"][-1]
    assert "trace" not in reply


@pytest.mark.parametrize(
    ("body", "status", "cause"),
    [
        (b"", 400, "empty or cut off"),
        (b"--b--\r\n", 400, "multipart body"),
        (b"no boundary here", 400, "multipart body"),
        (PART + b"0       ", 400, "cut off"),
        (PART + b"\r\n--b--\r\n", 400, "is empty"),
        (PART + b"1\n2\n3\n" * 100 + b"\r\n--b--\r\n", 400, "EDF"),
        (PART + b"\x1f\x8bnot gzip\r\n--b--\r\n", 400, "gzip"),
        (PART + b"x\r\n" + PART + b"y\r\n--b--\r\n", 400, "more than one part"),
        (PART.replace(b'"file"', b'"url"') + b"x\r\n--b--\r\n", 400, "not named 'file'"),
        (b"--b\r\nX: " + b"y" * 100_000, 400, "broken"),
        (PART + bytes(MAX_BYTES) + b"\r\n--b--\r\n", 413, "EEGOPS_MAX_UPLOAD_BYTES"),
        (PART + gzip.compress(bytes(10 * MAX_BYTES)) + b"\r\n--b--\r\n", 413, "Unpacked"),
    ],
    ids=lambda value: "body" if isinstance(value, bytes) else str(value),
)
def test_a_bad_upload_is_refused_with_its_cause(served, folder, body, status, cause):
    reply = served.client.post("/detect", content=body, headers=FORM)
    assert reply.status_code == status
    assert cause in reply.json()["error"]
    assert " --" not in reply.json()["error"]
    assert str(folder) not in reply.text


@pytest.mark.parametrize(
    ("seconds", "labels", "status", "cause"),
    [(101, SCALP_CHANNELS, 413, "MAX_RECORDING_S"), (9, ("O1", "O2", "Cz", "Pz"), 400, "Fp1")],
)
def test_a_recording_that_does_not_suit_is_refused(served, home, seconds, labels, status, cause):
    write_edf(home / "a.edf", [scalp_signal(seconds, None)], labels, RATE_HZ)
    reply = upload(served, (home / "a.edf").read_bytes())
    assert reply.status_code == status
    assert cause in reply.json()["error"]
    assert " --" not in reply.json()["error"]


def test_a_path_or_address_in_the_files_place_is_not_opened(served, folder):
    for named in (str(folder / "one.edf"), f"{served.url}/drift"):
        assert served.client.post("/detect", json={"file": named}).status_code == 415
        assert served.client.post("/detect", files={"file": (None, named)}).status_code == 400
    assert 'endpoint="/drift"' not in served.client.get("/metrics").text


def test_nor_is_a_file_that_an_uploaded_header_names(served, home):
    for write, name in ((brainvision, "a.vhdr"), (persyst, "a.lay")):
        header = write(home / name, str(home / "a.eeg")).read_bytes()
        reply = served.client.post("/detect", files={"file": (name, header)})
        assert (reply.status_code, "cannot be read as EDF" in reply.json()["error"]) == (400, True)


def test_a_bad_parameter_is_named(served):
    assert "'trace'" in upload(served, b"x", "?trace=perhaps").json()["error"]


def test_one_detection_too_many_is_refused_and_predict_goes_on(served):
    with stalled_upload(served):
        refused = upload(served, b"x")
        signal = scalp_signal(5, None).tolist()
        assert served.client.post("/predict", json={"signal": signal, **HEADER}).is_success
    assert refused.status_code == 429
    assert refused.headers["Retry-After"]


def test_silent_clients_lose_their_slots(served):
    with stalled_upload(served) as connection, served.stream() as stream:
        assert connection.recv(12) == b"HTTP/1.1 408"
        assert json.loads(stream.recv(30))["status"] == 408


@pytest.mark.parametrize(("rate_hz", "block"), [(RATE_HZ, 77), (256, 1000)])
def test_a_stream_matches_detect_within_its_delay(served, folder, rate_hz, block):
    signal, replies = scalp_signal(), []
    expected = Detector(folder / "bundle").detect(signal, rate_hz, SCALP_CHANNELS)
    with served.stream() as stream:
        ready = ask(stream, HEADER | {"rate_hz": rate_hz})
        for first in range(0, signal.shape[1], block):
            reply = ask(stream, {"signal": signal[:, first : first + block].tolist()})
            sent_s = first / rate_hz
            assert all(sent_s <= time_s + ready["delay_s"] for time_s in reply["time_s"])
            starts = [alarm for alarm in reply["alarms"] if alarm["state"] == "start"]
            assert all(sent_s <= alarm["onset_s"] + ready["alarm_delay_s"] for alarm in starts)
            replies.append(reply)
        replies.append(ask(stream, {"end": True}))
    probability = np.concatenate([reply["probability"] for reply in replies])
    np.testing.assert_allclose(probability, expected.trace.probabilities[:, 1], atol=1e-6)
    start, end = (alarm for reply in replies for alarm in reply["alarms"])
    (event,) = expected.events_json()
    assert start["onset_s"] == end["onset_s"] == event["onset_s"]
    assert end["duration_s"] == event["duration_s"]
    assert all(reply["model"] == ready["model"] for reply in replies)


@pytest.mark.parametrize(
    ("messages", "cause"),
    [
        (["{"], "Invalid JSON"),
        ([b"\x00"], "Binary"),
        ([{"rate_hz": 1e-9, "channels": SCALP_CHANNELS}], "too slow"),
        ([{"rate_hz": RATE_HZ, "channels": ["O1", "O2"]}], "Fp1"),
        ([HEADER | {"webhook": "mine"}], "webhook: Extra"),
        ([HEADER, {}], "must hold"),
        ([HEADER, {"signal": [1.0]}], "header named 4"),
        ([HEADER, {"signal": [[float("nan")]] * 4}], "finite"),
    ],
)
def test_a_bad_message_ends_the_stream_with_its_cause(served, messages, cause):
    with served.stream() as stream:
        for message in messages:
            stream.send(json.dumps(message) if isinstance(message, dict) else message)
        replies = [json.loads(stream.recv(30)) for _ in messages]
    assert replies[-1]["type"] == "error"
    assert cause in replies[-1]["error"]
    assert " --" not in replies[-1]["error"]


def test_one_stream_too_many_is_refused(served):
    with served.stream(), pytest.raises(InvalidStatus, match="429"), served.stream():
        pass


def test_only_its_own_pages_may_open_a_stream(served):
    with pytest.raises(InvalidStatus, match="403"), served.stream(origin="http://example.org"):
        pass
    with served.stream(origin=served.url) as stream:
        assert ask(stream, HEADER)["type"] == "ready"


def test_an_alarm_calls_the_webhook(served, hook):
    with served.stream() as stream:
        ask(stream, HEADER | {"name": "bed 4", "onset_s": 100})
        reply = ask(stream, {"signal": scalp_signal().tolist(), "end": True})
    (post,) = eventually(lambda: [post for post in hook[1] if post["stream"] == "bed 4"])
    assert post["alarm"] == reply["alarms"][0]
    assert post["alarm"]["onset_s"] == pytest.approx(120, abs=2)
    assert post["model"] == reply["model"]
    eventually(lambda: served.metric('eegops_webhook_total{outcome="delivered"}') == len(hook[1]))


@pytest.mark.parametrize("speed", [0, 500])
def test_replay_finds_what_detect_finds(served, folder, speed):
    (expected,) = Detector(folder / "bundle").detect(folder / "one.edf").events_json()
    del expected["channels"]
    played = run_json("replay", folder / "one.edf", "--url", served.url, "--speed", speed)
    assert played["events"] == [pytest.approx(expected)]


def test_replay_says_why_it_failed(served, folder, home):
    nobody = f"http://127.0.0.1:{free_port()}"
    assert "eegops serve" in error_of("replay", folder / "one.edf", "--url", nobody)
    assert "--url takes" in error_of("replay", folder / "one.edf", "--url", "3000")
    write_edf(home / "a.edf", [scalp_signal(5, None)], ("O1", "O2", "Cz", "Pz"), RATE_HZ)
    assert "Fp1" in error_of("replay", home / "a.edf", "--url", served.url)


def test_the_decision_can_be_overruled_on_both_routes(served, folder):
    content = (folder / "one.edf").read_bytes()
    for query in ("?min_duration_s=40&threshold=0.6", "?min_duration=40&threshold=0.6"):
        reply = upload(served, content, query).json()
        assert (reply["events"], reply["threshold"]) == ([], 0.6)
        assert "too short (under 40 s)" in reply["warnings"][0]
    assert upload(served, content, "?threshold=60").status_code == 400
    with served.stream() as stream:
        assert ask(stream, HEADER | {"min_duration_s": 40, "threshold": 0.6})["threshold"] == 0.6
        last = ask(stream, {"signal": scalp_signal().tolist(), "end": True})
    assert (last["alarms"], last["warnings"]) == ([], reply["warnings"])
