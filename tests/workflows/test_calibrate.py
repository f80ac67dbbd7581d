"""`eegops calibrate`, with a model whose probability is a known function of the amplitude."""

import subprocess
import sys

import numpy as np
import pytest

import eegops
from eegops.recordings.formats.edf_writer import write_edf
from tests.bundles import (
    RATE_HZ,
    SCALP_CHANNELS,
    make_bundle,
    make_ensemble,
    scalp_signal,
    scalp_task,
    short_task,
)
from tests.commands import error_of, run, run_json
from tests.gate.gate_steps import check
from tests.imports import SPEC, network

# Background has 20 µV, and gives 0.14. A probability of 0.5 takes 50 µV.
SLOPE = 2.0


@pytest.fixture
def model(mlflow_home):
    return make_bundle(mlflow_home / "model", scalp_task(mlflow_home / "scalp"), slope=SLOPE)


def write_folder(folder, recordings):
    """A recording is (patient, seconds, {onset of a burst: µV}, {onset of a seizure: µV})."""
    folder.mkdir()
    rows = ["file,patient,seizure_onset_s,seizure_offset_s"]
    for number, (patient, duration_s, bursts, seizures) in enumerate(recordings):
        signal, name = scalp_signal(duration_s, None, seed=100 + number), f"r{number}.edf"
        for onset_s, size_uv in (bursts | seizures).items():
            signal[:, onset_s * RATE_HZ : (onset_s + 20) * RATE_HZ] *= size_uv / 20
        write_edf(folder / name, [signal], SCALP_CHANNELS, RATE_HZ)
        times = [f"{onset_s},{onset_s + 20}" for onset_s in seizures] or [","]
        rows += [f"{name},{patient},{one}" for one in times]
    (folder / "manifest.csv").write_text("\n".join(rows) + "\n")


def test_background_alone_meets_a_budget_and_is_scored_on_other_patients(model, mlflow_home):
    bursts = dict(zip(range(100, 2400, 200), np.geomspace(40, 90, 12), strict=True))
    write_folder(mlflow_home / "ward", [(f"w{n}", 2400, bursts, {}) for n in range(3)])
    flags = "--dataset", "ward", "--false-alarms-per-day", 120, "--out", "own"
    result = run_json("calibrate", "model", *flags, "--set", "train.candidates_per_day=100")
    totals = result["events"]["totals"]
    assert (totals["patients"], 60 < totals["false_alarms_per_day"] <= 120) == (1, True)
    assert result["decision"]["threshold"] > result["decision"]["candidate_threshold"] > 0.5
    before = run_json("evaluate", "--model", "./model", "--dataset", "ward")
    assert before["events"]["totals"]["false_alarms_per_day"] > 250

    own, parent = eegops.load("own"), eegops.load("model")
    assert own.manifest.model == parent.manifest.model
    assert np.array_equal(*(one.detect("ward/r0.edf").probability for one in (own, parent)))
    again = run_json("evaluate", "--model", "./own", "--dataset", "ward")
    assert again["events"]["totals"] == totals
    compared = run_json("compare", result["run_id"], before["run_id"])
    assert [one["name"] for one in compared["models"]] == ["logistic-calibrated", "logistic"]
    assert "patients from there that it was not fitted on" in run("card", "own").stdout

    refused = run_json("promote", result["run_id"], exit_code=1)
    assert "promote that model first" in check(refused, "sensitivity")["detail"]
    former = before["events"]["totals"]["false_alarms"] // 3
    assert f"gives 0 of 0 seizure(s) and {former} false alarm(s)" in result["notes"][-1]


def test_the_model_in_use_is_promoted_after_calibrating_on_background_alone(model, mlflow_home):
    write_folder(mlflow_home / "ward", [(f"w{n}", 120, {40: 70}, {}) for n in range(3)])
    run_id = eegops.calibrate("pretrained", "ward").run_id
    refused = run_json("promote", run_id, "--set", "gate.require_judged=true", exit_code=1)
    assert not check(refused, "sensitivity")["passed"]
    promoted = run_json("promote", run_id)
    assert (promoted["outcome"], check(promoted, "sensitivity")["judged"]) == ("promoted", False)


def test_one_seizure_gives_a_patient_a_decision_and_no_score(model, mlflow_home):
    write_folder(mlflow_home / "ward", [("ann", 80, {}, {60: 45})])
    write_folder(mlflow_home / "later", [("ann", 200, {}, {100: 40})])
    assert "no calibration for the patient 'ann'" in error_of(
        "detect", "later", "--model", "model", "--patient", "ann"
    )
    result = eegops.calibrate("model", "ward", patient="ann")
    assert 0.14 < result.decision["threshold"] < 0.39
    assert (result.metrics, result.events) == ({}, None)
    assert "proves little" in result.notes[1]
    assert "has no score" in result.notes[1]
    assert "s of r0: check that it is no seizure" in result.notes[1]
    assert "ward" in repr(result)
    assert eegops.detect("ward/r0.edf", "model", patient="ann").candidates == ()
    assert "only for ann" in error_of("detect", "later", "--model", "model", "--patient", "Ann")

    (plain,) = run_json("detect", "later", "--model", "model")
    (own,) = run_json("detect", "later", "--model", "model", "--patient", "ann")
    assert (len(plain["events"]), len(plain["candidates"]), len(own["events"])) == (0, 1, 1)
    assert own["model"]["digest"] == eegops.load(result).manifest.digest
    assert "no calibration" in error_of(
        "detect", "later", "--model", "pretrained", "--patient", "ann"
    )
    assert "proves little" in run("card", result.run_id).stdout
    assert run("status").exit_code == 0
    refused = run_json("promote", result.run_id, exit_code=1)
    assert [one["name"] for one in refused["checks"] if not one["passed"]] == ["unseen_groups"]


