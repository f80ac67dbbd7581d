"""The API of `eegops review --run`, without a browser."""

import shutil
from contextlib import contextmanager
from dataclasses import replace

import pytest
from starlette.testclient import TestClient

from eegops.datasets.catalogue import open_dataset
from eegops.datasets.reviews.records import ReviewChange
from eegops.evaluation.scored_set import ScoredSet
from eegops.evaluation.scoring import predict_recordings
from eegops.inference.detector import Detector
from eegops.recordings.formats.edf_writer import write_edf
from eegops.review.folder_app import folder_app
from eegops.review.folder_session import FolderSession
from eegops.settings import load_settings
from eegops.tracking.run_predictions import find_predictions
from eegops.tracking.store import open_store
from tests.bundles import (
    RATE_HZ,
    SCALP_CHANNELS,
    make_bundle,
    scalp_signal,
    scalp_task,
    short_task,
)
from tests.commands import error_of, run_json
from tests.recordings import vendor_files
from tests.review.stored_runs import events_alone, log_run, two_folds, write_ward
from tests.review.test_folder_app import call, work_list
from tests.reviews import review, verdict

pytestmark = pytest.mark.usefixtures("mlflow_home")

ERRORS = [
    ("both.edf", "missed seizure", 1, 20, 40),
    ("both.edf", "false alarm", 1, 200, 210),
    ("alarm.edf", "false alarm", 2, 100, 120),
]


@pytest.fixture
def ward(tmp_path):
    return write_ward(tmp_path / "ward")


@contextmanager
def client_for(folder, run_id):
    settings = load_settings()
    run = find_predictions(open_store(settings.workspace), run_id, 1)
    app = folder_app(FolderSession(folder, settings, reader="me", run=run))
    with TestClient(app, base_url="http://127.0.0.1:3100") as client:
        yield client


def errors_of(client):
    files = {row["recording"]: file for file, row in work_list(client).items()}
    return [
        (
            files[error["recording"]],
            error["kind"],
            error["number"],
            error["onset_s"],
            error["end_s"],
        )
        for error in call(client, "about")["run"]["errors"]
    ]


def detection_of(client, file, **request):
    return call(client, "findings", recording=work_list(client)[file]["recording"], **request)


def spans_of(reply):
    return [(event["onset_s"], event["end_s"]) for event in reply["events"]]


def save(client, file, change):
    body = {"recording": work_list(client)[file]["recording"], "by": "me"}
    model = call(client, "about")["model"]["label"] if file != "trained.edf" else None
    change = change.model_copy(update={"model": model})
    call(client, "save", **body, once=file + str(hash(change)), change=change.model_dump())
    return call(client, "decisions", recording=body["recording"], reader="me")


def prompted_by(folder):
    entries = open_dataset(str(folder), load_settings()).entries
    return {entry.id: entry.reviewed.prompted_by for entry in entries if entry.reviewed.prompted_by}


def test_errors_lead_the_work_list_and_each_recording_has_its_folds_predictions(ward):
    run_id = log_run(two_folds(ward), simulated=True, cautions=("Its training data is unknown.",))
    with client_for(ward, run_id) as client:
        cells = ("missed", "false_alarms", "threshold", "unscored")
        assert [(file, *map(row.get, cells)) for file, row in work_list(client).items()] == [
            ("both.edf", 1, 1, 0.7, ""),
            ("alarm.edf", 0, 1, 0.4, ""),
            ("found.edf", 0, 0, 0.7, ""),
            ("trained.edf", 0, 0, None, "not held out"),
        ]
        assert errors_of(client) == ERRORS
        about = call(client, "about")
        peaks = [error["peak_probability"] for error in about["run"]["errors"]]
        assert peaks == pytest.approx([0.62, 0.9, 0.45])
        assert about["model"]["simulated"]
        assert (about["run"]["id"], about["run"]["leaky"]) == (run_id, False)
        assert about["run"]["cautions"] == ["Its training data is unknown."]

        stored = detection_of(client, "both.edf", threshold=0.7, trace=True)
        assert (spans_of(stored), stored["probability"][24:26]) == ([(200, 210)], [0.1, 0.62])
        assert spans_of(detection_of(client, "both.edf", threshold=0.6)) == [(25, 35), (200, 210)]
        assert errors_of(client) == ERRORS
        assert detection_of(client, "trained.edf")["state"] == "off"


def test_an_event_at_the_very_threshold_survives_the_rounding_of_the_stored_trace(ward):
    scored = two_folds(ward)
    scored = scored.with_decision(scored.detections[0].decision.with_overrides(0.45, None))
    with client_for(ward, log_run(scored)) as client:
        assert spans_of(detection_of(client, "alarm.edf", threshold=0.45)) == [(100, 120)]


