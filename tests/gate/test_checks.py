"""Each check of the gate, with a real model that fails it."""

import numpy as np
import pytest

from eegops.datasets.splits import Split, leaky_window_folds
from eegops.gate.checks import run_checks
from eegops.gate.held_out import open_held_out_data
from eegops.gate.incumbent import Incumbent
from eegops.inference.bundle import write_scores
from eegops.inference.detector import Detector
from eegops.settings import load_settings
from tests.bundles import make_bundle, make_ensemble, scalp_task, short_task, split_of, wave


@pytest.fixture
def task(home):
    return short_task(home / "short", per_class=15)


def checks_of(bundle, champion=None, *overrides):
    settings = load_settings(overrides)
    current = champion and Incumbent(1, champion.manifest.digest, Detector(champion))
    results = run_checks(
        Detector(bundle), current, open_held_out_data(bundle.manifest, settings), settings
    )
    return {check.name: check for check in results.checks}


def failed(checks):
    return {name for name, check in checks.items() if not check.passed}


def swapped(split, count):
    """Another split, which trains on the first `count` test groups."""
    leaving = (split.train[0], split.train[-1])
    train = (*split.train[1:-1], *split.test[:count])
    return Split(train, split.validation, (*leaving, *split.test[count:]))


def test_a_sound_model_passes_every_check(home, task):
    checks = checks_of(make_bundle(home / "sound", task))
    assert failed(checks) == set()
    assert set(checks) == {
        *("loads", "validated", "not_leaky", "unseen_groups", "same_scores", "latency_ms"),
        *("flat_input", "sensitivity", "specificity", "against_champion"),
        *("gain_up", "gain_down", "hum", "noise"),
    }


@pytest.mark.parametrize(
    ("network", "expected"),
    [
        ({"threshold_uv": 500}, {"sensitivity"}),
        ({"threshold_uv": 5}, {"specificity"}),
        ({"threshold_uv": 21.2}, {"gain_up"}),
        ({"threshold_uv": 95}, {"gain_down"}),
        ({"below_uv": 1}, {"flat_input"}),
    ],
)
def test_a_faulty_model_fails_just_its_check(home, task, network, expected):
    assert failed(checks_of(make_bundle(home / "faulty", task, **network))) == expected


def test_a_model_of_roughness_fails_under_hum_and_noise(home, task):
    bundle = make_bundle(home / "rough", task, rough=True, threshold_uv=2.2)
    assert failed(checks_of(bundle, None, "gate.disturbances.gain=0")) == {"hum", "noise"}
    faint = [f"gate.disturbances.{name}=0.001" for name in ("gain", "hum", "noise")]
    assert failed(checks_of(bundle, None, *faint)) == set()


def test_a_model_with_no_finite_output_for_a_flat_input_fails(home, task):
    checks = checks_of(make_bundle(home / "nan", task, least_power=-1.0))
    assert failed(checks) == {"flat_input"}
    assert "no finite probability" in checks["flat_input"].detail


def test_the_f1_floor_applies_once_set(home, task):
    deaf = make_bundle(home / "deaf", task, threshold_uv=500)
    floors = ("gate.floors.sensitivity=null", "gate.floors.f1=0.8")
    assert failed(checks_of(deaf, None, *floors)) == {"f1"}


def test_a_model_over_the_latency_budget_fails(home, task):
    slow = make_bundle(home / "slow", task, ballast=200)
    assert failed(checks_of(slow, None, "gate.max_latency_ms=0.01")) == {"latency_ms"}


def test_unvalidated_data_fails(home, task):
    bundle = make_bundle(home / "unchecked", task, origin={"validated": False})
    assert failed(checks_of(bundle)) == {"validated"}


def test_a_leaky_protocol_fails_even_if_the_bundle_denies_it(home, task):
    fold = leaky_window_folds(task, 3, seed=0, with_validation=True)[0]
    for name, origin in (("honest", None), ("denying", {"leaky": False})):
        bundle = make_bundle(home / name, task, split=fold, origin=origin)
        assert {"not_leaky", "unseen_groups"} <= failed(checks_of(bundle))


