from pathlib import Path
from types import SimpleNamespace

from hypothesis import given
from hypothesis import strategies as st

from eegops.datasets.dataset import Dataset, Entry
from eegops.datasets.task import make_task
from eegops.datasets.time_split import hold_out_later_time
from eegops.recordings.recording import Event, Segment
from eegops.recordings.spans import subtract_spans, total_s

LENGTH_S = 1000


class Silent(Entry):
    def open(self):
        return SimpleNamespace(segments=(Segment(0, 0, LENGTH_S),), end_s=LENGTH_S, start=None)


@given(
    st.lists(st.sets(st.sampled_from(range(0, LENGTH_S, 100)), max_size=3), min_size=1, max_size=4)
)
def test_every_second_is_in_one_set_and_the_test_set_comes_later(onsets):
    entries = tuple(
        Silent(f"r{n}", Path(), "ann", f"{n:016}", events=tuple(Event(s, 20) for s in sorted(own)))
        for n, own in enumerate(onsets)
    )
    task, split, _ = hold_out_later_time(make_task(Dataset("ward", "ward", entries, "")))

    def spans(groups):
        return [
            (int(entry.sha256) * LENGTH_S + start_s, int(entry.sha256) * LENGTH_S + end_s)
            for entry in task.entries_of(groups)
            for start_s, end_s in subtract_spans([(0, LENGTH_S)], entry.unlabelled)
        ]

    fitted, later = spans(split.validation), spans(split.test)
    assert total_s(fitted) + total_s(later) == LENGTH_S * len(onsets)
    assert all(end_s <= start_s for _, end_s in fitted for start_s, _ in later)
    seizures = sum(len(entry.events) for entry in task.entries_of(split.validation))
    assert 2 * seizures >= sum(map(len, onsets)) == sum(len(e.events) for e in task.entries)
    for entry in task.entries:
        for event in entry.events:
            span = event.onset_s, event.offset_s
            assert subtract_spans([span], entry.unlabelled) == (span,)
