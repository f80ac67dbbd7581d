"""Two readers in Chromium: verdicts that are kept apart, disagreements, and changes that wait."""

# ruff: noqa: F811  (the browser fixtures are imported)
import shutil
from contextlib import ExitStack

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from playwright.sync_api import expect

from eegops.recordings.formats.edf_writer import write_edf
from eegops.recordings.spans import to_spans
from tests.browser import browser_tab, chromium, page  # noqa: F401
from tests.bundles import RATE_HZ, SCALP_CHANNELS, scalp_signal
from tests.recordings.annotated import read_events
from tests.review.gestures import (
    cells,
    choose,
    download,
    press,
    saved,
    sit_down,
    statuses,
    times_s,
    type_time,
    wait_for_detection,
    wait_until_drawn,
)
from tests.review.servers import ReviewServer
from tests.review.test_folder_page import MARKUP, bundle, entry_of, ward  # noqa: F401
from tests.reviews import log_of

pytestmark = pytest.mark.slow

OUTAGES = (0, 409, 421, 503)


@pytest.fixture
def server(ward, bundle, page):
    page.refusals.update(OUTAGES)
    server = ReviewServer(ward, bundle)
    server.start()
    yield server
    server.stop()


@pytest.fixture
def ann(page, server):
    return sit_down(page, server.url, "Ann")


@pytest.fixture
def bob(chromium, server):
    with browser_tab(chromium, *OUTAGES) as tab:
        yield sit_down(tab, server.url, "Bob")


def verdicts(ward, reader):
    reading = log_of(ward / "night.edf").load().reading(reader)
    return sorted((*one.event.span, one.event.status) for one in reading.decided)


def not_saved(page, words):
    expect(page.locator("#saving")).to_have_text("Not saved")
    expect(page.locator("#not-saved")).to_contain_text(words)


def set_times(page, onset_s, end_s):
    type_time(page, "#end", end_s)
    type_time(page, "#onset", onset_s)
    saved(page)


def test_a_late_rejection_meets_anothers_times_as_a_disagreement(ann, bob, server, ward, tmp_path):
    detected, address = times_s(ann), ann.url
    server.stop()
    press(ann, "r")
    not_saved(ann, "Ann rejected")
    ann.goto("about:blank")
    server.start()
    set_times(bob, 10, 50)
    ann.goto(address)
    for tab in (ann, bob):
        expect(tab.locator("#disagreement-count")).to_have_text("1 to settle")
        expect(tab.locator("#events li").first).to_contain_text("disputed")
    assert verdicts(ward, "Ann") == [(*detected, "rejected")]
    assert verdicts(ward, "Bob") == [(10, 50, "accepted")]
    entry = entry_of(ward)
    assert (entry.events, entry.uncertain, entry.reviewed.rejected) == ((), ((10, 50),), ())

    bob.get_by_role("button", name="Settle…").click()
    expect(bob.locator("#settle-choices")).to_contain_text("no seizure (Ann)")
    bob.fill("#settle-onset", "0:12")
    bob.keyboard.press("Enter")
    expect(ann.locator("#disagreements .status")).to_have_text("settled")
    assert (to_spans(entry_of(ward).events), entry_of(ward).uncertain) == (((12, 50),), ())
    assert to_spans(read_events(download(ann, tmp_path, "Leave out")).events) == ((12, 50),)
    ann.get_by_role("button", name="Report").click()
    expect(ann.locator("#sheets")).to_contain_text(
        "1 seizure, from Bob, Ann by the rule 'unanimous'"
    )
    expect(ann.locator("#sheets")).to_contain_text("settled by Bob")
    bob.get_by_role("button", name="Reopen").click()
    saved(bob)
    press(bob, "l")
    expect(cells(bob, "night.edf").nth(6)).to_have_text("1")
    assert entry_of(ward).uncertain == ((10, 50),)


@pytest.mark.parametrize("choice", ["Discard", "Save anyway"])
def test_a_late_change_from_another_tab_waits_for_its_reader(ann, server, ward, choice):
    detected, other = times_s(ann), ann.context.new_page()
    other.goto(ann.url)
    wait_for_detection(other)
    server.stop()
    press(ann, "r")
    not_saved(ann, "cannot be reached")
    ann.goto("about:blank")
    server.start()
    set_times(other, 10, 50)
    ann.goto(other.url)
    not_saved(ann, "now is accepted at 10-50 s")
    ann.reload()
    not_saved(ann, "Ann rejected")
    assert verdicts(ward, "Ann") == [(10, 50, "accepted")]
    ann.get_by_role("button", name=choice).click()
    saved(ann)
    kept = (10, 50, "accepted") if choice == "Discard" else (*detected, "rejected")
    expect(statuses(ann).first).to_have_text(kept[2])
    assert verdicts(ward, "Ann") == [kept]


