"""What the gate prints and stores is what it found."""

import json

import numpy as np
import pytest

from eegops import Detector
from eegops.evaluation.comparison import ComparisonMetric
from eegops.evaluation.scoring import compute_scores
from eegops.gate.floors import seizure_free_checks
from eegops.inference.manifest import Decision
from eegops.recordings.formats.edf_writer import write_edf
from eegops.settings import load_settings
from tests.bundles import (
    make_bundle,
    scalp_task,
    seizure_free_task,
    short_task,
    split_of,
    wave,
)
from tests.commands import error_of, run, run_json
from tests.evaluation.examples import scored
from tests.gate.gate_steps import promote, store


def checks_in(reply):
    return {check["name"]: check for check in reply["checks"]}


def test_a_check_that_was_not_judged_never_shows_as_a_pass(mlflow_home):
    bundle = make_bundle(mlflow_home / "model", scalp_task(mlflow_home / "scalp"))
    refused = promote(bundle, "--set", "gate.require_judged=true", exit_code=1)
    assert "gate.require_judged" in refused["message"]

    lines = run("promote", "--bundle", bundle.folder).stdout.strip().splitlines()
    (row,) = [line for line in lines if line.split()[:1] == ["false_alarms_per_day"]]
    assert row.split()[1:3] == ["not", "judged"]
    assert "Not judged, for lack of data: false_alarms_per_day" in lines[-1]
    assert "Every check" not in lines[-1]
    version = store().client.get_model_version("scalp-seizure", "1")
    assert version.tags["check.false_alarms_per_day"].startswith("not judged")
    for card in (run("card").stdout, version.description):
        assert "| false_alarms_per_day | not judged |" in card
        assert "no smoothing, shortest event" in card

    # As the first release stored them.
    old = json.loads(version.tags["eegops.checks"])
    old["checks"] = [{k: v for k, v in c.items() if k != "judged"} for c in old["checks"]]
    store().client.set_model_version_tag("scalp-seizure", "1", "eegops.checks", json.dumps(old))
    assert not checks_in(run_json("card"))["false_alarms_per_day"]["judged"]


def test_a_slightly_worse_model_does_not_replace_the_champion(mlflow_home):
    task = short_task(mlflow_home / "short", per_class=50)
    faint = next(e for e in task.entries_of(split_of(task).test) if e.label == "seizure")
    np.save(faint.path, 0.6 * wave(True, seed=999))
    task = short_task(mlflow_home / "short", per_class=50, keep=True)
    promote(make_bundle(mlflow_home / "keen", task, threshold_uv=40))
    duller = make_bundle(mlflow_home / "duller", task, threshold_uv=75)
    check = checks_in(promote(duller, exit_code=1))["against_champion"]
    assert (check["value"], check["limit"]) == (pytest.approx(18 / 19 - 1), -0.01)
    assert promote(duller, "--set", "gate.max_loss=0.06")["promoted"]


def test_on_long_recordings_models_are_compared_by_events():
    brief, noisy = np.zeros(7200), np.zeros(7200)
    brief[1000:1010], noisy[1000:1200], noisy[4000:4005] = 1, 1, 1
    ours, theirs = (
        scored([(p, [(1000, 1200)], one) for p in "ab"], Decision(threshold=0.5))
        for one in (brief, noisy)
    )
    assert (
        compute_scores(ours)["metrics"]["f1"] < 0.1 < 0.9 < compute_scores(theirs)["metrics"]["f1"]
    )
    assert ComparisonMetric.on(ours, "f1").gain(ours, theirs).value == pytest.approx(1 - 2 / 3)


def test_seizure_free_folders_are_checked_for_false_alarms(mlflow_home):
    bundle = make_bundle(mlflow_home / "model", scalp_task(mlflow_home / "scalp"))
    quiet = seizure_free_task(mlflow_home / "quiet")
    seizure_free_task(mlflow_home / "restless", burst_every_s=400)
    write_edf(mlflow_home / "restless/odd.edf", [wave(False, 6000)[None]], ["C3-P3"], 200)
    with (mlflow_home / "restless/manifest.csv").open("a") as manifest:
        manifest.write("odd.edf,odd,,\n")
    flags = ("--seizure-free", "./restless", "--set", "gate.seizure_free=[./quiet]")
    checks = checks_in(promote(bundle, *flags, exit_code=1))
    assert [name for name, check in checks.items() if not check["passed"]] == [
        "seizure_free.restless",
        "no_noisier.restless",
    ]
    assert checks["seizure_free.restless"]["value"] == pytest.approx(4 * 86_400 / 1900)
    assert (checks["seizure_free.quiet"]["value"], checks["seizure_free.quiet"]["judged"]) == (
        0,
        True,
    )
    assert "cannot take them: odd" in checks["seizure_free.restless"]["detail"]

    seen = {"tuned_recordings": (quiet.entries[0].sha256[:16],)}
    cheat = make_bundle(mlflow_home / "cheat", scalp_task(mlflow_home / "scalp"), origin=seen)
    check = checks_in(promote(cheat, "--seizure-free", "./quiet", exit_code=1))[
        "seizure_free.quiet"
    ]
    assert "trained or tuned on well0" in check["detail"]
    error = error_of("promote", "--bundle", bundle.folder, "--seizure-free", "./scalp")
    assert "labelled otherwise" in error


def test_a_model_that_gives_an_error_in_a_seizure_free_folder_fails(mlflow_home):
    detector = Detector(make_bundle(mlflow_home / "model", scalp_task(mlflow_home / "scalp")))
    quiet = seizure_free_task(mlflow_home / "quiet", duration_s=60)
    detector.classes = ("other", "classes")
    (check,) = seizure_free_checks(detector, None, [quiet], load_settings().gate, None)
    assert (check.passed, check.judged) == (False, True)
    assert "The model failed there" in check.detail
