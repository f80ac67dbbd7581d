"""The API of `eegops review`, without a browser."""

import json
import re
import struct
from base64 import b64decode
from contextlib import contextmanager

import numpy as np
import pytest
from starlette.testclient import TestClient

from eegops.datasets.reviews.records import ReviewChange
from eegops.errors import EegopsError
from eegops.inference.detector import Detector
from eegops.recordings.formats.edf_writer import write_edf
from eegops.recordings.recording import Event
from eegops.recordings.spans import to_spans
from eegops.review.folder_app import folder_app
from eegops.review.folder_session import FolderSession
from eegops.settings import load_settings
from eegops.tracking.references import resolve
from eegops.workflows.review import next_step
from tests.bundles import RATE_HZ, SCALP_CHANNELS, make_bundle, scalp_signal, scalp_task
from tests.commands import error_of, run, run_json
from tests.recordings import vendor_files
from tests.recordings.edf_files import edf_bytes, signal
from tests.reviews import log_of, review, verdict
from tests.serving.services import eventually, own_workspace


@pytest.fixture(scope="module")
def bundle(tmp_path_factory):
    with own_workspace(tmp_path_factory.mktemp("model")) as folder:
        return make_bundle(folder / "bundle", scalp_task(folder / "data"))


@pytest.fixture
def ward(tmp_path):
    for seed, (name, seizure_s) in enumerate({"calm": None, "fit": (20, 40)}.items()):
        samples = scalp_signal(seizure_s=seizure_s, seed=seed)
        write_edf(tmp_path / f"ward/{name}.edf", [samples], SCALP_CHANNELS, RATE_HZ)
    return tmp_path / "ward"


@contextmanager
def client_for(folder, bundle=None, settings=(), blind=False, **access):
    model = bundle and resolve(str(bundle.folder))
    session = FolderSession(folder, load_settings(settings), model, reader="me", blind=blind)
    with TestClient(folder_app(session, **access), base_url="http://127.0.0.1:3100") as client:
        yield client


def call(client, route, status=200, **body):
    reply = client.post(f"/review/api/{route}", json=body)
    assert reply.status_code == status, reply.text
    return reply.content if route == "page" and status == 200 else reply.json()


def work_list(client):
    def finished():
        rows = call(client, "recordings")["recordings"]
        done = all(row["search"] not in ("waiting", "running") for row in rows)
        return done and {row["file"]: row for row in rows}

    return eventually(finished)


def first_row(client, recording, span_s, **more):
    view = {"montage": "As recorded", "start_s": 0, "span_s": span_s} | more
    data = call(client, "page", recording=recording, **view)
    (length,) = struct.unpack_from("<I", data)
    ((_, _, count, _),) = json.loads(data[4 : 4 + length])[0]
    return np.frombuffer(data, "<f4", count, 4 + length)


def test_the_work_list_puts_undecided_events_first_and_follows_the_review(ward, bundle):
    (ward / "broken.edf").write_text("no EEG")
    (span,) = to_spans(Detector(bundle).detect(ward / "fit.edf").events)
    with client_for(ward, bundle) as client:
        rows = work_list(client)
        states = [(file, row["state"]) for file, row in rows.items()]
        assert states == [
            ("fit.edf", "to decide"),
            ("calm.edf", "not read"),
            ("broken.edf", "failed"),
        ]
        assert "broken.edf cannot be read" in rows["broken.edf"]["error"]
        body = {"recording": rows["fit.edf"]["recording"], "by": "me"}
        change = verdict(*span, "rejected", "model").model_dump()
        for _ in range(2):
            call(client, "save", **body, once="a", change=change)
        assert log_of(ward / "fit.edf").load().steps == 1
        assert work_list(client)["fit.edf"]["state"] == "partly read"
        call(client, "save", **body, once="b", change={"read": [[0, 60]]})
        file, row = list(work_list(client).items())[1]
        assert (file, row["state"], row["rejected"], row["by"]) == ("fit.edf", "done", 1, "me")


