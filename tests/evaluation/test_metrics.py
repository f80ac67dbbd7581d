import pytest
from sklearn import metrics

from eegops.evaluation.metrics import compute_metrics
from eegops.evaluation.tables import write_csv
from tests.evaluation.examples import noisy, predictions


def test_ten_samples_worked_by_hand():
    given = [0.9, 0.8, 0.7, 0.2, 0.6, 0.4, 0.3, 0.1, 0.1, 0.1]
    assert compute_metrics(predictions([1] * 4 + [0] * 6, given)) == pytest.approx(
        {
            **{"accuracy": 8 / 10, "sensitivity": 3 / 4, "specificity": 5 / 6, "precision": 3 / 4},
            **{"f1": 3 / 4, "g_mean": (3 / 4 * 5 / 6) ** 0.5, "auroc": 21 / 24},
        }
    )


def test_several_classes_are_macro_averaged_as_scikit_learn_does():
    p = noisy(classes=4)
    ours = compute_metrics(p)
    assert ours["f1"] == pytest.approx(metrics.f1_score(p.truth, p.decided, average="macro"))
    auroc = metrics.roc_auc_score(p.truth, p.probabilities, multi_class="ovr")
    assert ours["auroc"] == pytest.approx(auroc)


def test_what_is_undefined_is_left_out():
    assert compute_metrics(predictions([0, 0], [0.1, 0.2])).keys() == {"accuracy", "specificity"}


def test_a_users_text_is_no_formula_in_a_spreadsheet(tmp_path):
    write_csv(tmp_path / "t.csv", [{"group": "=1+1", "score": -1}])
    assert (tmp_path / "t.csv").read_text().splitlines() == ["group,score", "'=1+1,-1"]
