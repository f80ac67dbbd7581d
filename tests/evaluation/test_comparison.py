"""Paired comparisons, on probabilities that are made so that the answer is known."""

import csv
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.special import expit, logit
from scipy.stats import sem, t

from benchmarks.equal_models import called_different
from eegops.datasets.dataset import Dataset, Entry
from eegops.datasets.task import make_task
from eegops.errors import EegopsError
from eegops.evaluation.paired.comparison import Comparison
from eegops.evaluation.scored_set import ScoredSet
from eegops.evaluation.scoring import event_summary
from eegops.evaluation.stored_predictions import RunPredictions
from eegops.inference.detection import Detection
from eegops.inference.manifest import Decision
from eegops.inference.trace import Trace
from eegops.recordings.recording import Segment
from eegops.settings import load_settings
from tests.evaluation.examples import events, scored

PATIENTS, HOUR = 12, 3600


def model(seizure_peaks, alarm_peaks, threshold=0.5, recalibrate=lambda chance: chance):
    """Each patient has an hour of background, one seizure and one artefact, with these peaks."""
    recordings = []
    for patient, peaks in enumerate(zip(seizure_peaks, alarm_peaks, strict=True)):
        chance = np.full(HOUR + 110, 0.01)
        chance[100:120], chance[2000:2010] = peaks
        recordings.append((f"p{patient:02}", [(100, 120)], recalibrate(chance)))
    return scored(recordings, Decision(threshold=threshold))


def compare(simulated=False, **sets):
    runs = {name: RunPredictions(name, one, "5 folds", simulated) for name, one in sets.items()}
    return Comparison(runs, {name: f"id-{name}" for name in sets}, load_settings().workspace)


def events_alone(one):
    return replace(one, detections=tuple(replace(d, trace=d.trace[:0]) for d in one.detections))


def verdicts(comparison):
    return {one.measure: one.better for one in comparison.differences}


GOOD = model([0.9] * PATIENTS, [0.1] * PATIENTS)
POOR = model([0.3] * PATIENTS, np.linspace(0.6, 0.7, PATIENTS))
# Seizures and artefacts alternate from the top down. Half a day allows 0, 2 and 12 false alarms.
LADDER = np.linspace(0.95, 0.4, PATIENTS), np.linspace(0.93, 0.38, PATIENTS)


def test_the_curve_is_read_at_each_rate():
    (ladder,) = compare(ladder=model(*LADDER, threshold=0.79)).models
    found = [12 * ladder.metrics[f"event_sensitivity_at_{rate}"] for rate in (1, 5, 24)]
    assert found == pytest.approx([1, 3, 12])
    assert 12 * ladder.metrics["event_sensitivity"] == pytest.approx(4)
    assert ladder.metrics["pooled_false_alarms_per_day"] == pytest.approx(6)
    own = event_summary(model(*LADDER))["sensitivity_at"]
    assert [12 * point["sensitivity"] for point in own] == pytest.approx(found)


@pytest.mark.parametrize("scale", [0.01, 5])
def test_one_curve_with_two_thresholds_is_one_detector(scale):
    eager = model(*LADDER, threshold=0.1)
    timid = model(*LADDER, expit(scale * logit(0.94)), lambda chance: expit(scale * logit(chance)))
    comparison = compare(eager=eager, timid=timid)
    gaps = {one.measure: one.value for one in comparison.differences}
    assert gaps["event_sensitivity"] == pytest.approx(11 / 12)
    assert gaps["event_sensitivity_at_5"] == gaps["event_sensitivity_at_24"] == 0
    assert comparison.conclusions[0] == (
        "Of eager and timid, at their own thresholds: eager finds more seizures, and timid raises "
        "fewer false alarms."
    )
    assert "cannot tell which is the better detector" in comparison.conclusions[1]


def test_a_better_model_is_called_so_and_a_rate_too_low_is_not_tested():
    comparison = compare(poor=POOR, good=GOOD)
    assert verdicts(comparison) == {
        "event_sensitivity_at_5": "good",
        "event_sensitivity_at_24": None,
        "event_sensitivity": "good",
        "pooled_false_alarms_per_day": "good",
    }
    assert comparison.conclusions == [
        "good beats poor in event sensitivity at 5 false alarms a day."
    ]
    assert "a rate of 1 a day allows no false alarm" in comparison.notes[0]
    for one in comparison.differences:
        assert (one.p_value < 0.05) == (one.low > 0 or one.high < 0) == bool(one.better)


