"""With no champion, the model in use for scalp EEG is `pretrained`."""

import pytest
from scipy.stats import binomtest

from eegops.gate.incumbent import most_false_alarms
from eegops.tracking.references import pretrained, resolve
from tests.bundles import make_bundle, scalp_task, seizure_free_task, short_task
from tests.commands import error_of, run, run_json
from tests.gate.gate_steps import check, damage, promote

NAME = "scalp-seizure"


def test_the_first_scalp_model_is_compared_with_pretrained_and_can_give_way_to_it(mlflow_home):
    task = scalp_task(mlflow_home / "scalp")
    first, second = (make_bundle(mlflow_home / f"model{n}", task, slope=n) for n in (4, 8))
    assert "against pretrained's" in check(promote(first), "against_champion")["detail"]
    promote(second)
    assert run_json("rollback")["version"] == 1
    damage(NAME)
    assert run_json("rollback") == {"name": NAME, "version": None, "previous": 1, "reason": ""}
    for flags in ((), ("--model", NAME)):
        (result,) = run_json("detect", "scalp/p0.edf", *flags)
        assert result["model"] == pretrained().identity
    assert "no earlier champion" in error_of("rollback")
    assert "rolled back version 1 to pretrained" in run("registry").stdout
    assert "pretrained detector is in use again" in run_json("status")["next"]["why"]

    assert "against pretrained's" in check(promote(second), "against_champion")["detail"]
    assert resolve().version == 2
    assert "'pretrained', in place of version 2" in run("rollback").stdout


def test_a_model_of_short_recordings_has_no_incumbent(mlflow_home):
    result = promote(make_bundle(mlflow_home / "model", short_task(mlflow_home / "short")))
    assert check(result, "against_champion")["detail"] == "There is no champion yet."
    assert "no earlier champion" in error_of("rollback")


def test_a_candidate_under_the_floor_is_refused_if_clearly_noisier(mlflow_home):
    model = make_bundle(mlflow_home / "model", scalp_task(mlflow_home / "scalp"))
    seizure_free_task(mlflow_home / "well", burst_every_s=400)
    flags = "--seizure-free", "well", "--set", "gate.floors.false_alarms_per_day=1000"
    refused = promote(model, *flags, exit_code=1)
    (failed,) = (one for one in refused["checks"] if not one["passed"])
    assert (failed["name"], failed["value"], failed["limit"]) == ("no_noisier.well", 8, 5)
    assert "where pretrained raises 0" in failed["detail"]
    assert promote(model, *flags, "--set", "gate.max_false_alarm_ratio=null")["promoted"]


@pytest.mark.parametrize("incumbents", [0, 1, 14, 300])
def test_the_limit_is_that_of_an_exact_test(incumbents):
    def p_value(count):
        return binomtest(count, count + incumbents, 0.6, "greater").pvalue

    most = most_false_alarms(incumbents, 1.5)
    assert p_value(most + 1) < 0.05 <= p_value(most)
