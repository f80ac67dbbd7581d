"""`eegops score` on what `eegops detect` wrote."""

import shutil

import numpy as np
import pytest

from eegops.recordings.recording import Event
from eegops.recordings.szcore import write_events
from tests.bundles import make_bundle, scalp_task
from tests.commands import error_of, run, run_json
from tests.datasets.sample_folders import TIMES, edf, manifest
from tests.recordings.edf_files import edf_bytes, signal, stamps


@pytest.fixture
def model(home):
    return make_bundle(home / "model", scalp_task(home / "scalp")).folder


@pytest.mark.parametrize("form", ["tsv", "edf"])
@pytest.mark.parametrize("truth", ["scalp", "scalp/manifest.csv"])
def test_a_manifest_is_the_truth(model, truth, form):
    run_json("detect", "scalp", "--model", model, "--out", "scalp/found", "--format", form)
    scores = run_json("score", truth, "scalp/found")
    assert (scores["event"]["f1"], scores["recordings"], len(scores["by_patient"])) == (1, 5, 5)


@pytest.mark.parametrize("given", ["bids", "bids/sub-1", "bids/sub-1/ieeg/sub-1_ieeg.edf"])
@pytest.mark.parametrize("with_recordings", [True, False])
def test_detections_are_found_however_detect_was_called(home, model, given, with_recordings):
    write_events(home / "bids/sub-1/ieeg/sub-1_events.tsv", [Event(20, 20)], 60, None)
    recording = shutil.copy("scalp/p0.edf", home / "bids/sub-1/ieeg/sub-1_ieeg.edf")
    run_json("detect", given, "--model", model, "--out", "found")
    if not with_recordings:
        recording.unlink()
    assert run_json("score", "bids", "found")["by_patient"]["sub-1"]["detected"] == 1


def test_a_file_that_could_be_of_two_recordings_is_of_neither(home):
    for seed, patient in enumerate("ab"):
        edf(home / f"truth/{patient}/night.edf", seed)
    manifest(home / "truth", TIMES, "a/night.edf,a,2,7", "b/night.edf,b,,")
    write_events(home / "found/night_events.tsv", [Event(2, 5)], 10, None)
    assert "lacks a/night_events.tsv, b/night_events.tsv" in error_of("score", "truth", "found")


def test_markers_notes_and_other_words_are_truths_too(home):
    write_events("found.tsv", [Event(2, 5), Event(8, 0.5)], 10, None)
    (home / "t.tsv").write_text("onset\tduration\ttrial_type\n2\t1\tAnfall Beginn\n7\t1\tEnde\n")
    assert "data.seizure_words" in error_of("score", "t.tsv", "found.tsv")
    edf(home / "a.edf", 0, annotations=[Event(2, 5, "Anfall")])
    for truth in ("t.tsv", "a.edf"):
        scores = run_json("score", truth, "found.tsv", "--set", "data.seizure_words=[anfall]")
        assert (scores["event"]["f1"], scores["sample"]["f1"]) == (1, 1)
    assert "under a second" in error_of("score", "found.tsv", "found.tsv")


@pytest.mark.parametrize("truth", ["ward", "ward/a_events.tsv", "listed"])
def test_gaps_are_not_time_in_which_no_alarm_was_raised(home, truth):
    """Two hours of signal, with two hours between them."""
    data = edf_bytes([signal("Cz", np.zeros(8), 4)], stamps(0, 10_800), record_s=3600)
    for folder in ("ward", "listed"):
        (home / folder).mkdir()
        (home / folder / "a.edf").write_bytes(data)
    write_events("ward/a_events.tsv", [], 14_400, None)
    manifest(home / "listed", f"{TIMES},site", "a.edf,p,,,ward")
    write_events("found/a_events.tsv", [Event(100, 10)], 14_400, None)
    scores = run_json("score", truth, "found")
    assert (scores["event"]["false_alarms_per_day"], scores["background_hours"]) == (12, 2)
    assert scores["by_site"]["ward"]["false_alarms"] == 1
    assert "ward" in run("score", truth, "found").stdout