def test_one_long_file_is_scored_on_its_later_time_and_promoted(model, mlflow_home):
    write_folder(mlflow_home / "ward", [("ann", 1200, {}, {300: 45, 900: 42})])
    result = run_json("calibrate", "model", "--dataset", "ward", "--patient", "ann", "--out", "own")
    totals = result["events"]["totals"]
    assert (totals["seizures"], totals["detected"], totals["false_alarms"]) == (1, 1, 0)
    (cut_s,) = eegops.load("own").manifest.provenance.fitted_until_s.values()
    assert 380 <= cut_s <= 840
    assert "promote" not in run_json("status")["next"]["command"]
    assert "eegops promote ward-patient-ann" in error_of("promote")
    assert run_json("promote", result["run_id"])["outcome"] == "promoted"
    assert "for the patient ann alone" in run("detect", "ward").stderr
    assert "trained or tuned on every patient" in error_of(
        "evaluate", "--model", "./own", "--dataset", "ward"
    )


@pytest.mark.parametrize("kind", ["ensemble", "import"])
def test_any_continuous_model_can_be_calibrated(model, mlflow_home, kind):
    if kind == "ensemble":
        task = scalp_task(mlflow_home / "more")
        members = [make_bundle(mlflow_home / f"m{n}", task, slope=n) for n in (1.5, 2.5)]
        make_ensemble(mlflow_home / "parent", task, members)
    else:
        eegops.import_model(
            network(), SPEC | {"trained_on": ["tusz"], "highpass_hz": 0.5}, "parent"
        )
    write_folder(mlflow_home / "ward", [("ann", 1200, {}, {300: 45, 900: 42})])
    assert eegops.detect("ward/r0.edf", "parent").events == ()
    result = eegops.calibrate("parent", "ward", patient="ann")
    assert (result.events["totals"]["detected"], result.events["totals"]["false_alarms"]) == (1, 0)
    assert len(eegops.detect("ward/r0.edf", "parent", patient="ann").events) == 2
    steady_gain = "--set", "gate.disturbances.gain=0"  # these models read nothing but the gain
    assert run_json("promote", result.run_id, *steady_gain)["outcome"] == "promoted"


def test_patients_that_the_networks_saw_give_no_score(model):
    patient = next(f"p{n}" for n in range(5) if f"p{n}" not in model.scores()["test"]["by_group"])
    write_folder(model.folder.parent / "ward", [(patient, 1200, {}, {300: 45, 900: 42})])
    result = eegops.calibrate("model", "ward", patient=patient)
    assert result.metrics == {}
    assert "was trained or tuned on" in result.notes[1]


def test_mistakes_name_their_remedy(model, mlflow_home):
    write_folder(mlflow_home / "ward", [("ann", 30, {}, {5: 45})])
    assert "no background" in error_of("calibrate", "model", "--dataset", "ward")
    assert "mean 'ann'" in error_of("calibrate", "model", "--dataset", "ward", "--patient", "anne")
    assert "promise 0" in error_of("calibrate", "model", "--false-alarms-per-day", 0)
    assert "cannot be -1" in error_of("calibrate", "model", "--false-alarms-per-day", -1)
    make_bundle(mlflow_home / "short-model", short_task(mlflow_home / "short"))
    assert "short recordings" in error_of("calibrate", "short-model", "--dataset", "ward")


@pytest.mark.parametrize("flags", [(), ("--patient", "ann")])
def test_a_copy_of_a_fitted_recording_is_never_scored(model, mlflow_home, flags):
    write_folder(ward := mlflow_home / "ward", [("ann", 200, {}, {100: 45})] * 2)
    header_and_samples = bytearray((ward / "r0.edf").read_bytes())
    header_and_samples[8:12] = b"copy"  # another patient field, so another file's hash
    (ward / "r1.edf").write_bytes(header_and_samples)
    assert "more than one of r0, r1" in error_of("calibrate", "model", "--dataset", "ward", *flags)


def test_it_needs_no_tensorflow():
    code = "import sys, eegops.workflows.calibrate; sys.exit('tensorflow' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_no_events_names_the_best_candidate_and_no_table_holds_one(model, mlflow_home):
    write_folder(mlflow_home / "ward", [("a", 300, {50: 40, 200: 45}, {}), ("b", 60, {}, {})])
    result = run("detect", "ward", "--model", "model")
    assert "\tsz\t" not in result.stdout
    assert "r0.edf: No events. Candidates to review, best first: 198 to 222 s" in result.stderr
    assert "r1.edf: No events. There is no candidate either." in result.stderr
    assert "best first: 198" in run("detect", "ward", "--model", "model", "--out", "events").stdout
    found = eegops.detect("ward", "model")
    table = found.to_dataframe("candidates")
    assert list(table.status) == ["candidate", "candidate", "no candidate"]
    assert table.confidence[0] == found[0].probability.max()
    assert "no event; best of 2 candidate(s) at 198" in found[0].plot().get_suptitle()
    tracker = eegops.load("model").alarm_tracker()
    assert tracker.push(found[0].trace) + tracker.finish(300) == []
