import numpy as np
import pytest

from benchmarks.coverage import coverage
from eegops.errors import EegopsError
from eegops.evaluation.intervals import (
    binomial_interval,
    intervals,
    mean_interval,
    paired_difference,
    rate_interval,
)
from eegops.evaluation.metrics import compute_metrics
from tests.evaluation.examples import noisy, predictions


@pytest.mark.parametrize("patients", [3, 5, 10, 30])
def test_nine_in_ten_intervals_hold_the_true_value(patients):
    shares = coverage(patients, repeats=200)
    assert len(shares) == 10
    assert min(shares.values()) >= 0.9, shares


def test_a_perfect_score_has_an_interval_that_narrows_with_patients():
    def perfect(patients):
        truth = [0, 1] * patients
        return intervals(predictions(truth, truth, np.repeat(range(patients), 2)))

    few, many = perfect(3), perfect(100)
    for name in few:
        assert few[name][0] < 0.5 < 0.95 < many[name][0] < many[name][1] == pytest.approx(1)
    assert perfect(1) == {}
    assert mean_interval([1]) is None


def test_no_false_alarm_gives_the_poisson_bound():
    assert rate_interval([0, 0], [0.5, 0.5], pooled=True) == pytest.approx((0, -np.log(0.025)))
    assert rate_interval([5], [1], pooled=True) is None


def test_more_windows_of_the_same_groups_do_not_narrow_an_interval():
    p = noisy()
    low, high = intervals(p)["accuracy"]
    assert low < compute_metrics(p)["accuracy"] < high
    repeated = intervals(p.select(np.tile(np.arange(len(p)), 20)))
    assert repeated["accuracy"] == pytest.approx((low, high))


def test_pairs_are_resampled_together():
    good, poor = noisy(rows=1000, groups=50, skill=3), noisy(rows=1000, groups=50, skill=0.5)
    same = paired_difference(good, good, "f1")
    assert -0.06 < same.low < same.value == 0 < same.high < 0.06
    assert paired_difference(poor, good, "auroc").high < 0
    with pytest.raises(EegopsError, match="same rows"):
        paired_difference(good, good.select(np.arange(100)), "f1")


def test_san_segundos_interval():
    assert binomial_interval(0.9, 900) == pytest.approx((0.8804, 0.9196))


def test_a_model_that_alarms_on_all_background_has_every_interval():
    truth, patient, missed = np.random.default_rng(0).integers(0, [[2], [3], [2]], (3, 100))
    found = intervals(predictions(truth, np.eye(2)[1 - truth * missed], patient))
    assert np.isfinite(list(found.values())).all()
    assert found["specificity"][0] == 0
