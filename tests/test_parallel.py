import os

import pytest

from eegops import EegopsError
from eegops.parallel import Workers


@pytest.mark.parametrize(("jobs", "lags"), [(1, [0, 0, 0, 0, 0]), (2, [0, 1, 2, 2, 2])])
def test_an_item_is_drawn_a_fixed_distance_ahead_of_the_results(jobs, lags):
    results, seen = [], []

    def items():
        for number in range(5):
            seen.append(number - len(results))
            yield -number

    with Workers(jobs) as workers:
        for result in workers.stream(abs, items(), ahead=3):
            results.append(result)
    assert (results, seen) == ([0, 1, 2, 3, 4], lags)


def test_a_worker_that_dies_gets_a_message():
    with pytest.raises(EegopsError, match="fewer --jobs"), Workers(2) as workers:
        list(workers.map(os._exit, [1, 1]))
