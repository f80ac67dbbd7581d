"""Several readers' verdicts: the labels that they give, settlements, and earlier logs."""

import json

import pytest

from eegops.datasets.reviews.records import ReviewChange, Settlement
from eegops.recordings.formats.edf_writer import write_edf
from eegops.recordings.recording import Event
from eegops.recordings.szcore import write_events
from tests.bundles import RATE_HZ, SCALP_CHANNELS, scalp_signal
from tests.commands import run, run_json
from tests.datasets.sample_folders import manifest, opened, times
from tests.reviews import log_of, review, verdict

ALL_READ = ReviewChange(read=[(0, 60)])


@pytest.fixture
def night(tmp_path):
    write_edf(tmp_path / "ward/a.edf", [scalp_signal()], SCALP_CHANNELS, RATE_HZ)
    return tmp_path / "ward/a.edf"


def labels(night, *settings):
    """Its seizures, its uncertain time and its hard negatives."""
    (entry,) = opened(night.parent, *settings).entries
    return times(entry), list(entry.uncertain), list(entry.reviewed.rejected)


def settle(span, *seizures, name="s", reopen=()):
    return ReviewChange(settle=Settlement(id=name, span=span, seizures=seizures), reopen=reopen)


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("unanimous", ([(22, 38)], [(20, 22), (38, 40), (50, 55)], [])),
        ("majority", ([(20, 40)], [], [(50, 55)])),
        ("any", ([(20, 40), (50, 55)], [], [])),
    ],
)
def test_the_rule_joins_the_readers_and_is_named(night, rule, expected, reported):
    review(night, verdict(20, 40), verdict(50, 55, origin="model"), by="Ann")
    review(night, verdict(22, 38), verdict(50, 55, "rejected", "model"), ALL_READ, by="Bob")
    review(night, verdict(20, 40), ALL_READ, by="Cy")
    assert labels(night, f"data.rater_rule={rule}") == expected
    assert f"Ann, Bob, Cy are joined by the rule '{rule}'" in " ".join(reported().split())
    write_events(night.parents[1] / "found/a_events.tsv", [Event(25, 5)], 60, None)
    scores = run_json(
        "score", night.parent, night.parents[1] / "found", "--set", f"data.rater_rule={rule}"
    )
    assert f"joined by the rule '{rule}'" in scores["review_note"]


def test_a_reader_has_no_vote_on_what_they_did_not_read_or_left_open(night):
    review(night, verdict(5, 10), verdict(20, 40), verdict(50, 55), by="Ann")
    passed = verdict(20, 40, "unreviewed", was=(20, 40), comment="unsure")
    review(night, passed, ReviewChange(read=[(0, 45)]), by="Bob")
    assert labels(night) == ([(20, 40), (50, 55)], [(5, 10)], [])
    (shown,) = run_json("data", "labels", night.parent)["recordings"]
    assert shown["seizures"][0]["source"].startswith("its review: reviewed by Ann on")
    assert shown["unread"] == [[45, 50], [55, 60]]


def test_a_seizure_that_another_denies_in_part_is_uncertain_until_it_is_settled(night):
    review(night, verdict(30, 33, "rejected", "model"), by="Ann")
    review(night, verdict(10, 50, origin="model", was=(30, 33)), by="Bob")
    assert labels(night) == ([], [(10, 50)], [])
    review(night, settle((10, 50), (12, 48)), by="Cy")
    assert labels(night) == ([(12, 48)], [], [])
    shown = run_json("data", "labels", night.parent)
    assert "settled by Cy on" in shown["recordings"][0]["seizures"][0]["source"]
    assert shown["recordings"][0]["raters"] == {"Ann": [], "Bob": [[10, 50]]}
    # One who had not seen that settlement does not undo it in silence.
    review(night, settle((10, 50), name="t"), by="Ann")
    assert labels(night)[:2] == ([], [(12, 48)])
    review(night, ReviewChange(reopen=["s"]), by="Cy")
    assert labels(night) == ([], [], [(10, 50)])


