import numpy as np
import pytest

from eegops.datasets.task import make_task
from eegops.errors import EegopsError
from tests.datasets.sample_datasets import patients, short


def test_tasks_group_labels_and_refuse_what_they_cannot():
    task = make_task(short(), "ba-E")
    assert (task.name, task.classes, len(task.entries)) == ("AB-E", ("AB", "E"), 9)
    for name, cause in (("AB-X", "Unknown task"), ("AB", "one class"), ("AB-B", "twice")):
        with pytest.raises(EegopsError, match=cause):
            make_task(short(), name)


def test_a_window_takes_the_class_of_its_centre():
    task = make_task(patients("a"))
    assert task.truth(task.entries[0], np.array([9.9, 10, 14.9, 15])).tolist() == [0, 1, 1, 0]
