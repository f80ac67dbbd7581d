import numpy as np
import pytest

from eegops.inference import decisions


def test_the_majority_wins_and_the_mean_breaks_a_tie():
    majority = [[0.51, 0.49, 0], [0.51, 0.49, 0], [0, 1, 0]]
    tie = [[0.5, 0.3, 0.2], [0, 0.6, 0.4], [0, 0, 1]]
    assert decisions.join(np.array([majority, tie]), "vote").argmax(axis=1).tolist() == [0, 2]


@pytest.mark.parametrize("rule", ["mean", "vote"])
def test_a_row_is_joined_alone_as_it_is_among_others(rule):
    votes = np.random.default_rng(0).dirichlet(np.ones(3), (20, 5)).astype(np.float32)
    alone = np.concatenate([decisions.join(row[None], rule) for row in votes])
    np.testing.assert_allclose(alone, decisions.join(votes, rule), rtol=1e-12)


def test_maf5_removes_a_pair_of_alarms_and_keeps_three():
    positive = np.array([0, 0, 1, 1, 0, 0, 0, 0, 1, 1, 1, 0, 0, 0])
    smoothed = decisions.smooth(np.column_stack([1 - positive, positive]).astype(float), 5, "vote")
    assert np.flatnonzero(smoothed[:, 1] > 0.5).tolist() == [8, 9, 10]
