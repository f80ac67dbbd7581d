"""Deciding, typing and marking as read in Chromium: nothing is decided unseen, or misread."""

# ruff: noqa: F811  (the browser fixtures are imported)
import re
from datetime import datetime

import pytest
from playwright.sync_api import expect

from eegops.inference.detector import Detector
from eegops.recordings.formats.edf_writer import write_edf
from eegops.recordings.read import read
from eegops.recordings.spans import to_spans
from tests.browser import chromium, page  # noqa: F401
from tests.bundles import RATE_HZ, SCALP_CHANNELS, scalp_signal
from tests.recordings.annotated import read_events
from tests.review.gestures import (
    download,
    position_s,
    press,
    saved,
    sit_down,
    statuses,
    times_s,
    type_time,
    wait_for_detection,
    wait_until_drawn,
)
from tests.review.test_folder_page import bundle, entry_of, ward  # noqa: F401
from tests.review.test_readers_page import ann, server, set_times, verdicts  # noqa: F401
from tests.reviews import review, verdict

pytestmark = pytest.mark.slow


def hold_back(page, call):
    """Keep the page's calls of this name from the server, until the function returned is called."""
    held = []
    page.route(f"**/api/{call}", lambda route: held.append(route))

    def release():
        for route in held:
            route.continue_()
        page.unroute(f"**/api/{call}")

    return release


def test_all_read_makes_no_detection_background(page, server, ward, bundle):
    detected = to_spans(Detector(bundle).detect(ward / "night.edf").events)
    release = hold_back(page, "findings")
    page.goto(server.url)
    page.get_by_role("link", name="night.edf").click()
    page.get_by_role("button", name="All read").click()
    expect(page.locator("#error")).to_contain_text("The search is still running")
    press(page, "ArrowRight")
    expect(page.locator("#read-share")).to_have_text("0%")
    release()
    wait_for_detection(page)
    page.fill("#threshold", "0.995")
    expect(statuses(page)).not_to_have_count(3)
    page.get_by_role("button", name="All read").click()
    expect(statuses(page)).to_have_text(["unreviewed"] * 3)
    saved(page)
    assert entry_of(ward).reviewed.unread == detected

    server.start(threshold=0.6)
    page.reload()
    expect(page.locator("#threshold-value")).to_have_text("0.6")


def test_seizures_that_overlap_are_one_everywhere(page, server, ward, tmp_path):
    (ward / "manifest.csv").write_text("file,onset,offset\nnight.edf,50,55\nnight.edf,60,65\n")
    review(ward / "night.edf", verdict(22, 38), verdict(30, 45, comment="left arm"), by="Ann")
    server.start()
    sit_down(page, server.url, "Ann")
    page.locator("#events button").first.click()
    wait_until_drawn(page)
    assert times_s(page) == [22, 45]
    type_time(page, "#end", 62)
    expect(statuses(page)).to_have_text(["accepted", "unreviewed", "unreviewed"])
    assert times_s(page) == [22, 65]
    assert to_spans(read_events(download(page, tmp_path, "Leave out")).events) == ((22, 65),)
    page.get_by_role("button", name="Report").click()
    expect(page.locator("#sheets tbody tr")).to_have_count(3)
    page.click("#report-close")
    press(page, "r")
    expect(statuses(page)).to_have_text(["rejected", "unreviewed", "unreviewed"])
    expect(page.locator("#comment")).to_have_value("left arm")
    saved(page)
    assert (entry_of(ward).events, entry_of(ward).reviewed.rejected) == ((), ((22, 65),))
    expect(page.locator("#warnings li")).to_have_count(0)
    press(page, "u", "u")
    saved(page)
    assert to_spans(entry_of(ward).events) == ((22, 45), (50, 55), (60, 65))


def test_a_seizure_that_another_runs_into_on_its_way_is_kept(ann, ward):
    press(ann, "a")
    first = times_s(ann)
    press(ann, "End", "e")
    type_time(ann, "#onset", 5)
    expect(ann.locator("#selected-title")).to_contain_text("2 that overlap")
    type_time(ann, "#end", 12)
    saved(ann)
    assert verdicts(ward, "Ann") == [(5, 12, "accepted"), (*first, "accepted")]


def test_a_key_decides_only_the_event_on_screen(ann):
    press(ann, "ArrowRight", "ArrowRight")
    press(ann, "r")
    expect(ann.locator("#error")).to_contain_text("off screen")
    press(ann, *["ArrowRight"] * 4)
    press(ann, "r")
    expect(statuses(ann)).to_have_text(["unreviewed", "rejected", "unreviewed"])

    release = hold_back(ann, "page")
    for key in "na":
        ann.keyboard.press(key)
    expect(ann.locator("#error")).to_contain_text("not on screen yet")
    release()
    wait_until_drawn(ann)
    expect(statuses(ann)).to_have_text(["unreviewed", "rejected", "unreviewed"])