def test_the_work_list_warns_of_labels_that_are_not_used(ward):
    def states_and_warnings():
        with client_for(ward) as client:
            rows = work_list(client)
            for row in rows.values():
                warnings = call(client, "facts", recording=row["recording"])["warnings"]
                assert set(row["doubts"]) <= set(warnings)
        return {file: (row["state"], " ".join(row["doubts"])) for file, row in rows.items()}

    table = "onset\tduration\teventType\n20\t{}\tsz\n"
    (ward / "fit_events.tsv").write_text(table.format(20))
    (ward / "calm_events.tsv").write_text(table.format(0.5))
    rows = states_and_warnings()
    assert rows["fit.edf"] == ("labelled", "")
    assert re.search("lasts 0.5 s.* none of its own labels is shown or used", rows["calm.edf"][1])

    (ward / "manifest.csv").write_text("file,seizure_onset_s,seizure_offset_s\nfit.edf,5,10\n")
    rows = states_and_warnings()
    assert rows["fit.edf"][0] == "label to check"
    assert "(5-10 s) and fit_events.tsv (20-40 s) disagree" in rows["fit.edf"][1]
    assert "no row for it, and the table beside it cannot be read" in rows["calm.edf"][1]


def test_a_detection_is_cached_and_gives_the_events_of_detect_at_any_threshold(ward, bundle, home):
    def events(threshold):
        with client_for(ward, bundle) as client:
            key = work_list(client)["fit.edf"]["recording"]
            rows = call(client, "findings", recording=key, threshold=threshold)["events"]
        return tuple((event["onset_s"], event["end_s"]) for event in rows)

    def cached():
        return {path: path.stat().st_mtime_ns for path in home.glob(".eegops/**/*.npz")}

    detector, first = Detector(bundle), events(None)
    before = cached()
    assert first == to_spans(detector.detect(ward / "fit.edf").events)
    assert (
        first
        != events(0.999)
        == to_spans(detector.detect(ward / "fit.edf", threshold=0.999).events)
    )
    assert (len(before), cached()) == (2, before)
    for path in before:
        path.write_bytes(path.read_bytes()[:100])
    assert events(None) == first


def test_the_cache_command_shows_and_prunes_the_detections(ward, bundle, home):
    with client_for(ward, bundle) as client:
        work_list(client)
    cached = list(home.glob(".eegops/cache/review/*/*.npz"))
    size_bytes = sum(path.stat().st_size for path in cached)
    shown = {kind["kind"]: kind["size_bytes"] for kind in run_json("cache")["kinds"]}
    assert (len(cached), shown["review"]) == (2, size_bytes)
    run_json("cache", "--prune")
    assert not any(path.exists() for path in cached)


def test_a_missing_rate_names_a_setting_that_review_has(tmp_path):
    (ward := tmp_path / "ward").mkdir()
    samples = np.random.default_rng(0).normal(0, 30, (2000, 2))
    np.savetxt(
        ward / "a.csv", samples, "%g", ",", header="EXG Channel 0,EXG Channel 1", comments=""
    )
    (ward / "manifest.csv").write_text("file,patient,seizure_onset_s,seizure_offset_s\na.csv,p,,\n")
    with pytest.raises(EegopsError, match=r"data\.rate_hz") as raised:
        FolderSession(ward, load_settings(), None).files[0].open()
    assert "--rate" not in str(raised.value)
    with client_for(ward, settings={"data.rate_hz": 250}) as client:
        row = work_list(client)["a.csv"]
        assert call(client, "facts", recording=row["recording"])["stretches"] == [[0, 8]]


def test_training_is_advised_only_for_enough_recordings_to_split(home):
    assert next_step(home / "new", 2).endswith(": eegops data labels ./new")
    assert next_step(home / "a b", 3).endswith(" train --from pretrained --dataset './a b'")


def test_every_format_opens_through_the_one_reader(tmp_path):
    (ward := tmp_path / "ward").mkdir()
    suffixes = {"brainvision": "vhdr", "persyst": "lay", "eeglab": "set", "gdf": "gdf"}
    paths = [getattr(vendor_files, kind)(ward / f"{kind}.{end}") for kind, end in suffixes.items()]
    paths.append(vendor_files.fif(ward / "a_raw.fif"))
    np.savetxt(ward / "text.csv", vendor_files.MICROVOLTS.T, "%g", ",", header="C3,CZ", comments="")
    with client_for(ward, settings={"data.rate_hz": vendor_files.RATE_HZ}) as client:
        rows = work_list(client)
        assert set(rows) == {"text.csv", *(path.name for path in paths)}
        for file, row in rows.items():
            assert call(client, "facts", recording=row["recording"])["stretches"] == [[0, 20]]
            shown = first_row(client, row["recording"], 20)
            np.testing.assert_allclose(shown, vendor_files.MICROVOLTS[0], atol=1e-3, err_msg=file)