def test_undo_takes_back_only_its_own_change(ann, bob, ward):
    press(ann, "r")
    set_times(bob, 10, 50)
    expect(ann.locator("#others")).to_contain_text("Bob accepted 0:00:10–0:00:50")
    press(ann, "u")
    saved(ann)
    assert (verdicts(ward, "Ann"), verdicts(ward, "Bob")) == ([], [(10, 50, "accepted")])
    assert to_spans(entry_of(ward).events) == ((10, 50),)

    other = bob.context.new_page()
    other.goto(bob.url)
    wait_for_detection(other)
    other.locator("#events button").first.click()
    set_times(other, 15, 45)
    expect(bob.locator("#onset")).to_have_value("15.00")
    press(bob, "u")
    expect(bob.locator("#error")).to_contain_text("has changed since")
    assert verdicts(ward, "Bob") == [(15, 45, "accepted")]


def test_a_bad_line_in_the_log_holds_up_only_its_own_recording(page, server, ward):
    write_edf(ward / "other.edf", [scalp_signal(seed=7)], SCALP_CHANNELS, RATE_HZ)
    server.start()
    press(sit_down(page, server.url, "Ann"), "a")
    saved(page)
    whole = (log := log_of(ward / "night.edf").path).read_text()
    log.write_text(whole + "<<<<<<< HEAD\n")
    press(page, "n")
    press(page, "r")
    not_saved(page, "conflict marker")
    press(page, "l")
    choose(page, "other.edf")
    press(page, "a", "l")
    expect(cells(page, "other.edf").nth(7)).to_have_text("1")
    not_saved(page, "1 change not saved")
    log.write_text(whole)
    saved(page)
    assert [status for *_, status in verdicts(ward, "Ann")] == ["accepted", "rejected"]


def test_nothing_is_saved_in_another_workspace(ann, server, ward, home, monkeypatch):
    server.stop()
    press(ann, "a")
    (home / "other").mkdir()
    with monkeypatch.context() as patch:
        patch.setenv("EEGOPS_HOME", str(home / "other"))
        server.start()
    not_saved(ann, "another workspace")
    ann.reload()
    not_saved(ann, "Ann accepted")
    server.start()
    saved(ann)
    assert len(verdicts(ward, "Ann")) == 1
    assert not (home / "other/reviews").exists()


def test_a_comment_is_no_verdict_and_a_tab_keeps_its_reader(ann, server, ward):
    press(ann, "a")
    saved(ann)
    other = sit_down(ann.context.new_page(), server.url, MARKUP)
    other.fill("#comment", MARKUP)
    press(other, "Enter")
    ann.reload()
    expect(ann.locator("#reader")).to_have_value("Ann")
    expect(ann.locator("#history")).to_contain_text("Saved by Ann")
    expect(ann.locator("#others")).to_contain_text(f"{MARKUP} commented")
    expect(other.locator("#history")).not_to_contain_text("Saved by")
    assert ann.locator("img").count() == 0
    assert (verdicts(ward, MARKUP), entry_of(ward).raters) == ([], ())


def test_a_blind_reader_sees_nobody_and_is_counted(ann, server, ward):
    set_times(ann, 20, 40)
    server.start(model=False, blind=True)
    expect(ann.locator("#blind")).to_be_visible()  # the open tab loads itself again
    ann.fill("#reader", "Bob")
    ann.keyboard.press("Tab")
    expect(ann.locator("#tally")).to_have_text("none yet")
    expect(ann.locator("#annotations li")).to_have_count(0)
    ann.get_by_role("button", name="All read").click()
    saved(ann)
    expect(ann.locator("#disagreement-heading")).to_be_hidden()
    entry = entry_of(ward)
    assert entry.uncertain == ((20, 40),)
    assert [(one.name, one.prompted) for one in entry.raters] == [("Ann", True), ("Bob", False)]


def test_a_file_that_grows_keeps_its_review_and_one_that_changes_takes_none(ann, server, ward):
    night = ward / "night.edf"
    with night.open("ab") as file:
        file.write(bytes(5000))
    press(ann, "a")
    saved(ann)
    expect(ann.locator("#warnings")).to_contain_text("has grown")
    server.stop()
    type_time(ann, "#end", 44)
    server.start()
    saved(ann)
    assert [end_s for _, end_s, _ in verdicts(ward, "Ann")] == [44]
    write_edf(night, [scalp_signal(seed=n) for n in range(5, 8)], SCALP_CHANNELS, RATE_HZ)
    press(ann, "r")
    not_saved(ann, "night.edf has changed")
    server.start()
    ann.goto(server.url)
    expect(cells(ann, "night.edf").first).to_contain_text("that review is not used")
    not_saved(ann, "night.edf has changed")


