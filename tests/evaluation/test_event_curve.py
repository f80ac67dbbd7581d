from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eegops.evaluation.event_curve import THRESHOLDS, curve_score, event_curve, sensitivity_at
from eegops.evaluation.event_scoring import score_events
from eegops.evaluation.scoring import compute_scores
from eegops.inference.manifest import Decision
from tests.evaluation.examples import scored


@given(st.integers(0, 1000), st.sampled_from([0, 4, 10]), st.integers(50, 110))
def test_it_counts_as_the_benchmarks_scorer_does(seed, shortest_s, index):
    rng, recordings = np.random.default_rng(seed), []
    for number in range(4):
        probability = np.repeat(rng.random(120) ** rng.integers(1, 60), rng.integers(1, 40, 120))
        probability[500 : 500 + rng.choice([0, 20, 400])] = np.nan
        edges = np.sort(rng.uniform(0, len(probability), 2 * rng.integers(number == 0, 4)))
        recordings.append((f"p{number % 3}", edges.reshape(-1, 2).tolist(), probability))
    detections = scored(
        recordings, Decision(threshold=THRESHOLDS[index], min_duration_s=shortest_s)
    )
    curve, expected = event_curve(detections), score_events(detections.event_pairs)
    assert curve.sensitivity[index] == pytest.approx(expected["event"]["sensitivity"])
    rate = "false_alarms_per_day"
    assert curve.false_alarms_per_day[index] == pytest.approx(expected["totals"][rate])
    assert curve.mean_false_alarms_per_day[index] == pytest.approx(expected["event"][rate])


def test_a_curve_worked_by_hand():
    probability = np.zeros(86_400 + 2 * 130)
    probability[1000:1040], probability[5000:5040], probability[9000:9020] = 0.9, 0.5, 0.7
    detections = scored([("p", [(1000, 1040), (5000, 5040)], probability)])
    points = compute_scores(detections)["events"]["curve"]
    corners = [(point["sensitivity"], point["false_alarms_per_day"]) for point in points]
    assert corners == [(0, 0), (0.5, 0), (0.5, 1), (1, 1)]
    assert [sensitivity_at(points, rate) for rate in (0.9, 1)] == [0.5, 1]
    assert curve_score(points, budget=1) == pytest.approx((0.5 + 0.5 + 1 + 1 + 1) / 5)


def test_a_gap_is_not_observed_time():
    probability = np.zeros(3900)
    for onset in range(100, 3700, 300):
        probability[onset : onset + 10] = 1
    broken = np.r_[probability[:2100], np.full(23 * 3600, np.nan), probability[2100:]]
    for series in (probability, broken):
        events = compute_scores(scored([("p", [], series)]))["events"]
        assert events["event"]["false_alarms_per_day"] == pytest.approx(12 * 86_400 / 3900)
        assert events["sample"]["false_alarms_per_day"] == pytest.approx(120 * 86_400 / 3900)
        assert events["background_hours"] == pytest.approx(3900 / 3600)
        assert events["by_site"]["ward"]["hours"] == pytest.approx(3900 / 3600)
    assert "background" in compute_scores(scored([("p", [], broken[1000:])]))["events"]["note"]


def test_each_recording_keeps_the_shortest_event_of_its_own_decision():
    probability = np.zeros(3600)
    probability[1000:1005] = 0.9
    recordings = [(patient, [(1000, 1005)], probability) for patient in ("a", "b")]
    lax, strict = (scored(recordings, Decision(min_duration_s=shortest)) for shortest in (0, 10))
    mixed = replace(lax, detections=(lax.detections[0], strict.detections[1]))
    assert [event_curve(one).sensitivity.max() for one in (lax, mixed, strict)] == [1, 0.5, 0]
