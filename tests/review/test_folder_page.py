"""`eegops review` in Chromium."""

# ruff: noqa: F811  (the browser fixtures are imported)
import re
import shutil
import signal
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect

from eegops.datasets.catalogue import open_dataset
from eegops.datasets.sources.scalp_simulator import write_scalp_recording
from eegops.inference.detector import Detector
from eegops.recordings.formats.edf_writer import write_edf
from eegops.recordings.recording import Event
from eegops.recordings.spans import to_spans
from eegops.settings import load_settings
from eegops.workflows.serve import free_port, stop_process_tree
from tests.browser import chromium, page  # noqa: F401
from tests.bundles import RATE_HZ, SCALP_CHANNELS, make_bundle, scalp_signal, scalp_task
from tests.processes import EEGOPS, start
from tests.review.gestures import (
    cells,
    choose,
    ink_height,
    position_s,
    press,
    saved,
    statuses,
    times_s,
    type_time,
    wait_for_detection,
    wait_until_drawn,
)
from tests.serving.services import client_of, eventually, own_workspace

pytestmark = pytest.mark.slow

MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def bundle(chromium, tmp_path_factory):
    with own_workspace(tmp_path_factory.mktemp("model")) as folder:
        return make_bundle(folder / "bundle", scalp_task(folder / "data"))


@pytest.fixture
def ward(tmp_path):
    """Three minutes with a seizure from 20 to 40 s of each, of which the last is weaker."""
    minutes = [scalp_signal(seed=n) for n in range(3)]
    minutes[2][:, 20 * RATE_HZ : 40 * RATE_HZ] *= 0.7
    notes = [Event(25, 0, MARKUP)]
    write_edf(tmp_path / "ward/night.edf", minutes, SCALP_CHANNELS, RATE_HZ, notes)
    return tmp_path / "ward"


@pytest.fixture(autouse=True)
def outlives_its_server(page):
    page.refusals.add(0)


@contextmanager
def reviewing(*arguments, port=None):
    """Run `eegops review`, and yield the page's URL and the process."""
    port = port or free_port()
    process = start(*EEGOPS, "review", *arguments, "--port", port)

    def is_up():
        assert process.poll() is None, process.communicate()
        return client.get("/review").is_success

    try:
        with client_of(f"http://127.0.0.1:{port}") as client:
            eventually(is_up)
        yield f"http://127.0.0.1:{port}/review", process
    finally:
        process.send_signal(signal.SIGINT)
        stop_process_tree(process)
    assert "Traceback" not in (log := process.communicate()[1]), log


def entry_of(ward):
    (entry,) = open_dataset(str(ward), load_settings()).entries
    return entry


def test_a_candidate_counts_for_nothing_until_it_is_accepted(page, ward, bundle):
    with reviewing(ward, "--model", bundle.folder, "--threshold", 0.98) as (url, _):
        page.goto(url)
        choose(page, "night.edf")
        expect(statuses(page)).to_have_count(2)
        expect(page.locator("#candidates .status")).to_have_text(["candidate"])
        press(page, "c")
        expect(page.locator("#selected-title")).to_have_text("Candidate 1 of 1")
        assert 135 < times_s(page)[0] < 145
        press(page, "a")
        expect(statuses(page)).to_have_text(["unreviewed", "unreviewed", "accepted"])
        expect(page.locator("#candidate-count")).to_have_text("none")
        saved(page)
    (seizure,) = entry_of(ward).events
    assert 135 < seizure.onset_s < 145


def test_a_reload_a_second_tab_and_a_hard_kill_lose_nothing(page, ward, bundle):
    arguments, port = (ward, "--model", bundle.folder), free_port()
    with reviewing(*arguments, port=port) as (url, server):
        page.goto(url)
        page.fill("#reader", "Reader 1")
        choose(page, "night.edf")
        expect(page.locator("#run-errors")).to_be_hidden()
        press(page, "a")
        page.fill("#comment", "still typing")
        page.reload()
        wait_for_detection(page)
        expect(page.locator("#comment")).to_have_value("still typing")
        expect(page.locator("#history")).to_contain_text("Saved by Reader 1")

        other = page.context.new_page()
        other.goto(page.url)
        wait_for_detection(other)
        other.select_option("#type", "sz_gen")
        type_time(page, "#onset", 21)
        press(other, "n", "r")
        for tab in (page, other):
            expect(statuses(tab)).to_have_text(["accepted", "rejected", "unreviewed"])
        expect(page.locator("#type")).to_have_value("sz_gen")
        expect(page.locator("#onset")).to_have_value("21.00")
        other.close()

        press(page, "n", "n")
        server.kill()
        server.wait()
        press(page, "a")
        expect(page.locator("#saving")).to_have_text("Not saved")
        address = page.url
        page.goto("about:blank")
    with reviewing(*arguments, port=port):
        page.goto(address)
        expect(statuses(page)).to_have_text(["accepted", "rejected", "accepted"])
        saved(page)
    entry = entry_of(ward)
    assert [round(event.onset_s, -1) for event in entry.events] == [20, 140]
    assert (entry.events[0].onset_s, len(entry.reviewed.rejected)) == (21, 1)