def test_a_manifests_rater_finds_their_own_marks_and_the_others(page, server, ward):
    rows = "file,onset,offset,rater\nnight.edf,5,9,A\nnight.edf,50,55,B\n"
    (ward / "manifest.csv").write_text(rows)
    server.start()
    sit_down(page, server.url, "a")
    expect(statuses(page).first).to_have_text("labelled")
    expect(page.locator("#events li", has_text="0:00:50")).to_contain_text("B: accepted")
    for onset, key in (("0:00:05", "r"), ("0:00:50", "a")):
        page.locator("#events button", has_text=onset).click()
        press(page, key)
    expect(page.locator("#disagreement-heading")).to_be_hidden()
    assert (to_spans(entry_of(ward).events), entry_of(ward).uncertain) == (((50, 55),), ())
    log_of(ward / "night.edf").path.unlink()
    expect(page.locator("#error")).to_contain_text("has lost lines")


ACTIONS = "accept", "accept", "reject", "adjust", "next", "undo", "reload", "outage", "lose a reply"


class Reader:
    """A tab, and the verdicts that its reader has every right to expect, on one event a minute."""

    def __init__(self, tab, name, url):
        self.tab, self.name, self.expected, self.history = tab, name, {}, []
        self.address, self.is_away = sit_down(tab, url, name).url, False

    def decide(self, key):
        wait_until_drawn(self.tab)
        onset_s, end_s = times_s(self.tab)
        before = dict(self.expected)
        if key:
            press(self.tab, key)
        else:
            type_time(self.tab, "#onset", onset_s := onset_s + 1)
        self.expected[onset_s // 60] = onset_s, end_s, "rejected" if key == "r" else "accepted"
        if self.expected != before:
            self.history.append(before)


def test_no_order_of_outages_undo_and_reloads_loses_a_verdict(chromium, server, ward, home):
    @settings(max_examples=12, suppress_health_check=list(HealthCheck), deadline=None)
    @given(
        st.lists(st.tuples(st.integers(0, 1), st.sampled_from(ACTIONS)), min_size=12, max_size=24)
    )
    def session(steps):
        shutil.rmtree(home / "reviews", ignore_errors=True)
        server.start()
        with ExitStack() as stack:
            tabs = (stack.enter_context(browser_tab(chromium, 0)) for _ in range(2))
            readers = [Reader(tab, name, server.url) for tab, name in zip(tabs, "AB", strict=True)]
            for who, action in [*steps, (0, "end")]:
                act(readers[who], action, readers)
                for reader in readers:
                    is_here = not reader.is_away
                    if action == "end":
                        saved(reader.tab)
                    if is_here and reader.tab.inner_text("#saving") == "Saved":
                        assert verdicts(ward, reader.name) == sorted(reader.expected.values())

    def act(reader, action, readers):
        tab = reader.tab
        if action == "outage" and server.is_up:
            server.stop()
        elif action in ("outage", "end"):
            server.start()
            for one in readers:
                if one.is_away or action == "end":
                    come_back(one)
        elif reader.is_away:
            pass
        elif action == "reload" and server.is_up:
            come_back(reader)
        elif action == "reload":
            tab.goto("about:blank")
            reader.is_away = True
        elif action == "lose a reply" and server.is_up:
            tab.route("**/save", lose_reply, times=1)
        elif action == "undo" and reader.history:
            press(tab, "u")
            reader.expected = reader.history.pop()
        elif action == "next" and server.is_up:
            minute = (times_s(tab)[0] // 60 + 1) % 3
            tab.locator("#events button", has_text=f"0:0{minute:.0f}:").first.click()
        elif action in ("accept", "reject", "adjust") and is_in_view(tab):
            reader.decide({"accept": "a", "reject": "r"}.get(action))

    def lose_reply(route):
        if server.is_up:
            route.fetch()
        route.abort("connectionreset")

    def is_in_view(tab):
        wait_until_drawn(tab)
        return tab.locator("#traces").evaluate("(canvas) => canvas.width > 0")

    def come_back(reader):
        reader.tab.goto("about:blank")
        reader.tab.goto(reader.address)
        reader.is_away, reader.history = False, []
        wait_for_detection(reader.tab)

    session()
