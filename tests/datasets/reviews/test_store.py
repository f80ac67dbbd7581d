import json
import re
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import given
from hypothesis import strategies as st

from eegops.datasets.reviews.rebasing import ConflictError
from eegops.datasets.reviews.records import Review, ReviewChange
from eegops.datasets.reviews.store import NotSavedError
from eegops.errors import EegopsError
from eegops.recordings.spans import intersect_spans, merge_spans, subtract_spans
from tests.datasets.sample_folders import edf
from tests.reviews import log_of, review, verdict

COMMENT = '=1+1 <b>"é"</b>\n\u2028\tend'


@pytest.fixture
def night(tmp_path):
    return edf(tmp_path / "ward" / "night.edf", 0)


def events_of(night):
    return log_of(night).load().reading("tester").events


def test_a_log_is_text_with_who_and_when(night, home):
    log = review(night, verdict(1, 3, comment=COMMENT), ReviewChange(read=[(0, 4), (4, 6)]))
    assert log.parent == home / "reviews" / "ward"
    heading, first, _ = map(json.loads, log.read_bytes().splitlines())
    assert set(heading.pop("contents")) == {"digest", "size", "body"}
    assert heading == {"format_version": 2, "file": "night.edf", "recorded": [[0, 10]]}
    assert list(first)[:2] == ["at", "by"]
    (state,) = log_of(night).load().readings.values()
    assert (state.events[0].comment, state.read, state.name) == (COMMENT, ((0, 6),), "tester")


def test_a_write_cut_off_anywhere_loses_only_itself(night, reported):
    log = review(night, verdict(1, 3), verdict(5, 7, comment="é"))
    whole = log.read_bytes()
    for size in range(whole.rindex(b"\n", 0, -1) + 1, len(whole) - 1, 7):
        log.write_bytes(whole[:size])
        assert [event.onset_s for event in events_of(night)] == [1]
        review(night, verdict(8, 9))
        assert [event.onset_s for event in events_of(night)] == [1, 8]
    assert "was cut off" in reported()


def test_an_editor_or_a_merge_changes_nothing(night):
    log = review(night, verdict(1, 3), verdict(1, 3, "rejected"), ReviewChange(patient="p1"))
    before, (heading, *steps) = log_of(night).load(), log.read_bytes().splitlines()
    log.write_bytes(b"\xef\xbb\xbf" + b"\r\n".join([heading, *steps[::-1], b"", heading]))
    assert log_of(night).load() == before
    assert events_of(night)[0].status == "rejected"
    review(night, ReviewChange(patient="p2"))
    assert log_of(night).load().patient == "p2"


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"end_s": 3.0', '"end_s": 1.2', "line 2 is damaged .*a second or more"),
        ('"accepted"', '"maybe"', "line 2 is damaged .*events.0.status"),
        ('{"at"', '<<<<<<< HEAD\n{"at"', "line 2 is damaged .*conflict marker"),
    ],
)
def test_damage_is_named(night, old, new, words):
    log = review(night, verdict(1, 3))
    log.write_text(log.read_text().replace(old, new))
    assert re.search(words, log_of(night).load().damage)
    with pytest.raises(NotSavedError, match=words):
        review(night, verdict(5, 7))


def test_a_newer_format_is_refused(night):
    log = review(night, verdict(1, 3))
    log.write_text(log.read_text().replace('"format_version": 2', '"format_version": 3'))
    with pytest.raises(EegopsError, match="Upgrade eegops"):
        log_of(night).load()


def test_old_mac_line_ends_lose_nothing_and_an_emptied_log_is_named(night, reported):
    log = review(night, verdict(1, 3), verdict(4, 6))
    log.write_bytes(log.read_bytes().replace(b"\n", b"\r"))
    assert log_of(night).load().steps == 2
    review(night, verdict(7, 9))
    assert log_of(night).load().steps == 3
    log.write_bytes(b"")
    assert log_of(night).load().steps == 0
    assert "is empty" in reported()


def test_any_bytes_are_read_or_refused(night):
    log = review(night, verdict(1, 3, "rejected", "model"), ReviewChange(read=[(0, 4)]))
    whole = log.read_bytes()

    @given(st.integers(0, len(whole)), st.integers(0, 30), st.binary(max_size=8))
    def damaged(at, cut, put):
        log.write_bytes(whole[:at] + put + whole[at + cut :])
        try:
            state = log_of(night).load()
        except EegopsError as error:
            state = Review(damage=str(error))
        assert log.name in state.damage if state.damage else state.steps <= 2

    damaged()


def test_writers_at_once_lose_nothing(night):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda n: review(night, verdict(n, n + 1)), range(9)))
    assert len(events_of(night)) == 9


def test_a_change_is_logged_once_even_by_a_new_server(night):
    for _ in range(2):
        log_of(night).add(verdict(1, 3), "tester", ((0, 10),), "same")
    assert log_of(night).load().steps == 1


def test_a_stale_tab_changes_only_its_own_fields_and_overwrites_no_verdict(night):
    def save(change, once):
        log_of(night).add(change, "Tester ", ((0, 10),), once, seen.events)

    seen = verdict(2, 4, "unreviewed", "model")
    save(verdict(1, 6, origin="model", was=(2, 4)), "a")
    save(verdict(2, 4, "unreviewed", "model", comment="left arm"), "b")
    with pytest.raises(ConflictError, match="now is accepted at 1-6 s"):
        save(verdict(2, 4, "rejected", "model"), "c")
    with pytest.raises(ConflictError, match="now has the comment 'left arm'"):
        save(verdict(2, 4, "unreviewed", "model", comment="right arm"), "d")
    (event,) = events_of(night)
    assert (event.status, event.span, event.comment) == ("accepted", (1, 6), "left arm")


def test_a_save_does_not_replay_the_log_and_gives_what_a_replay_would(night):
    log = log_of(night)
    for n in range(4):
        log.add(verdict(n, n + 2), "ab"[n % 2], ((0, 10),), str(n))
    theirs = log.load().reading("b")
    log.add(ReviewChange(read=[(0, 5)]), "a", ((0, 10),), "last")
    assert log.load().reading("b") is theirs
    assert log.load() == log_of(night).load()


def test_two_peoples_logs_merge_in_git(night, home):
    def git(*words):
        identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        subprocess.run(["git", *identity, *words], cwd=home, check=True, capture_output=True)

    git("init", "-b", "start")
    git("commit", "--allow-empty", "-m", "start")
    for name, status in {"ann": "accepted", "bob": "rejected"}.items():
        git("checkout", "-b", name, "start")
        review(night, verdict(1, 3, status, "model"), by=name)
        git("add", "reviews")
        git("commit", "-m", name)
    git("merge", "ann")
    readings = log_of(night).load().readings
    assert {name: one.events[0].status for name, one in readings.items()} == {
        "ann": "accepted",
        "bob": "rejected",
    }


SPANS = st.lists(st.tuples(st.integers(0, 20), st.integers(0, 20)), max_size=5)


@given(SPANS, SPANS)
def test_spans_are_sets_of_time(spans, holes):
    def seconds(intervals):
        return {second for start, end in intervals for second in range(int(start), int(end))}

    left = subtract_spans(spans, holes)
    assert seconds(left) == seconds(spans) - seconds(holes)
    assert merge_spans(left) == left
    assert seconds(intersect_spans(spans, holes)) == seconds(spans) & seconds(holes)