def test_two_marks_of_one_seizure_differ_though_neither_reader_has_read_on(night):
    review(night, verdict(10, 20), by="Ann")
    review(night, verdict(5, 12), by="Bob")
    assert labels(night)[:2] == ([(10, 12)], [(5, 10), (12, 20)])
    review(night, settle((5, 20), (5, 20)), by="Bob")
    review(night, verdict(10, 30), by="Ann")
    assert labels(night)[:2] == ([(5, 20)], [(20, 30)])
    review(night, verdict(5, 30), by="Bob")
    assert labels(night)[:2] == ([(5, 20)], [(20, 30)])


def test_a_folders_labels_are_corrected_in_sight_and_are_a_rater_beside_a_blind_reader(night):
    manifest(night.parent, "file,onset,offset", "a.edf,5,10", "a.edf,20,40")
    review(night, verdict(5, 10, "rejected", "label"), ALL_READ, by="Ann")
    assert labels(night) == ([(20, 40)], [], [(5, 10)])
    assert run_json("data", "labels", night.parent)["agreement"] is None
    review(night, verdict(20, 35), ALL_READ, by="Bob", blind=True)
    assert labels(night) == ([(20, 35)], [(5, 10), (35, 40)], [])
    agreement = run_json("data", "labels", night.parent)["agreement"]
    assert (agreement["raters"], agreement["prompted"]) == (["Ann", "Bob", "manifest.csv"], ["Ann"])


def test_a_manifests_raters_are_readers_too(night):
    manifest(night.parent, "file,onset,offset,rater", "a.edf,20,40,Ann", "a.edf,20,30,Bob")
    review(night, ALL_READ, by="Cy")
    assert labels(night)[:2] == ([(20, 30)], [(30, 40)])
    review(night, verdict(25, 40, origin="label", was=(20, 40)), by="ann")
    assert labels(night)[:2] == ([(25, 30)], [(20, 25), (30, 40)])
    review(night, verdict(25, 40), ALL_READ, by="bob", blind=True)
    assert labels(night)[:2] == ([(25, 40)], [])
    review(night, verdict(20, 30, "rejected", "label"), by="Cy")
    assert labels(night)[:2] == ([(30, 40)], [(25, 30)])


def test_a_log_of_version_1_gives_the_labels_that_it_gave_whoever_wrote_it(night):
    def line(second, by, change):
        (event,) = change.model_dump(mode="json")["events"] or [None]
        fields = {"event": event} if event else {"read": change.read}
        return {"at": f"2026-01-01T10:00:0{second}Z", "by": by, **fields}

    lines = [
        {"format_version": 1, "file": "a.edf", "recorded": [[0, 60]]},
        line(1, "Ann", verdict(20, 25, "rejected", "model")),
        line(2, "Bob", verdict(15, 40, origin="model", was=(20, 25))),
        line(3, "Ann", verdict(15, 40, origin="model", was=(20, 25), comment="if you say so")),
        line(4, "Ann", ALL_READ),
    ]
    (path := log_of(night).path).parent.mkdir(parents=True)
    path.write_text("".join(json.dumps(one) + "\n" for one in lines))
    assert labels(night) == ([(15, 40)], [], [])
    assert "reviewed by Bob on 2026-01-01" in run("data", "labels", night.parent).stdout
    review(night, verdict(50, 55), by="Cy")
    assert labels(night) == ([(15, 40)], [(50, 55)], [])
    review(night, verdict(15, 40, "rejected", "model", was=(20, 25)), by="Bob")
    assert labels(night) == ([], [(50, 55)], [(15, 40)])
    assert run_json("data", "labels", night.parent)["agreement"]["raters"] == ["Ann", "Bob", "Cy"]
    # An earlier release stops at this header, and asks to be upgraded.
    assert json.loads(path.read_text().splitlines()[5])["format_version"] == 2


def test_a_review_outlives_the_growth_of_its_recording(night):
    def grow(minutes, path=night):
        write_edf(path, [scalp_signal()] * minutes, SCALP_CHANNELS, RATE_HZ)
        return opened(night.parent).entries[0]

    review(night, verdict(20, 40), ALL_READ)
    assert (times(entry := grow(2)), entry.reviewed.unread) == ([(20, 40)], ((60, 120),))
    review(night, verdict(80, 100))
    night.rename(night.with_name("b.edf"))
    (entry,) = opened(night.parent).entries
    assert (times(entry), entry.reviewed.unread) == ([(20, 40), (80, 100)], ((60, 80), (100, 120)))
