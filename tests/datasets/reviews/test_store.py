import json
from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import given
from hypothesis import strategies as st

from eegops.datasets.reviews.records import ReviewChange
from eegops.datasets.reviews.store import ReviewLog, content_hash, read_logs
from eegops.errors import EegopsError
from eegops.recordings.spans import merge_spans, subtract_spans
from eegops.settings import load_settings
from tests.datasets.sample_folders import edf
from tests.reviews import review, verdict

COMMENT = '=1+1 <b>"é"</b>\n\u2028\tend'


@pytest.fixture
def night(tmp_path):
    return edf(tmp_path / "ward" / "night.edf", 0)


def test_a_log_is_text_with_who_and_when(night, home):
    log = review(night, verdict(1, 3, comment=COMMENT), ReviewChange(read=[(0, 4), (4, 6)]))
    assert log.parent == home / "reviews" / "ward"
    heading, first, _ = map(json.loads, log.read_bytes().splitlines())
    assert heading == {"format_version": 1, "file": "night.edf", "recorded": [[0, 10]]}
    assert list(first)[:2] == ["at", "by"]
    state = read_logs([log])
    assert (state.events[0].comment, state.read, state.last.by) == (COMMENT, ((0, 6),), "tester")


def test_a_write_cut_off_anywhere_loses_only_itself(night, reported):
    log = review(night, verdict(1, 3), verdict(5, 7, comment="é"))
    whole = log.read_bytes()
    for size in range(whole.rindex(b"\n", 0, -1) + 1, len(whole) - 1, 7):
        log.write_bytes(whole[:size])
        assert [event.onset_s for event in read_logs([log]).events] == [1]
        review(night, verdict(8, 9))
        assert [event.onset_s for event in read_logs([log]).events] == [1, 8]
    assert "was cut off" in reported()


def test_an_editor_or_a_merge_changes_nothing(night):
    log = review(night, verdict(1, 3), verdict(1, 3, "rejected"), ReviewChange(patient="p1"))
    before, (heading, *steps) = read_logs([log]), log.read_bytes().splitlines()
    log.write_bytes(b"\xef\xbb\xbf" + b"\r\n".join([heading, *steps[::-1], b"", heading]))
    assert read_logs([log]) == before
    assert before.events[0].status == "rejected"
    review(night, ReviewChange(patient="p2"))
    assert read_logs([log]).patient == "p2"


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"format_version": 1', '"format_version": 2', "Upgrade eegops"),
        ('"end_s": 3.0', '"end_s": 1.2', "line 2 is damaged .*a second or more"),
        ('"accepted"', '"maybe"', "line 2 is damaged .*event.status"),
        ('{"at"', '<<<<<<< HEAD\n{"at"', "line 2 is damaged .*not a line of JSON"),
    ],
)
def test_damage_is_named(night, old, new, words):
    log = review(night, verdict(1, 3))
    log.write_text(log.read_text().replace(old, new))
    with pytest.raises(EegopsError, match=words):
        read_logs([log])


def test_old_mac_line_ends_lose_nothing_and_an_emptied_log_is_named(night, reported):
    log = review(night, verdict(1, 3), verdict(4, 6))
    log.write_bytes(log.read_bytes().replace(b"\n", b"\r"))
    assert read_logs([log]).steps == 2
    assert read_logs([review(night, verdict(7, 9))]).steps == 3
    log.write_bytes(b"")
    assert read_logs([log]).steps == 0
    assert "is empty" in reported()


def test_any_bytes_are_read_or_refused(night):
    log = review(night, verdict(1, 3, "rejected", "model"), ReviewChange(read=[(0, 4)]))
    whole = log.read_bytes()

    @given(st.integers(0, len(whole)), st.integers(0, 30), st.binary(max_size=8))
    def damaged(at, cut, put):
        log.write_bytes(whole[:at] + put + whole[at + cut :])
        try:
            assert read_logs([log]).steps <= 2
        except EegopsError as error:
            assert log.name in str(error)  # noqa: PT017

    damaged()


def test_writers_at_once_lose_nothing_and_change_only_their_own_fields(night):
    def write(change, fields=()):
        log = ReviewLog(load_settings().workspace, night.parent, night.name, content_hash(night))
        return log.add(change, "tester", ((0, 10),), fields)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(write, [verdict(n, n + 1) for n in range(9)]))
    write(verdict(0, 1, comment="left arm"), ["comment"])
    events = write(verdict(0, 1, "rejected"), ["status"]).verdicts
    assert len(events) == 9
    assert (events["reader-0"].event.status, events["reader-0"].event.comment) == (
        "rejected",
        "left arm",
    )


SPANS = st.lists(st.tuples(st.integers(0, 20), st.integers(0, 20)), max_size=5)


@given(SPANS, SPANS)
def test_spans_are_sets_of_time(spans, holes):
    def seconds(intervals):
        return {second for start, end in intervals for second in range(int(start), int(end))}

    left = subtract_spans(spans, holes)
    assert seconds(left) == seconds(spans) - seconds(holes)
    assert merge_spans(left) == left
