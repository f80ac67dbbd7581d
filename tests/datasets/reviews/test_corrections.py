"""Reviews as labels: in data sets, in training and in scores."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

from eegops.datasets.reviews.corrections import ReviewedSpans
from eegops.datasets.reviews.records import ReviewChange
from eegops.datasets.task import make_task
from eegops.datasets.windows.store import WindowStore
from eegops.datasets.windows.tables import sliding_windows
from eegops.dsp.preparation import Preparation
from eegops.dsp.windows import Framing
from eegops.errors import EegopsError
from eegops.evaluation.scoring import compute_scores, predict_recordings
from eegops.inference.detector import Detector
from eegops.models.training_data import labelled_spans, rejected_positions
from eegops.parallel import Workers
from eegops.recordings.recording import Event
from eegops.recordings.szcore import write_events
from eegops.settings import load_settings
from eegops.tracking.card import model_card
from tests.bundles import RATE_HZ, SCALP_CHANNELS, make_bundle, scalp_task
from tests.commands import run, run_json
from tests.datasets.sample_folders import TIMES, contents, edf, manifest, opened, times
from tests.reviews import review, verdict


@pytest.fixture
def ward(tmp_path):
    for seed, name in enumerate("abc"):
        edf(tmp_path / "ward" / f"{name}.edf", seed)
    return tmp_path / "ward"


def messages(reported):
    return " ".join(reported().split())


def test_a_folder_with_no_labels_gets_those_of_its_reviews(ward, reported):
    with pytest.raises(EegopsError, match="eegops review"):
        opened(ward)
    before = contents(ward)
    shortened = verdict(2, 4, origin="model", was=(2, 5))
    review(
        ward / "a.edf", shortened, verdict(8, 9, "rejected", "model"), ReviewChange(patient="p1")
    )
    review(ward / "b.edf", ReviewChange(read=[(0, 10)]), ReviewChange(patient="p1"))
    a, b = opened(ward).entries
    assert (times(a), a.group, times(b), b.group) == ([(2, 4)], "p1", [], "p1")
    assert a.reviewed == ReviewedSpans(((0, 2), (5, 8), (9, 10)), ((8, 9),), ("scout",))
    assert b.reviewed == ReviewedSpans()
    text = messages(reported)
    assert "change 1 label(s): 1 added, 0 moved, 0 removed. 1 rejected" in text
    assert "6 s that nobody has read" in text
    assert "they are left out: c.edf" in text
    assert "No patient is known" not in text
    assert contents(ward) == before


def test_sub_folders_are_patients_however_few_have_been_read(tmp_path):
    files = [tmp_path / "ward" / name for name in ("p1/a.edf", "p1/b.edf", "p2/c.edf", "p3/d.edf")]
    for seed, path in enumerate(files):
        edf(path, seed)
    for path in files[:2]:
        review(path, verdict(2, 5))
    assert [entry.group for entry in opened(tmp_path / "ward").entries] == ["p1", "p1"]


def test_a_detection_left_open_is_not_background(ward):
    undone = verdict(4, 6, origin="model"), verdict(4, 6, "unreviewed", "model")
    review(ward / "a.edf", ReviewChange(read=[(0, 10)]), *undone, ReviewChange(unread=[(9, 10)]))
    (entry,) = opened(ward).entries
    assert (times(entry), entry.reviewed.unread) == ([], ((4, 6), (9, 10)))


def test_corrections_overrule_a_manifest_and_are_counted(ward, home, reported):
    manifest(ward, TIMES, "a.edf,p1,1,3", "a.edf,p1,6,8", "b.edf,p2,2,4", "c.edf,p3,,")
    plain, index = opened(ward), (home / "data/raw/ward/index.json").read_text()
    review(
        ward / "b.edf", verdict(2, 4, origin="label"), ReviewChange(read=[(0, 5)], model="scout")
    )
    assert opened(ward).digest == plain.digest
    moved = verdict(1, 4, origin="label", was=(1, 3))
    review(ward / "a.edf", moved, verdict(6, 8, "rejected", "label"))
    review(ward / "c.edf", verdict(5, 7))
    dataset = opened(ward)
    assert list(map(times, dataset.entries)) == [[(1, 4)], [(2, 4)], [(5, 7)]]
    assert dataset.entries[0].reviewed == ReviewedSpans(rejected=((6, 8),))
    assert "change 3 label(s): 1 added, 1 moved, 1 removed" in messages(reported)
    assert (home / "data/raw/ward/index.json").read_text() != index
    shown = run_json("data", "labels", ward)["recordings"][0]
    assert shown["seizures"][0]["source"].startswith("manifest.csv and its review: reviewed by te")
    assert shown["rejected"] == [[6, 8]]

    manifest(ward, TIMES, "a.edf,p1,2,5", "b.edf,p2,2,4", "c.edf,p3,,")
    assert times(opened(ward).entries[0]) == [(1, 4)]
    assert "manifest.csv has changed the seizure at 2 s since it was reviewed" in messages(reported)


def test_a_recording_that_the_manifest_lacks_joins_through_its_review(ward, reported):
    manifest(ward, TIMES, "a.edf,p1,1,3")
    review(ward / "b.edf", verdict(5, 7))
    assert [entry.group for entry in opened(ward).entries] == ["p1", "b"]
    assert "No patient is known for b.edf" in messages(reported)
    review(ward / "b.edf", ReviewChange(patient="p1"))
    assert [entry.group for entry in opened(ward).entries] == ["p1", "p1"]


def test_a_review_follows_the_contents_of_its_recording(ward, tmp_path, reported):
    review(ward / "a.edf", verdict(5, 7))
    review(ward / "b.edf", verdict(1, 2))
    shutil.copytree(ward, tmp_path / "moved")
    (tmp_path / "moved/a.edf").rename(tmp_path / "moved/z.edf")
    assert list(map(times, opened(tmp_path / "moved").entries)) == [[(1, 2)], [(5, 7)]]
    edf(ward / "a.edf", 9)
    assert [entry.id for entry in opened(ward).entries] == ["b"]
    assert "so the reviews are not used: a.edf" in messages(reported)


def test_a_fetched_data_set_is_corrected_too():
    small = "data.simulated.patients=1", "data.simulated.hours=0.02"
    first = opened("simulated-scalp", *small).entries[0]
    review(first.path, verdict(*times(first)[0], "rejected", "label"))
    assert opened("simulated-scalp", *small).entries[0].events == ()


def test_the_file_that_dvc_watches_changes_with_all_but_a_comment(ward, home):
    watched = []
    for change in (
        verdict(2, 5),
        ReviewChange(read=[(0, 8)]),
        verdict(6, 8, "rejected"),
        verdict(6, 8, "rejected", comment="chewing"),
    ):
        review(ward / "a.edf", change)
        run_json("data", "fetch", ward, "--report", "recordings.json")
        watched.append((home / "recordings.json").read_text())
    assert (len(set(watched)), watched[2]) == (3, watched[3])


def test_two_sources_that_disagree_are_named(ward, reported):
    manifest(ward, TIMES, "a.edf,p1,1,3", "b.edf,p2,2,4", "c.edf,p3,,")
    write_events(ward / "a_events.tsv", [Event(5, 3)], 10, None)
    write_events(ward / "b_events.tsv", [Event(2.2, 2)], 10, None)
    edf(ward / "c.edf", 2, annotations=[Event(4, 2, "seizure")])
    assert list(map(times, opened(ward).entries)) == [[(1, 3)], [(2, 4)], []]
    text = messages(reported)
    assert "manifest.csv (1-3 s) and a_events.tsv (5-8 s) disagree. manifest.csv is used" in text
    assert "c.edf, manifest.csv (no seizure) and its annotations (4-6 s) disagree" in text
    assert "b.edf" not in text


def test_seizures_of_a_recording_that_the_manifest_leaves_out_are_named(ward, reported):
    manifest(ward, TIMES, "a.edf,p1,1,3")
    write_events(ward / "b_events.tsv", [Event(5, 3)], 10, None)
    edf(ward / "c.edf", 2, annotations=[Event(4, 2, "seizure")])
    review(ward / "b.edf", ReviewChange(read=[(0, 10)]))
    assert list(map(times, opened(ward).entries)) == [[(1, 3)], []]
    text, unlisted = messages(reported), "manifest.csv has no row for it, so the seizures in"
    assert f"For b.edf, {unlisted} b_events.tsv (5-8 s) are not used" in text
    assert f"For c.edf, {unlisted} its annotations (4-6 s) are not used" in text


def test_marks_that_overlap_count_as_one_seizure(ward, reported):
    review(ward / "a.edf", verdict(1, 6), verdict(2, 4), verdict(8, 9))
    assert times(opened(ward).entries[0]) == [(1, 6), (8, 9)]
    assert "change 2 label(s): 2 added" in messages(reported)


@pytest.fixture
def half_read(tmp_path):
    """Each recording has a seizure at 20 s, and bursts at 200 s (rejected) and 400 s (unread)."""
    folder = tmp_path / "scalp"
    scalp_task(folder, duration_s=500, burst_every_s=200)
    (folder / "manifest.csv").unlink()
    for path in folder.glob("*.edf"):
        decided = verdict(20, 40, origin="model"), verdict(200, 215, "rejected", "model")
        review(path, *decided, ReviewChange(read=[(0, 300)], model="scout"))
    shutil.rmtree(load_settings().workspace.data)
    return make_task(opened(folder))


def test_unread_time_is_not_trained_on_and_rejected_events_are_hard(half_read):
    store = WindowStore(load_settings().workspace, "scalp")
    signal = store.signal(half_read.entries, Preparation(RATE_HZ, SCALP_CHANNELS), Workers())
    table = sliding_windows(half_read, signal, Framing(800, 200, 800, 800), RATE_HZ)
    assert (table.time_s.min(), table.time_s.max()) == (2, 299)
    assert set(table.time_s[table.rejected(half_read)]) == set(range(200, 215))

    seizures, background = labelled_spans(half_read, signal, ["p0"])
    assert {one.signal.shape[1] for one in (*seizures, *background)} == {300 * RATE_HZ}
    places = [place / RATE_HZ for _, place in rejected_positions(half_read, background)]
    assert places == list(range(200, 215))

    late = replace(half_read.entries[0], reviewed=ReviewedSpans(((0, 190),), ((200, 215),)))
    task = replace(half_read, entries=(late,))
    seizures, (passage,) = labelled_spans(task, signal, ["p0"])
    burst = [int(place) for _, place in rejected_positions(task, [passage])]
    assert np.std(passage.signal[:, burst[0] : burst[-1]]) > 4 * np.std(passage.signal[:, :1000])


def test_uncertain_time_is_left_out_as_unread_time_is(half_read):
    entry = replace(half_read.entries[0], reviewed=ReviewedSpans(), uncertain=((100, 150),))
    task = replace(half_read, entries=(entry,))
    store = WindowStore(load_settings().workspace, "scalp")
    signal = store.signal(task.entries, Preparation(RATE_HZ, SCALP_CHANNELS), Workers())
    time_s = sliding_windows(task, signal, Framing(800, 200, 800, 800), RATE_HZ).time_s
    assert set(range(2, 300)).difference(time_s) == set(range(100, 150))
    seizures, background = labelled_spans(task, signal, ["p0"])
    assert {span.segment.onset_s for span in (*seizures, *background)} == {0, 150}


def test_a_verdict_settles_the_uncertain_time_that_it_covers(tmp_path):
    edf(tmp_path / "a.edf", 0, annotations=[Event(1, 8, "possible seizure")])
    review(tmp_path / "a.edf", verdict(2, 4), verdict(6, 9, "rejected", "model"))
    (entry,) = opened(tmp_path).entries
    assert (times(entry), entry.unlabelled) == ([(2, 4)], ((1, 2), (4, 6)))


def test_unread_time_is_not_scored_and_the_score_is_marked(half_read, tmp_path):
    bundle = make_bundle(tmp_path / "bundle", half_read)
    summary = compute_scores(predict_recordings(Detector(bundle), half_read, half_read.entries))
    run_json("detect", tmp_path / "scalp", "--model", bundle.folder, "--out", "events")
    for events in (summary["events"], run_json("score", tmp_path / "scalp", "events")):
        assert (events["totals"]["detected"], events["totals"]["false_alarms"]) == (5, 5)
        assert events["background_hours"] == pytest.approx(5 * 280 / 3600)
        assert "5 of 5 recording(s) began from the detections of scout" in events["review_note"]
    assert summary["units"] == 5 * 298
    assert "Not independent" in run("score", tmp_path / "scalp", "events").stdout
    assert any(limit.startswith("Not independent") for limit in model_card(bundle)["limits"])