def test_the_errors_are_those_that_an_evaluation_counted(tmp_path):
    bundle = make_bundle(tmp_path / "bundle", scalp_task(tmp_path / "trained"))
    folder = tmp_path / "new"
    folder.mkdir()
    for name, seed in (("a", 50), ("b", 51)):
        signal = scalp_signal(300, (200, 220), seed=seed)
        write_edf(folder / f"{name}.edf", [signal], SCALP_CHANNELS, RATE_HZ)
    labels = "file,patient,seizure_onset_s,seizure_offset_s\na.edf,a,20,40\nb.edf,b,200,220\n"
    (folder / "manifest.csv").write_text(labels)
    arguments = "evaluate", "--model", bundle.folder, "--dataset", folder
    first = run_json(*arguments)
    totals = first["events"]["totals"]
    assert (totals["seizures"], totals["detected"], totals["false_alarms"]) == (2, 1, 1)
    with client_for(folder, first["run_id"]) as client:
        kinds = [error[:2] for error in errors_of(client)]
        assert kinds == [("a.edf", "missed seizure"), ("a.edf", "false alarm")]
        save(client, "a.edf", verdict(20, 40, "rejected", "label"))
    assert first["events"]["review_note"] is None
    note = run_json(*arguments)["events"]["review_note"]
    assert note.startswith("Not independent")
    assert f"logistic (run {first['run_id'][:8]})" in note


def test_one_folder_of_two_is_matched_by_content_after_a_move(ward, tmp_path):
    other = write_ward(tmp_path / "other", seed=1)
    run_id = log_run(two_folds(ward, other))
    moved = ward.rename(tmp_path / "moved")
    (moved / "both.edf").rename(moved / "renamed.edf")
    manifest = moved / "manifest.csv"
    manifest.write_text(manifest.read_text().replace("both.edf", "renamed.edf"))
    write_edf(moved / "alarm.edf", [scalp_signal(300, seed=99)], SCALP_CHANNELS, RATE_HZ)
    with client_for(moved, run_id) as client:
        assert errors_of(client) == [("renamed.edf", *error[1:]) for error in ERRORS[:2]]
        row = work_list(client)["alarm.edf"]
        assert row["unscored"] == "changed since the run"
        assert detection_of(client, "alarm.edf")["state"] == "off"
        assert "no predictions" in call(client, "facts", recording=row["recording"])["warnings"][0]
        assert call(client, "about")["run"]["omissions"] == [
            "3 more error(s) of the run lie in recordings that are not in this folder. They were "
            f"in {other}.",
            "1 more error(s) of the run lie in recordings that have changed since: alarm.edf.",
        ]


def test_a_recording_whose_samples_changed_beside_its_header_has_no_predictions(tmp_path):
    (folder := tmp_path / "ward").mkdir()
    rows = ["file,patient,seizure_onset_s,seizure_offset_s"]
    for name in ("alarm", "both", "found"):
        vendor_files.brainvision(folder / f"{name}.vhdr")
        rows.append(f"{name}.vhdr,{name},5,10")
    (folder / "manifest.csv").write_text("\n".join(rows))
    run_id = log_run(two_folds(folder))
    samples = folder / "both.eeg"
    samples.write_bytes(bytes(4) + samples.read_bytes()[4:][::-1])
    (folder / "found.eeg").unlink()
    with client_for(folder, run_id) as client:
        unscored = {file: row["unscored"] for file, row in work_list(client).items()}
    assert unscored == {"alarm.vhdr": ""} | dict.fromkeys(
        ("both.vhdr", "found.vhdr"), "changed since the run"
    )


def test_a_copy_of_a_recording_does_not_double_its_errors(ward):
    run_id = log_run(two_folds(ward))
    shutil.copy(ward / "both.edf", ward / "a copy.edf")
    with client_for(ward, run_id) as client:
        assert errors_of(client) == ERRORS
        assert work_list(client)["a copy.edf"]["unscored"] == "a copy of both.edf"


def test_labels_that_differ_from_the_runs_are_pointed_out(ward):
    run_id = log_run(two_folds(ward))
    manifest = ward / "manifest.csv"
    manifest.write_text(manifest.read_text().replace("both0,20,40", "both0,20,50"))
    with client_for(ward, run_id) as client:
        rows = work_list(client)
        assert errors_of(client) == ERRORS
        assert rows["both.edf"]["doubts"] == [
            "Its errors are counted against the run's labels (20-40 s), which differ from the "
            "present ones (20-50 s)."
        ]
        relabelled = {
            file: call(client, "decisions", recording=row["recording"])["relabelled"]
            for file, row in rows.items()
        }
        assert relabelled == {file: [] for file in rows} | {"both.edf": [[10, 110]]}
        assert save(client, "alarm.edf", verdict(100, 120))["relabelled"] == [[70, 180]]


