import pytest

from eegops.evaluation.event_scoring import score_events
from eegops.evaluation.metrics import compute_metrics
from eegops.gate.floors import false_alarm_check, floor_checks
from eegops.settings import FloorSettings
from tests.evaluation.examples import pair, predictions


def sensitivity_check(found_by_class):
    truth = [label for label in range(3) for _ in range(20)]
    decided = [
        k if n < found else (k + 1) % 3 for k, found in enumerate(found_by_class) for n in range(20)
    ]
    p = predictions(truth, [[float(k == one) for k in range(3)] for one in decided], positive=2)
    summary = {"metrics": compute_metrics(p), "intervals": {}, "groups": 60, "events": None}
    return next(floor_checks(p, summary, FloorSettings()))


def test_of_three_classes_the_seizure_class_is_held_to_the_floor():
    check = sensitivity_check([20, 20, 9])
    assert (check.passed, check.value) == (False, 0.45)
    assert sensitivity_check([18, 20, 17]).passed
    assert sensitivity_check([2, 20, 20]).value == pytest.approx(0.7)


@pytest.mark.parametrize(("alarms", "result"), [(0, "not judged"), (3, "FAIL")])
def test_little_background_cannot_pass_a_model_but_can_fail_one(alarms, result):
    spans = [(100 * n, 100 * n + 5) for n in range(alarms)]
    events = score_events([pair([], spans, 300, f"p{n}") for n in range(10)])
    events |= {"event": {"false_alarms_per_day": None}, "note": "Too little."}
    assert false_alarm_check("rate", events, 100).result == result


def test_brief_quiet_recordings_do_not_hide_a_noisy_one():
    noisy = pair([], [(200 * n, 200 * n + 5) for n in range(18)], 3700, "noisy")
    events = score_events([noisy, *(pair([], [], 30, f"p{n}") for n in range(8))])
    assert events["event"]["false_alarms_per_day"] < 100
    check = false_alarm_check("rate", events, 100)
    assert (check.passed, check.value) == (False, pytest.approx(18 * 86_400 / 3940))
