"""The papers' protocols: which windows each model trains on, and what the report says."""

import pytest

from eegops import Event
from eegops.datasets.sources.scalp_simulator import write_scalp_recording
from eegops.workflows.papers import runner
from tests.commands import error_of, run, run_json

TINY = "--folds", 2, "--steps", 30


def write_clinic(home, seizures):
    rows = ["file,patient,seizure_onset_s,seizure_offset_s"]
    for n, has_seizure in enumerate(seizures):
        events = [Event(30, 30)] if has_seizure else []
        write_scalp_recording(home / f"clinic/p{n}.edf", 80, events, patient=n)
        rows.append(f"p{n}.edf,p{n},{'30,60' if has_seizure else ','}")
    (home / "clinic/manifest.csv").write_text("\n".join(rows))
    return "--dataset", home / "clinic"


@pytest.mark.slow
def test_the_scalp_maps_get_models_for_each_patient_and_with_patients_held_out(
    mlflow_home, monkeypatch
):
    splits, cross_validate = [], runner.cross_validate

    def record_splits(problems, *arguments, **options):
        splits.extend((problem.split.train, problem.split.test) for problem in problems)
        return cross_validate(problems, *arguments, **options)

    monkeypatch.setattr(runner, "cross_validate", record_splits)
    data = write_clinic(mlflow_home, [True, True, False])
    result = run_json("reproduce", "topomap", *data, *TINY, "--only", "Study 1")
    first, second = ("p0",), ("p1",)
    assert splits[:4] == [(first, first)] * 2 + [(second, second)] * 2
    assert splits[4:6] == [(("p0", "p1", "p2"),) * 2] * 2
    assert sorted(name for _, test in splits[6:] for name in test) == ["p0", "p1", "p2"]
    assert not any(set(train) & set(test) for train, test in splits[6:])
    assert "one leaky model of all patients scores them: p2." in result["notes"][-1]
    assert all(row["leaky"] for row in result["rows"])
    report = (mlflow_home / result["report"]).read_text()
    assert "each patient&#39;s accuracy" in report
    assert ": ROC" in report


def test_models_of_one_record_need_two_patients_with_seizures(mlflow_home):
    data = write_clinic(mlflow_home, [True, False])
    assert "lacks two patients" in error_of("reproduce", "boonyakitanont", *data, *TINY)


def test_a_hyperparameter_that_a_paper_fixes_is_not_ignored_in_silence(home):
    first, second = "models.p1dcnn.variant=M1", "models.p1dcnn.scheme=2"
    stderr = " ".join(run("reproduce", "ulah", "--set", first, "--set", second).stderr.split())
    assert f"{first} is not used" in stderr
    assert f"{second} is not used" in stderr
