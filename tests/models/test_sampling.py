import numpy as np
import pytest

from eegops.datasets.windows.tables import WindowTable
from eegops.models.family import TrainingParams
from eegops.models.sampling import MINING_ROUNDS, RowSampler

ROWS = np.arange(100_000)
LABEL = (ROWS < 300).astype(np.int64)
TABLE = WindowTable(ROWS, 0 * ROWS, 0 * ROWS, LABEL, 1.0 * ROWS, 1.0 * ROWS, ROWS < 0)


def mine(drawer, mining_round, predict):
    rows = drawer.candidates(mining_round)
    drawer.set_hard_negatives(rows, predict(rows))


@pytest.mark.parametrize(("wrong", "share"), [(200, 0.25), (10, 0.025), (0, 0)])
def test_all_background_is_searched_and_the_wrong_windows_are_drawn_more(wrong, share):
    drawer, asked = RowSampler(TABLE, TrainingParams(), np.random.default_rng(0)), set()
    hard = np.arange(5000, 5000 + wrong)

    def probability(rows):
        asked.update(rows.tolist())
        return np.where(np.isin(rows, hard), 0.9, 0.1)

    for mining_round in range(MINING_ROUNDS):
        mine(drawer, mining_round, probability)
    assert asked == set(range(300, len(ROWS)))
    drawn = drawer.draw(100_000)
    assert LABEL[drawn].mean() == pytest.approx(0.5, abs=0.01)
    assert np.isin(drawn[LABEL[drawn] == 0], hard).mean() == pytest.approx(share, abs=0.01)

    mine(drawer, 0, lambda rows: np.zeros(len(rows)))
    assert np.isin(drawer.draw(100_000), hard).mean() < 0.002


def test_what_a_reviewer_rejected_is_drawn_more_even_once_it_is_learnt():
    rejected = (ROWS >= 5000) & (ROWS < 5200)
    drawer = RowSampler(TABLE, TrainingParams(), np.random.default_rng(0), rejected)
    for _ in range(2):
        drawn = drawer.draw(100_000)
        assert LABEL[drawn].mean() == pytest.approx(0.5, abs=0.01)
        assert rejected[drawn[LABEL[drawn] == 0]].mean() == pytest.approx(0.25, abs=0.01)
        mine(drawer, 0, lambda rows: np.zeros(len(rows)))