def test_only_verdicts_that_change_a_label_make_later_scores_depend_on_the_run(ward):
    run_id = log_run(two_folds(ward))
    label = f"scout (run {run_id})"
    with client_for(ward, run_id) as client:
        save(client, "both.edf", verdict(20, 40, "accepted", "label"))
        save(client, "both.edf", verdict(200, 210, "rejected", "model", model=label))
        save(client, "trained.edf", verdict(100, 120))
        save(client, "found.edf", verdict(20, 40, "rejected", "label"))
        save(client, "found.edf", verdict(20, 40, "unreviewed", "label"))
        assert prompted_by(ward) == {}
        save(client, "both.edf", verdict(25, 35, "accepted", "label", was=(20, 40)))
        save(client, "alarm.edf", verdict(90, 130))
    review(ward / "alarm.edf", verdict(90, 130, comment="Seen again, with no model."), by="me")
    assert prompted_by(ward) == {"both": (label,), "alarm": (label,)}


def test_time_that_the_run_did_not_score_is_named_and_still_counts_as_recorded(ward):
    manifest = ward / "manifest.csv"
    manifest.write_text(manifest.read_text().replace("alarm.edf,alarm0,,\n", ""))
    review(ward / "alarm.edf", ReviewChange(read=((0, 150),), patient="alarm0"), by="me")
    with client_for(ward, log_run(two_folds(ward))) as client:
        row = work_list(client)["alarm.edf"]
        assert (row["duration_s"], row["read"], row["false_alarms"]) == (300, 0.5, 1)
        assert call(client, "facts", recording=row["recording"])["warnings"] == [
            "The run has no predictions for unread or uncertain time: 150-300 s."
        ]


def test_another_programs_events_are_matched_by_path_and_length(ward):
    run_id = log_run(events_alone(two_folds(ward)), "vendor")
    write_edf(ward / "found.edf", [scalp_signal(200)], SCALP_CHANNELS, RATE_HZ)
    with client_for(ward, run_id) as client:
        rows, run = work_list(client), call(client, "about")["run"]
        assert errors_of(client) == ERRORS
        assert {row["threshold"] for row in rows.values()} == {None}
        assert {error["peak_probability"] for error in run["errors"]} == {None}
        assert rows["found.edf"]["unscored"] == "changed since the run"
        assert run["cautions"][0].startswith("2 recording(s) are matched to the run by path")
        reply = detection_of(client, "both.edf", trace=True)
    assert (spans_of(reply), reply["probability"]) == ([(200, 210)], [])
    assert reply["events"][0]["confidence"] is None


def test_a_bids_recording_is_matched_to_its_table(ward):
    run_id = log_run(events_alone(two_folds(ward)), "vendor")
    (ward / "manifest.csv").unlink()
    (ward / "alarm.edf").rename(ward / "alarm_eeg.edf")
    with client_for(ward, run_id) as client:
        assert errors_of(client)[-1] == ("alarm_eeg.edf", *ERRORS[-1][1:])


def test_the_folds_of_a_leaky_run_are_put_together(ward):
    scored = two_folds(ward)
    items = [
        (entry, replace(one, events=(), trace=one.trace[fold::2]))
        for fold in (1, 0)
        for entry, one in scored.items()
    ]
    with client_for(ward, log_run(ScoredSet.of(scored.task, items, whole=False))) as client:
        run = call(client, "about")["run"]
        assert (run["leaky"], errors_of(client)) == (True, ERRORS)
        assert run["cautions"][0].startswith("This run is leaky")
        assert detection_of(client, "both.edf", trace=True)["time_s"][:3] == [0.5, 1.5, 2.5]


def test_bad_usage(ward, tmp_path):
    def refusal(folder, run, *more):
        return " ".join(error_of("review", folder, "--run", run, "--port", 0, *more).split())

    run_id = log_run(two_folds(ward))
    assert "Leave out one of the two" in refusal(ward, run_id, "--model", "none")
    assert "Leave out --threshold" in refusal(ward, run_id, "--threshold", 0.5)
    assert "ffffffff" in refusal(ward, "ffffffff")
    message = refusal(write_ward(tmp_path / "other", seed=1), run_id)
    assert f"none of the recordings that scout (run {run_id}) held out" in message
    assert f"They were in {ward}." in message

    task = short_task(tmp_path / "short")
    detector = Detector(make_bundle(tmp_path / "bundle", task))
    short_id = log_run(predict_recordings(detector, task, task.entries))
    message = refusal(tmp_path / "short", short_id)
    assert f"errors.csv of 'eegops compare {short_id} --report DIR'" in message