def test_only_pages_that_were_seen_and_turned_are_read(page, ward, bundle):
    first = to_spans(Detector(bundle).detect(ward / "night.edf").events)[0]
    with reviewing(ward, "--model", bundle.folder) as (url, _):
        page.goto(url)
        choose(page, "night.edf")
        for key in ("Home", *["ArrowRight"] * 4, "End"):
            press(page, key)
        page.keyboard.down("ArrowRight")  # the last page, which is read
        press(page, "Shift+ArrowLeft", "Shift+ArrowLeft")
        page.dispatch_event("body", "keydown", {"key": "ArrowRight", "repeat": True})
        page.select_option("#span", "60")
        press(page, "Home")
        press(page, "ArrowRight")
        press(page, "ArrowRight")
        saved(page)
        # The detection that was passed over is no background.
        assert entry_of(ward).reviewed.unread == (first, (60, 165))
        press(page, "Home", "g")
        assert position_s(page) == first[0]

        page.get_by_role("button", name="All unread").click()
        expect(page.locator("#read-share")).to_have_text("0%")
        press(page, "u")
        page.fill("#patient", "p7")
        press(page, "Enter", "l")
        expect(cells(page, "night.edf").nth(2)).to_have_text("p7")
        expect(cells(page, "night.edf").nth(4)).to_have_text("3")
    assert (entry_of(ward).reviewed.unread, entry_of(ward).group) == ((first, (60, 165)), "p7")


def test_labels_are_corrected_with_no_model(page, ward):
    rows = "file,patient,seizure_onset_s,seizure_offset_s\nnight.edf,a,10,40\nnight.edf,a,50,55\n"
    (ward / "manifest.csv").write_text(rows)
    (ward / "night_events.tsv").write_text("onset\tduration\teventType\n80\t20\tsz\n")
    with reviewing(ward, "--model", "none") as (url, _):
        page.goto(url)
        expect(cells(page, "night.edf").first).to_contain_text("disagree. manifest.csv is used")
        page.get_by_role("link", name="night.edf").click()
        expect(statuses(page)).to_have_text(["labelled", "labelled"])
        expect(page.locator("#warnings")).to_contain_text("disagree. manifest.csv is used")
        expect(page.locator("#patient")).to_be_disabled()
        type_time(page, "#onset", 20)
        press(page, "n", "r", "u")
        expect(statuses(page)).to_have_text(["accepted", "labelled"])
        press(page, "Shift+U", "End", "e", "Home", "e", "Delete")
        expect(statuses(page)).to_have_text(["accepted", "rejected", "accepted"])
        press(page, "End", "e")
        expect(statuses(page)).to_have_count(3)
        saved(page)
        page.get_by_role("button", name="Report").click()
        expect(page.locator("#sheets")).to_contain_text("2 seizures, 1 rejected")
    assert to_spans(entry_of(ward).events) == ((20, 40), (168.75, 176.25))
    assert (ward / "manifest.csv").read_text() == rows