@pytest.mark.parametrize("forgotten", ["trained_groups", "trained_recordings"])
def test_a_model_that_trained_on_a_test_group_fails_by_name_or_by_content(home, task, forgotten):
    honest = make_bundle(home / "honest", task).manifest.provenance
    origin = {forgotten: () if forgotten == "trained_groups" else honest.trained_recordings}
    bundle = make_bundle(home / "seen", task, split=swapped(split_of(task), 1), origin=origin)
    checks = checks_of(bundle)
    assert "unseen_groups" in failed(checks)
    assert (checks["unseen_groups"].value, checks["unseen_groups"].limit) == (5, 6)


def test_groups_that_the_champion_saw_sit_out(home, task):
    candidate, split = make_bundle(home / "candidate", task), split_of(task)
    checks = checks_of(candidate, make_bundle(home / "some", task, split=swapped(split, 2)))
    assert failed(checks) == set()
    assert checks["unseen_groups"].value == 4
    checks = checks_of(candidate, make_bundle(home / "all", task, split=swapped(split, 6)))
    assert failed(checks) == {"unseen_groups"}


def test_floors_rest_on_fresh_scores_and_false_stored_ones_are_found(home, task):
    deaf = make_bundle(home / "deaf", task, threshold_uv=500)
    write_scores(deaf.folder, make_bundle(home / "sound", task).scores())
    assert failed(checks_of(deaf)) == {"same_scores", "sensitivity"}


def test_the_champion_is_beaten_matched_or_not_reached(home, task):
    sound, twin = make_bundle(home / "sound", task), make_bundle(home / "twin", task, slope=4)
    deaf = make_bundle(home / "deaf", task, threshold_uv=500)
    assert failed(checks_of(deaf, sound, "gate.floors.sensitivity=null")) == {"against_champion"}
    assert failed(checks_of(twin, sound)) == set()
    assert failed(checks_of(twin, sound, "gate.require_gain=true")) == {"against_champion"}
    assert failed(checks_of(sound, deaf, "gate.require_gain=true")) == set()


def test_grown_data_is_validated_and_judges_both_models_again(home, task):
    champion, candidate = make_bundle(home / "old", task), make_bundle(home / "new", task, slope=4)
    grown = short_task(home / "short", per_class=20)
    checks = checks_of(candidate, champion)
    assert failed(checks) == set()
    assert checks["unseen_groups"].value == len(split_of(grown).test) == 8
    assert "on 6 of its 6" in checks["same_scores"].detail

    np.save(home / "short" / "seizure19.npy", np.zeros(2048))
    assert "validated" in failed(checks_of(candidate, champion))


def test_scores_cannot_be_confirmed_once_the_runs_test_recordings_have_changed(home, task):
    bundle = make_bundle(home / "model", task)
    for seed, entry in enumerate(task.entries_of(split_of(task).test)):
        np.save(entry.path, wave(entry.label == "seizure", 4096, seed=100 + seed))
    checks = checks_of(bundle)
    assert failed(checks) == {"same_scores"}
    assert "changed or gone" in checks["same_scores"].detail


def test_a_continuous_ensemble_passes_with_false_alarms_too_few_hours_to_run_checks(home):
    task = scalp_task(home / "scalp")
    members = [make_bundle(home / f"member{slope}", task, slope=slope) for slope in (4, 8)]
    checks = checks_of(make_ensemble(home / "ensemble", task, members))
    assert failed(checks) == set()
    assert checks["false_alarms_per_day"].value is None
    assert [name for name, check in checks.items() if not check.judged] == ["false_alarms_per_day"]


def test_false_alarms_are_held_to_their_floor(home):
    task = scalp_task(home / "scalp", patients=3, duration_s=3900, burst_every_s=400)
    checks = checks_of(make_bundle(home / "jumpy", task), None, "gate.disturbances.noise=0")
    assert failed(checks) == {"false_alarms_per_day"}
    assert checks["false_alarms_per_day"].value == pytest.approx(9 * 86400 / 3900, rel=0.02)
