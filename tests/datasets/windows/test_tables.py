import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from eegops.datasets.windows.tables import WindowTable, balanced_weights


@given(st.lists(st.tuples(st.integers(0, 4), st.integers(0, 2)), min_size=1), st.booleans())
def test_training_draws_every_class_equally_often(rows, even):
    group, label = np.array(rows).T
    weights = balanced_weights(WindowTable(group, group, group, label, group, group, group), even)
    shares = np.bincount(label, weights)[np.unique(label)]
    np.testing.assert_allclose(shares, 1 / len(shares))