def test_the_spectrogram_shows_which_hemisphere_has_the_rhythm(tmp_path):
    samples = scalp_signal(seizure_s=None)
    samples[:2] = scalp_signal()[:2]
    write_edf(tmp_path / "ward/a.edf", [samples], SCALP_CHANNELS, RATE_HZ)
    with client_for(tmp_path / "ward") as client:
        spectrogram = call(client, "spectrogram", recording=work_list(client)["a.edf"]["recording"])
    peaks_hz = {}
    for side, levels in spectrogram["sides"].items():
        columns = np.frombuffer(b64decode(levels), np.uint8).reshape(-1, spectrogram["bands"])
        peaks_hz[side] = [(columns[len(columns) * s // 60].argmax() + 1) / 2 for s in (10, 30, 50)]
    assert peaks_hz == {"left": [10, 5, 10], "right": [10, 10, 10]}


def test_a_long_page_keeps_a_spike_of_one_sample(tmp_path):
    digital = np.zeros(300 * 200, int)
    digital[31_234] = 900
    (tmp_path / "a.edf").write_bytes(edf_bytes([signal("Cz", digital, 200)]))
    with client_for(tmp_path) as client:
        key = work_list(client)["a.edf"]["recording"]
        shown = first_row(client, key, 300, pixels=500)
        assert not re.search("Surname|MCH-0234567", str(call(client, "facts", recording=key)))
    assert (len(shown), shown.max(), shown.argmax() // 2) == (1000, 900, 31_234 // 120)


def test_the_page_has_one_address(ward):
    with client_for(ward) as client:
        for path in ("/", "/review", "/review/", "/review/index.html"):
            reply = client.get(path)
            assert (reply.status_code, reply.url.path) == (200, "/review")
        assert "javascript" in client.get("/review/app.js").headers["Content-Type"]


def test_it_serves_nothing_outside_the_folder(ward, tmp_path):
    (ward / "calm.edf").rename(tmp_path / "outside.edf")
    (ward / "link.edf").symlink_to(tmp_path / "outside.edf")
    with client_for(ward) as client:
        assert list(work_list(client)) == ["fit.edf"]
        assert "link.edf" in str(call(client, "about")["omissions"])
        for name in ("../outside.edf", str(tmp_path / "outside.edf"), "fit.edf"):
            assert "no such recording" in call(client, "facts", 400, recording=name)["error"]
        for path in ("/review/%2e%2e/config.py", "/fit.edf", "/review/fit.edf"):
            assert client.get(path).status_code == 404


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "localhost:3100", "Origin": "http://localhost:3100"}, 200),
        ({"Host": "rebound.invalid:3100"}, 403),
        ({"Host": "127.0.0.1.rebound.invalid"}, 403),
        ({"Origin": "http://127.0.0.1:8000"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec-Fetch-Site": "cross-site"}, 403),
        ({"Content-Type": "text/plain"}, 415),
    ],
)
def test_other_sites_and_foreign_hosts_are_refused(ward, headers, status):
    with client_for(ward) as client:
        assert client.post("/review/api/about", json={}, headers=headers).status_code == status


def test_beyond_loopback_a_token_is_needed(ward):
    assert "Set EEGOPS_API_TOKEN" in error_of("review", ward, "--host", "0.0.0.0")
    with client_for(ward, token="secret", loopback=False) as client:
        for token, status in (("", 401), ("wrong", 401), ("secret", 200)):
            client.headers["Authorization"] = f"Bearer {token}"
            call(client, "recordings", status)
        assert client.get("/review", headers={"Host": "rebound.invalid"}).status_code == 403


def test_a_change_that_cannot_be_saved_says_why(ward, home):
    with client_for(ward) as client:
        body = {"recording": work_list(client)["fit.edf"]["recording"], "by": "me", "once": "a"}
        late = verdict(50, 500).model_dump()
        assert (
            "no signal from 50 to 500 s" in call(client, "save", 400, **body, change=late)["error"]
        )
        (home / "reviews").write_text("in the way")
        change = verdict(5, 9).model_dump()
        assert "cannot be written" in call(client, "save", 503, **body, change=change)["error"]
        (home / "reviews").unlink()
        call(client, "save", **body, change=change)
        assert log_of(ward / "fit.edf").load().steps == 1


def test_a_damaged_review_is_named_and_spares_the_others(ward):
    log = review(ward / "fit.edf", verdict(20, 40))
    log.write_text(log.read_text() + "<<<<<<< HEAD\n")
    with client_for(ward) as client:
        rows = work_list(client)
    assert (rows["fit.edf"]["state"], rows["calm.edf"]["state"]) == ("failed", "not read")
    assert "line 3 is damaged" in rows["fit.edf"]["error"]
    assert f"{log}, line 3 is damaged" in error_of("data", "labels", ward)
    review(ward / "calm.edf", verdict(1, 5))
    shown = run("data", "labels", ward)
    assert "Until then, fit.edf is left out" in " ".join(shown.stderr.split())
    assert "1 seizure(s) in 1 recording(s)" in shown.stdout


@pytest.mark.parametrize(
    "manifest", ["", "file,onset,offset\n{},5,9\n", "file,onset,offset\n{},0:00:05,0:00:09\n"]
)
@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.edf", b""),
        ("a.edf", b"0       " + b"x" * 900),
        ("a.edf.gz", b"\x1f\x8b\x08junk"),
        ("a.vhdr", b"Brain Vision Data Exchange Header File Version 1.0\n"),
        ("a_raw.fif", b"junk"),
    ],
)
def test_a_damaged_file_spares_the_others(ward, name, content, manifest):
    (ward / name).write_bytes(content)
    if manifest:
        (ward / "manifest.csv").write_text(manifest.format(name))
    review(ward / "fit.edf", verdict(20, 40), by="me")
    with client_for(ward) as client:
        rows = work_list(client)
        assert name in str([rows.get(name, {}).get("error"), call(client, "about")["omissions"]])
    assert (rows["fit.edf"]["state"], rows["calm.edf"]["state"]) == ("partly read", "not read")