def test_events_alone_meet_the_curve_at_their_own_rate():
    vendor = events_alone(model(*LADDER, threshold=0.79))
    equal, *_ = compare(ours=model(*LADDER), vendor=vendor).differences
    assert (equal.measure, equal.value) == ("event_sensitivity_at_equal_false_alarms", 0)
    assert verdicts(compare(vendor=events_alone(GOOD), poor=POOR))[equal.measure] == "vendor"


@pytest.mark.parametrize("patients", [1, 3])
def test_few_patients_cannot_tell(patients):
    few = [one.where(lambda entry: entry.group < f"p{patients:02}") for one in (GOOD, POOR)]
    comparison = compare(good=few[0], poor=few[1])
    assert not any(verdicts(comparison).values())
    assert (comparison.differences[0].low is None) == (patients == 1)
    assert "cannot tell" in comparison.conclusions[-1]
    assert any("It takes 6 patients to tell 2 models apart" in note for note in comparison.notes)


def test_it_is_a_paired_t_test_that_widens_with_more_models():
    half = model([0.9, 0.2] * 6, [0.1] * PATIENTS)

    def found(**others):
        differences = compare(good=GOOD, half=half, **others).differences
        return next(one for one in differences if one.measure == "event_sensitivity")

    # Six gaps of 1 and six of 0, and one seizure in twelve. Each pair has four tests.
    error = np.hypot(sem([0, 1] * 6), 1 / 12)
    assert found().high - 0.5 == pytest.approx(t.isf(0.025 / 4, 11) * error, abs=0.02)
    assert found(poor=POOR).low == pytest.approx(0.5 - t.isf(0.025 / 12, 11) * error, abs=0.02)


@pytest.mark.parametrize("kind", ["little background", "short recordings"])
def test_equal_models_are_seldom_called_different(kind):
    assert called_different(kind, patients=12, repeats=20) <= 0.05
    assert called_different(kind, patients=12, repeats=5, gains=(8, 0)) >= 0.6


def test_runs_are_restricted_to_what_they_share():
    moved = replace(POOR.entries[1], events=events([(100, 150)]))
    other = replace(POOR, entries=(POOR.entries[0], moved, *POOR.entries[2:]))
    comparison = compare(good=GOOD, poor=other.where(lambda entry: entry.id != "r0"))
    assert (comparison.recordings, comparison.patients) == (10, 10)
    assert comparison.left_out == {"good": ["r0", "r1"], "poor": ["r1"]}
    assert "restricted to the 10 that all share" in comparison.notes[0]
    assert "labels differ between the runs: r1." in comparison.notes[1]


def hashed(one, prefix, salt=""):
    entries = (replace(e, id=prefix + e.id, sha256=salt + e.id) for e in one.entries)
    return replace(one, entries=tuple(entries))


def test_recordings_are_known_by_their_content():
    assert compare(a=hashed(GOOD, "here/"), b=hashed(POOR, "renamed-")).recordings == PATIENTS
    with pytest.raises(EegopsError, match="share no recording"):
        compare(a=hashed(GOOD, ""), b=hashed(POOR, "", salt="other"))


def test_a_leaky_run_is_refused():
    with pytest.raises(EegopsError, match="b was scored under a leaky protocol"):
        compare(a=GOOD, b=replace(POOR, whole=False))


def test_the_tables_count_the_same_errors():
    comparison = compare(good=GOOD, ladder=model(*LADDER, threshold=0.79))
    errors = comparison.to_dataframe("errors")
    assert errors.kind.value_counts().to_dict() == {"missed seizure": 8, "false alarm": 3}
    assert set(errors.wrong_for) == {"ladder"}
    sums = comparison.to_dataframe("breakdown").query("model == 'ladder'").groupby("by").sum()
    assert (set(sums.cases), set(sums.missed), sums.false_alarms["site"]) == ({12}, {8}, 3)
    patients = comparison.to_dataframe("patients").groupby("model").sum()
    assert patients.detected.to_dict() == {"good": 12, "ladder": 4}
    assert comparison.to_dataframe().loc["good", "event_sensitivity"] == 1
    assert list(compare(good=GOOD).to_dataframe("errors"))[:3] == ["kind", "file", "patient"]
    assert len(repr(comparison)) < 500