def test_the_threshold_the_cursor_and_the_report(page, ward, bundle):
    detector = Detector(bundle)
    events = detector.detect(ward / "night.edf").events
    high = round(100 * (events[0].confidence + events[2].confidence)) / 200
    fewer = detector.detect(ward / "night.edf", threshold=high).events
    assert len(fewer) == 2
    with reviewing(ward, "--model", bundle.folder) as (url, _):
        page.goto(url)
        choose(page, "night.edf")
        page.fill("#threshold", f"{high:g}")
        expect(statuses(page)).to_have_count(2)
        assert times_s(page) == list(to_spans(fewer)[0])
        page.reload()
        wait_for_detection(page)
        expect(statuses(page)).to_have_count(2)
        page.click("#threshold-reset")
        expect(statuses(page)).to_have_count(3)

        box, row = (page.locator(name).first.bounding_box() for name in ("#traces", "#names li"))
        x = lambda time_s: box["x"] + box["width"] * (time_s - position_s(page)) / 15  # noqa: E731
        page.mouse.move(x(24), y := row["y"] + row["height"] / 2)
        readout = page.locator("#readout")
        expect(readout).to_have_text(re.compile(r"Fp1-F7 · 0:00:2[34]\.\d\d · −?[\d.]+ µV"))
        page.keyboard.down("Shift")
        page.mouse.down()
        page.mouse.move(x(28), y)
        page.mouse.up()
        page.keyboard.up("Shift")
        # A sine of 5 Hz with a deviation of 100 µV, less 2% for the high-pass.
        expect(readout).to_contain_text(re.compile(r"4\.0\d s|3\.99 s"))
        expect(readout).to_contain_text(
            re.compile(r"2[78]\d µV peak to peak · strongest at 5.0 Hz")
        )
        expect(statuses(page)).to_have_count(3)

        page.fill("#comment", MARKUP)
        press(page, "Enter", "a")
        page.get_by_role("button", name="Report").click()
        expect(page.locator("#print")).to_be_enabled()
        expect(page.locator("#sheets")).to_contain_text("1 seizure, 0 rejected, 2 not yet reviewed")
        expect(page.locator("#sheets").get_by_text(MARKUP)).to_have_count(2)
        assert page.locator("img:not([src^='data:image/png'])").count() == 0
        printed = page.pdf(prefer_css_page_size=True)
        assert len(re.findall(rb"/Type\s*/Page\b", printed)) == 1 + 3


def test_montages_gain_and_settings_that_persist(page, tmp_path):
    write_scalp_recording(tmp_path / "ward/a.edf", 30)
    for name, factor in (("quiet", 1), ("loud", 10)):
        samples = factor * scalp_signal(seizure_s=None)
        write_edf(tmp_path / f"ward/{name}.edf", [samples], SCALP_CHANNELS, RATE_HZ)
    names = page.locator("#names li")
    with reviewing(tmp_path / "ward", "--model", "none") as (url, _):
        page.goto(url)
        heights = []
        for name in ("quiet", "loud", "a"):
            page.get_by_role("link", name=f"{name}.edf").click()
            expect(page.locator("#file-name")).to_have_text(f"{name}.edf")
            wait_until_drawn(page)
            heights.append(ink_height(page))
            if name != "a":
                press(page, "l")
        assert heights[1] == pytest.approx(heights[0], rel=0.3)

        page.select_option("#montage", "Transverse")
        expect(names.first).to_have_text("F7-Fp1")
        page.get_by_role("button", name="Edit…").click()
        page.fill("#montage-title", MARKUP)
        page.fill("#montage-text", "T3-T4, C3-Avg\nSp1-Cz")
        page.get_by_role("button", name="Save").click()
        expect(page.locator("#montage-problem")).to_contain_text("cannot give Sp1-Cz")
        page.fill("#montage-text", "T3-T4, C3-Avg\nFp1-F7")
        page.get_by_role("button", name="Save").click()
        expect(names).to_have_text(["T7-T8", "C3-Avg", "Fp1-F7"])
        chosen = {"#span": "10", "#notch": "50", "#low-pass": "35", "#gain": "3"}
        for menu, value in chosen.items():
            page.select_option(menu, value)
        page.reload()
        expect(names).to_have_count(3)
        assert {menu: page.input_value(menu) for menu in chosen} == chosen
        press(page, "l")
        page.get_by_role("link", name="loud.edf").click()
        expect(names).to_have_text(["Fp1-F7"])
        expect(page.locator("#warnings")).to_contain_text(
            f"{MARKUP} is shown without T3-T4, C3-Avg"
        )
        assert (page.input_value("#span"), page.input_value("#gain") == "3") == ("10", False)


def test_real_eeg_opens_at_a_gain_that_can_be_read(page, tmp_path, real_data):
    shutil.copytree(real_data("scalp/chbmit-native-edf"), tmp_path / "ward")
    with reviewing(tmp_path / "ward") as (url, _):
        page.goto(url)
        choose(page, "chb01_03_Seizure.edf")
        expect(page.locator("#names li")).to_have_count(18)
        assert float(page.input_value("#gain")) >= 30