def test_a_blind_reader_is_sent_nothing_of_anyone_else(ward):
    write_edf(
        ward / "fit.edf", [scalp_signal()], SCALP_CHANNELS, RATE_HZ, [Event(21, 7, "seizure")]
    )
    (ward / "manifest.csv").write_text("file,onset,offset,rater\nfit.edf,23,37,Cy\n")
    review(ward / "fit.edf", verdict(22, 38, comment="clear"), by="Ann")
    review(ward / "fit.edf", verdict(50, 55), by="me", blind=True)
    with client_for(ward, blind=True) as client:
        row = work_list(client)["fit.edf"]
        facts, state = (call(client, r, recording=row["recording"]) for r in ("facts", "decisions"))
    assert not re.search("Ann|Cy|clear|manifest", str([row, facts, state]))
    assert (state["labels"], facts["annotations"], state["seizures"]) == ([], [], [[50, 55]])
    assert (row["seizures"], row["to_decide"], row["state"]) == (1, 0, "partly read")
    assert "--blind shows no detections" in error_of("review", ward, "--blind", "--threshold", 0.5)


def test_each_reader_has_a_work_list_of_their_own(ward):
    def row(reader):
        rows = call(client, "recordings", reader=reader)["recordings"]
        (own,) = (one for one in rows if one["file"] == "fit.edf")
        return own["state"], own["to_decide"], own["to_settle"], own["others"]

    whole = ReviewChange(read=[(0, 60)])
    review(ward / "fit.edf", verdict(20, 40), whole, by="Ann")
    with client_for(ward) as client:
        work_list(client)
        assert row("ann") == ("done", 0, 0, [])
        assert row("Bob") == ("read by others", 1, 0, [["Ann", 1]])
        review(ward / "fit.edf", verdict(20, 40, "rejected", was=(20, 40)), whole, by="Bob")
        assert row("Bob") == ("to settle", 0, 1, [["Ann", 1]])
        assert row("Ann")[0] == row("Cy")[0] == "to settle"


def test_bad_usage(ward, home, monkeypatch):
    assert "does not exist" in error_of("review", "nowhere")
    assert "is a file" in error_of("review", ward / "fit.edf")
    assert "needs a model" in error_of("review", ward, "--model", "none", "--threshold", 0.5)
    assert "above 0 and below 1" in error_of("review", ward, "--threshold", 2, "--port", 0)
    (home / "empty").mkdir()
    assert "holds no EDF" in error_of("review", "empty", "--model", "none", "--port", 0)
    for root in (ward, ward / "lab"):
        root.mkdir(exist_ok=True)
        monkeypatch.setenv("EEGOPS_HOME", str(root))
        assert "only ever read" in error_of("review", ward)