def test_a_click_after_typing_keeps_both(ann):
    ann.fill("#onset", "17")
    ann.locator("#events button").last.click()
    expect(ann.locator("#selected-title")).to_have_text("Event 3 of 3: unreviewed")
    expect(ann.locator("#events li").first).to_contain_text("0:00:17")


def test_times_are_typed_as_the_page_shows_them(page, server, ward):
    minutes = [scalp_signal(seed=n) for n in range(4)]
    write_edf(
        ward / "night.edf", minutes, SCALP_CHANNELS, RATE_HZ, start=datetime(2020, 2, 3, 23, 59)
    )
    server.start()
    sit_down(page, server.url, "Ann")
    for typed, end_s in {
        "3:00": 180,
        "0:03:10.5": 190.5,
        "23:59:50": 50,
        "clock 00:01:00": 120,
        "45,5": 45.5,
    }.items():
        type_time(page, "#end", typed)
        assert times_s(page)[1] == end_s
    for typed, words in {
        "0:01:00": "60 s or 120 s",
        "12:00:00": "no time",
        "1:75": "Give",
        "1,000": "Give",
    }.items():
        type_time(page, "#end", typed)
        expect(page.locator("#time-problem")).to_contain_text(words)
    saved(page)
    assert [end_s for _, end_s, _ in verdicts(ward, "Ann")] == [45.5]


def test_a_type_fits_its_verdict_and_a_closed_menu_gives_the_keys_back(ann):
    ann.select_option("#type", "muscle")
    press(ann, "a")
    expect(ann.locator("#type")).to_have_value("")
    expect(ann.locator("#type option", has_text="muscle")).to_be_disabled()
    for menu, key, status in (("#span", "r", "rejected"), ("#type", "a", "accepted")):
        ann.click(menu)
        ann.keyboard.press("Escape")
        press(ann, key)
        expect(statuses(ann).first).to_have_text(status)


def test_a_long_page_reads_out_the_sample_and_the_report_names_only_applied_filters(
    page, server, ward
):
    write_edf(ward / "slow.edf", [scalp_signal()[:, ::2]] * 5, SCALP_CHANNELS, 100)
    server.start()
    sit_down(page, server.url, "Ann", "slow.edf")
    page.get_by_role("button", name="Report").click()
    expect(page.locator(".caption").first).to_contain_text("high-pass 1 Hz, low-pass off")
    page.click("#report-close")
    for menu, value in {"#span": "300", "#high-pass": "0", "#montage": "As recorded"}.items():
        page.select_option(menu, value)
    wait_until_drawn(page)
    (samples,) = read(ward / "slow.edf").read([0], 0, 300)
    box, row = (page.locator(name).first.bounding_box() for name in ("#traces", "#names li"))
    for x in (91, 92, 93, 400):
        page.mouse.move(box["x"] + x, row["y"] + row["height"] / 2)
        expect(page.locator("#readout")).to_contain_text("µV")
        minutes, seconds, shown = re.search(
            r":(\d+):([\d.]+) · (\S+)", page.inner_text("#readout")
        ).groups()
        expected = samples[round((60 * int(minutes) + float(seconds)) * 100)]
        assert float(shown.replace("−", "-")) == pytest.approx(expected, abs=0.51)


def test_an_outage_that_has_passed_leaves_no_message(ann, server):
    server.stop()
    press(ann, "s", "End")
    expect(ann.locator("#error p", has_text="cannot be reached")).to_have_count(3)
    server.start()
    expect(ann.locator("#error")).to_be_hidden()
    expect(ann.get_by_role("img")).to_have_accessible_name("EEG from 0:02:45 to 0:03:00")


def test_a_link_opens_once_and_a_small_screen_lists_eight_events(page, server, ward):
    review(ward / "night.edf", *(verdict(s, s + 2) for s in range(42, 72, 3)), by="login")
    page.set_viewport_size({"width": 1366, "height": 650})
    page.goto(server.url)
    with page.context.expect_page() as opened:
        page.get_by_role("link", name="night.edf").click(modifiers=["Control"])
    wait_for_detection(tab := opened.value)
    assert (page.url, position_s(tab)) == (server.url, pytest.approx(16, abs=2))
    tab.set_viewport_size({"width": 1366, "height": 650})
    expect(tab.locator("#events li").nth(7)).to_be_in_viewport(ratio=1)
