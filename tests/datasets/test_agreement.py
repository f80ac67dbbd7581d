import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from sklearn.metrics import cohen_kappa_score

from eegops.datasets.agreement import EventAgreement, rater_agreement
from eegops.recordings.labels.seizure_times import Rating
from eegops.recordings.spans import merge_spans
from tests.commands import run, run_json
from tests.datasets.sample_folders import edf, manifest

SECONDS = st.lists(st.booleans(), min_size=20, max_size=20).map(np.array)


def spans(mask):
    return merge_spans((second, second + 1) for second in np.flatnonzero(mask))


@given(SECONDS, SECONDS, SECONDS)
def test_cohens_kappa_is_scikit_learns_on_the_time_that_both_judged(first, second, judged):
    assume(len({*first[judged], *second[judged]}) == 2)
    ratings = [Rating("A", spans(first)), Rating("B", spans(second & judged), spans(judged))]
    seconds = rater_agreement([(ratings, ((0, 20),))]).seconds
    assert seconds.kappa == pytest.approx(
        cohen_kappa_score(first[judged], second[judged]), abs=1e-9
    )
    assert (seconds.statistic, seconds.compared_s) == ("cohen", judged.sum())


def test_three_raters_by_hand(tmp_path):
    """Of 10 s, all mark 2, two mark 1 and one marks 1: 13/15 agree, and 0.58 would by chance."""
    edf(tmp_path / "a.edf", 0)
    rows = "a.edf,1,4,A", "a.edf,1,4,B", "a.edf,1,3,C", "a.edf,7,8,C"
    manifest(tmp_path, "file,onset,offset,rater", *rows)
    agreement = run_json("data", "labels", tmp_path)["agreement"]
    assert agreement["seconds"] == {
        "statistic": "fleiss",
        "kappa": pytest.approx((13 / 15 - 0.58) / 0.42),
        "observed": pytest.approx(13 / 15),
        "compared_s": 10,
    }
    assert agreement["events"] == {"marked": 2, "agreed": 1, "f1": 6 / 8}
    assert [(pair["raters"], pair["events"]["f1"]) for pair in agreement["pairs"]] == [
        (["A", "B"], 1),
        (["A", "C"], 2 / 3),
        (["B", "C"], 2 / 3),
    ]
    assert "0.683 (Fleiss)" in run("data", "labels", tmp_path).stdout


def test_nothing_in_common_gives_no_agreement_and_one_class_no_kappa():
    apart = [Rating("A", (), ((0, 5),)), Rating("B", (), ((5, 9),))]
    assert rater_agreement([(apart, ((0, 9),))]) is None
    quiet = rater_agreement([([Rating("A", ()), Rating("B", ())], ((0, 9),))])
    assert (quiet.seconds.kappa, quiet.events) == (None, EventAgreement(0, 0, None))
