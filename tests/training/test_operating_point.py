import numpy as np
import pytest
from scipy.special import expit, logit

from eegops.evaluation.scoring import compute_scores, event_summary
from eegops.gate.floors import floor_checks
from eegops.inference.manifest import Decision
from eegops.models.families import get_family
from eegops.models.family import Family
from eegops.settings import FloorSettings
from eegops.training.operating_point import choose_decision, with_candidate_threshold
from tests.evaluation.examples import scored

DAY_S = 86_400


def a_day(patient, seizure_levels, artefact_levels):
    """Seizures of 65 s, of which only 25 s show, and artefacts of 25 s: 0.3% seizure with four."""
    chance, seizures = np.full(DAY_S, 0.01), []
    for number, level in enumerate(seizure_levels):
        seizures.append((onset := 1000 * (number + 1), onset + 65))
        chance[onset + 30 : onset + 55] = level
    for number, level in enumerate(artefact_levels):
        chance[(onset := 20_000 + 1000 * number) : onset + 25] = level
    return patient, seizures, chance


def chosen_events(answers, budget):
    decision, why = choose_decision(answers, Family.decision, Family(), budget)
    return compute_scores(answers.with_decision(decision))["events"]["event"], why


@pytest.mark.parametrize(("budget", "found", "rate"), [(0, 0.5, 0), (5, 0.75, 2), (30, 1, 22)])
def test_most_seizures_are_found_within_the_budget(budget, found, rate):
    answers = scored([a_day("p", [0.99, 0.99, 0.8, 0.5], [0.9] * 2 + [0.6] * 20 + [0.3] * 5)])
    events, why = chosen_events(answers, budget)
    assert (events["sensitivity"], events["false_alarms_per_day"]) == (found, rate)
    assert f"within {budget} false alarms a day" in why


def test_a_budget_that_cannot_be_met_is_said_to_be_missed():
    events, why = chosen_events(scored([a_day("p", [1.0], [1.0] * 9 + [0.5] * 9)]), 5)
    assert events["false_alarms_per_day"] == 9
    assert why.startswith("No decision finds a seizure within 5")


def test_clips_cannot_choose_by_false_alarms_and_say_so():
    clip = np.r_[np.full(30, 0.3), np.full(30, 0.8)]
    decision, why = choose_decision(scored([("p", [(30, 60)], clip)]), Family.decision, Family(), 5)
    assert 0.3 < decision.threshold < 0.8
    assert "too little background" in why


def test_every_seizure_found_at_two_false_alarms_a_day_passes_the_floors():
    answers = scored([a_day(patient, [0.9] * 4, [0.95] * 2) for patient in "abc"])
    final = answers.with_decision(choose_decision(answers, Family.decision, Family(), 5)[0])
    summary = compute_scores(final)
    assert summary["metrics"]["sensitivity"] < 0.5
    checks = {c.name: c for c in floor_checks(final.predictions, summary, FloorSettings())}
    assert all(check.passed and check.judged for check in checks.values())
    assert (checks["sensitivity"].value, checks["false_alarms_per_day"].value) == (1, 2)


def ten_minutes_each(peaks):
    """A person for each of these log odds, and a patient whose seizure is plain."""
    people = [
        (
            f"h{number}",
            [],
            np.r_[np.full(300, 0.001), np.full(30, expit(peak)), np.full(270, 0.001)],
        )
        for number, peak in enumerate(peaks)
    ]
    return scored([*people, ("p", [(0, 60)], np.full(60, 0.9999))])


def test_a_few_hours_of_validation_give_a_threshold_that_keeps_the_budget_on_new_people():
    rng, people_a_day = np.random.default_rng(0), DAY_S / 600
    family = get_family("scalpnet")
    rates = []
    for _ in range(15):
        answers = ten_minutes_each(rng.exponential(0.5, 20))
        decision, why = choose_decision(answers, family.decision, family, 5)
        rates.append(people_a_day * np.exp(-logit(decision.threshold) / 0.5))
        assert why.startswith("Extrapolated to 5 false alarms a day")
    assert 2.5 < np.median(rates) < 10


@pytest.mark.parametrize(("people", "budget"), [(10, 1), (20, 0)])
def test_nothing_is_extrapolated_from_few_people_or_to_no_false_alarms(people, budget):
    family = get_family("scalpnet")
    answers = ten_minutes_each(np.linspace(0, 2, people))
    decision, why = choose_decision(answers, family.decision, family, budget)
    assert "Extrapolated" not in why
    assert decision.threshold > expit(2)


@pytest.mark.parametrize(("per_day", "listed"), [(0, 0), (40, 3), (100, 8)])
def test_candidates_keep_to_their_budget(per_day, listed):
    chance = np.full(2 * 3600, 0.01)
    chance[100:6900:400] = np.linspace(0.75, 0.15, 17)
    answers = scored([("p", [], chance)])
    decision = with_candidate_threshold(answers, Decision(threshold=0.8), per_day)
    decided = answers.with_decision(decision)
    assert [one.confidence for one in decided.detections[0].candidates] == pytest.approx(
        np.linspace(0.75, 0.15, 17)[:listed]
    )
    assert event_summary(decided)["with_candidates"]["items_per_day"] == 12 * listed