@pytest.mark.parametrize(
    "call",
    [
        lambda one: one.to_dataframe("model"),
        lambda one: one.plot(3),
        lambda one: one.plot_error("0"),
        lambda one: one.plot_error(24),
        lambda one: one.plot_error(0),
        lambda one: one.save_report(None),
    ],
)
def test_bad_arguments_are_our_error(call):
    with pytest.raises(EegopsError):
        call(compare(poor=POOR))


def test_the_report_stands_alone_and_keeps_names_as_text(home):
    name = "=<b>x_1</b> & $co$"
    page = compare(True, **{name: POOR, "good": GOOD}).save_report(home / "report")
    text = page.read_text()
    assert "<b>" not in text
    assert "=&lt;b&gt;x_1&lt;/b&gt; &amp; $co$" in text
    assert "simulated EEG" in text
    assert {source[:10] for source in re.findall(r'(?:src|href)="([^"]*)', text)} == {"data:image"}
    with (home / "report/models.csv").open() as file:
        first = next(csv.DictReader(file))
    assert (first["model"], first["simulated"]) == (f"'{name}", "True")
    latex = (home / "report/models.tex").read_text()
    assert r"x\_1\textless{}/b\textgreater{} \& \$co\$ & 0.000" in latex
    assert "simulated EEG" in latex
    assert (home / "report/curves.pdf").read_bytes().startswith(b"%PDF")
    assert "<image" not in (home / "report/patients.svg").read_text()


def test_the_tables_for_a_paper_carry_the_caveats(home):
    runs = {
        "ours": RunPredictions("ours", GOOD, "5 folds"),
        "theirs": RunPredictions("theirs", POOR, "all", cautions=("It may have seen them.",)),
    }
    comparison = Comparison(runs, dict.fromkeys(runs, "id"), load_settings().workspace)
    notes = comparison.to_dataframe().notes
    assert ["may have seen" in note for note in notes] == [False, True]
    assert all("allows no false alarm" in note for note in notes)
    comparison.save_report(home / "report")
    assert "theirs: It may have seen them." in (home / "report/models.tex").read_text()


def three_classes(*decided):
    """One recording of each class, of one window, and no patients. The seizure class is c."""
    entries = tuple(Entry(label, Path(), label, "", label) for label in "abc")
    form = {"rate_hz": 1, "segment_samples": 1, "labels": tuple("abc"), "default_task": "labels"}
    task = make_task(Dataset("made", "made", entries, "", **form))
    detections = []
    for label in decided:
        table = np.eye(3)[["abc".index(label)]]
        trace = Trace(np.array([0.5]), table, table[:, None], np.empty((1, 0)))
        detections.append(Detection((), trace, segments=(Segment(0, 0, 1),), positive=2))
    return ScoredSet(task, entries, tuple(detections))


def test_a_wrong_class_is_no_missed_seizure_and_recordings_are_no_patients():
    comparison = compare(alarming=three_classes(*"cbc"), muddled=three_classes(*"baa"))
    counts = comparison.to_dataframe("breakdown").query("by == 'class'").groupby("model").sum()
    kinds = ["missed", "false_alarms", "wrong_class"]
    assert counts[kinds].to_numpy().tolist() == [[0, 1, 0], [1, 0, 2]]
    assert comparison.description == "made labels: 3 recording(s)"
    assert "names no patients" in comparison.notes[0]
    assert "against the rest" in comparison.plot().axes[0].get_title()


def test_a_report_replaces_only_a_report(home):
    (home / "models.csv").write_text("mine")
    with pytest.raises(EegopsError, match=r"holds models\.csv, which is of no report"):
        compare(good=GOOD).save_report(home)
    assert (home / "models.csv").read_text() == "mine"
