"""The review page in Chromium, against the real service."""

# ruff: noqa: F811  (the browser fixtures are imported)
import re
from contextlib import closing, contextmanager
from datetime import datetime

import numpy as np
import pytest
from playwright.sync_api import expect

from eegops.datasets.catalogue import open_dataset
from eegops.inference.detector import Detector
from eegops.recordings.formats.edf_writer import write_edf
from eegops.recordings.label_files import is_model_output
from eegops.recordings.recording import Event
from eegops.recordings.szcore import format_events
from eegops.settings import load_settings
from eegops.workflows.serve import running_service
from tests.browser import chromium, page  # noqa: F401
from tests.bundles import RATE_HZ, SCALP_CHANNELS, make_bundle, scalp_signal, scalp_task
from tests.inference.scalp_bundles import STORED
from tests.machine_made import machine_made
from tests.recordings.annotated import read_events
from tests.recordings.edf_files import edf_bytes, signal, stamps
from tests.review.gestures import (
    download,
    drag,
    ink_height,
    position_s,
    press,
    statuses,
    times_s,
    type_time,
    wait_until_drawn,
)
from tests.serving.services import client_of, eventually

pytestmark = pytest.mark.slow

START = datetime(2020, 2, 3, 23, 59, 30)


@pytest.fixture(scope="module")
def bundle(chromium, tmp_path_factory):
    folder = tmp_path_factory.mktemp("review")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("EEGOPS_HOME", str(folder))
        return make_bundle(folder / "bundle", scalp_task(folder / "data"))


@pytest.fixture(scope="module")
def url(bundle):
    with running_service(reference=str(bundle.folder)) as address:
        yield address


@contextmanager
def separate_service(page, folder, environment=None):
    """The page is closed first: calls that it still had under way would fail with the service."""
    service = running_service(reference=str(folder), environment=environment)
    with service as address, closing(page.context):
        yield address


@pytest.fixture
def edf(tmp_path):
    """Three minutes, with a seizure from 20 to 40 s of each."""
    path = tmp_path / "sub-01_run-00_eeg.EDF"
    write_edf(path, [scalp_signal(seed=n) for n in range(3)], SCALP_CHANNELS, RATE_HZ, start=START)
    return path


def open_upload(page, url, path, tally="0 of 3 reviewed"):
    page.goto(f"{url}/review")
    expect(page.locator("#welcome")).to_be_visible()
    page.set_input_files("#file", path)
    expect(page.locator("#tally")).to_have_text(tally)
    wait_until_drawn(page)


def test_a_review_becomes_the_labels_of_the_next_training(page, url, edf, bundle):
    detected = Detector(bundle).detect(edf).events
    open_upload(page, url, edf)
    expect(page.locator("#model")).to_contain_text(bundle.manifest.registered_name)
    expect(page.get_by_text("Trained on simulated EEG")).to_be_visible()
    expect(page.get_by_text("Research software, not a medical device")).to_be_visible()
    assert times_s(page) == [detected[0].onset_s, detected[0].offset_s]

    press(page, "a", "n", "r", "n")
    type_time(page, "#onset", 141.25)
    press(page, "Home", "e")
    expect(page.locator("#tally")).to_have_text("4 of 4 reviewed")
    table = download(page, edf.parent)

    expected = [(3.75, 7.5), (detected[0].onset_s, detected[0].duration_s)]
    expected.append((141.25, detected[2].offset_s - 141.25))
    (entry,) = open_dataset(str(edf.parent), load_settings()).entries
    assert [(event.onset_s, event.duration_s) for event in entry.events] == expected
    assert table.name == "sub-01_run-00_events.tsv"
    assert table.read_text() == format_events(entry.events, 180, START)
    expect(page.locator("#unsaved")).to_be_hidden()


def test_unreviewed_events_are_never_decided_silently(page, url, edf):
    open_upload(page, url, edf)
    press(page, "s")
    expect(page.get_by_text("3 events not yet reviewed")).to_be_visible()
    expect(page.locator("#download-unread")).to_contain_text("Only 0% of this recording is")
    expect(page.get_by_text("then the manifest is used")).to_be_visible()
    press(page, "Enter")
    expect(page.get_by_text("3 events not yet reviewed")).to_be_visible()
    press(page, "Escape")
    assert download(page, edf.parent, "Leave out").read_text() == format_events([], 180, START)
    press(page, "a")
    table = download(page, edf.parent, "Include")
    assert [event.confidence is None for event in read_events(table).events] == [True, False, False]
    assert is_model_output(table)
    assert re.search(r" \([0-9a-f]{8}\)\tthreshold [\d.]+, not fully reviewed$", table.read_text())


def test_paging_zoom_gain_and_the_timeline(page, url, edf):
    open_upload(page, url, edf)
    page.select_option("#gain", "10")
    press(page, "Home")
    height = ink_height(page)
    # Two left rows of 57 µV from peak to peak, at 10 µV/mm and 96 pixels an inch. The pen's
    # width and the filter's start add a few pixels to each.
    assert 0 <= height - 2 * 57 / 10 * 96 / 25.4 < 10
    press(page, "ArrowUp", "ArrowUp")
    assert ink_height(page) == pytest.approx(2 * height, abs=8)
    press(page, "ArrowRight", "ArrowRight", "Shift+ArrowLeft")
    expect(page.locator("#position")).to_have_text("0:00:28 · clock 23:59:58")
    press(page, "+", "End")
    expect(page.get_by_role("img")).to_have_accessible_name("EEG from 0:02:50 to 0:03:00")
    width = page.locator("#timeline").bounding_box()["width"]
    page.click("#timeline", position={"x": (116 + width) / 2, "y": 30})
    wait_until_drawn(page)
    assert position_s(page) == pytest.approx(85, abs=0.5)
    press(page, "m")
    expect(page.locator("#montage")).to_have_value("As recorded")


def test_dragging_typing_and_undo(page, url, edf):
    open_upload(page, url, edf)
    onset_s, end_s = times_s(page)
    drag(page, onset_s, onset_s + 4)
    assert times_s(page) == pytest.approx([onset_s + 4, end_s], abs=0.03)
    drag(page, onset_s - 2, onset_s + 1)
    assert times_s(page) == pytest.approx([onset_s - 2, onset_s + 1], abs=0.03)
    expect(page.locator("#tally")).to_have_text("2 of 4 reviewed")
    for bad in (1, 999, ""):
        type_time(page, "#end", bad)
        expect(page.locator("#time-problem")).to_contain_text("Not changed")
    press(page, "u", "Control+z")
    assert times_s(page) == [onset_s, end_s]
    expect(page.locator("#tally")).to_have_text("0 of 3 reviewed")
    expect(page.locator("#unsaved")).to_be_hidden()
    press(page, "Shift+U")
    expect(page.locator("#tally")).to_have_text("1 of 3 reviewed")


def test_unsaved_work_is_not_lost_without_a_warning(page, url, edf, tmp_path):
    open_upload(page, url, edf)
    press(page, "a")
    page.refusals.add(400)
    (tmp_path / "notes.edf").write_text("not EEG")
    page.set_input_files("#file", tmp_path / "notes.edf")
    expect(page.locator("#error")).to_contain_text("notes.edf cannot be read as EDF")
    page.set_input_files("#file", edf)
    page.locator("#discard-dialog").get_by_text("Keep reviewing").click()
    expect(page.locator("#tally")).to_have_text("1 of 3 reviewed")
    page.set_input_files("#file", edf)
    page.get_by_text("Discard and open").click()
    expect(page.locator("#tally")).to_have_text("0 of 3 reviewed")
    press(page, "r")
    with page.expect_event("dialog") as dialog:
        page.close(run_before_unload=True)
    assert dialog.value.type == "beforeunload"
    # Chromium crashes if it is closed with the question open.
    dialog.value.dismiss()


def test_a_dropped_file_shows_markup_as_text_and_hides_the_patient(page, url):
    label, note, name = "<img src=x>", "<img src=x onerror=alert(1)>", "<img src=y>.edf"
    notes = [*stamps(0), f"+1\x14\x14\0+1.5\x14{note}\x14\0".encode()]
    data = edf_bytes([signal(label, range(400), 200)], notes)
    page.refusals |= {400, 422}
    page.goto(f"{url}/review")
    files = page.evaluate_handle(
        """([bytes, name]) => {
          const transfer = new DataTransfer();
          transfer.items.add(new File([new Uint8Array(bytes)], name));
          return transfer;
        }""",
        [list(data), name],
    )
    expect(page.locator("#welcome")).to_be_visible()
    page.dispatch_event("#welcome", "drop", {"dataTransfer": files})
    expect(page.locator("#names li")).to_have_text([label])
    expect(page.locator("#annotations .text")).to_have_text([note])
    expect(page.locator("#file-name")).to_have_text(name)
    expect(page.locator("#error")).to_contain_text(re.compile(f"lacks Fp1.*{label}"))
    assert page.locator("img").count() == 0
    assert not re.search("Surname|MCH-0234567|1951", page.content())
    # A file that the model cannot take can still be labelled.
    press(page, "e")
    expect(page.locator("#tally")).to_have_text("1 of 1 reviewed")


def test_a_gap_keeps_true_times_and_no_event_spans_it(page, url, tmp_path):
    rows = zip(SCALP_CHANNELS, scalp_signal().round(), strict=True)
    times = stamps(*range(10), *range(110, 160))
    path = tmp_path / "gap.edf"
    path.write_bytes(edf_bytes([signal(*row, RATE_HZ) for row in rows], times, reserved="EDF+D"))
    open_upload(page, url, path, "0 of 1 reviewed")
    expect(page.locator("#warnings")).to_contain_text("1 gap(s), of 100 s")
    assert times_s(page)[0] == pytest.approx(120, abs=2)
    type_time(page, "#onset", 5)
    expect(page.locator("#time-problem")).to_contain_text("Keep the event within the signal")
    press(page, "a", "Home")
    drag(page, 5, 14)
    assert times_s(page) == pytest.approx([5, 10], abs=0.03)
    assert read_events(download(page, tmp_path)).duration_s == 160


def test_the_channels_that_an_event_names_are_highlighted(page, url, tmp_path):
    labels = ["EEG FP1-REF", "EEG F7-REF", "EEG T3-REF", "EEG T5-REF"]
    write_edf(tmp_path / "a.edf", [scalp_signal()], labels, RATE_HZ)
    (tmp_path / "a.tsv").write_text(format_events([Event(1, 2, channels=("F7-T7",))], 60, None))
    page.refusals.add(400)  # the model needs the right side too
    open_upload(page, url, tmp_path / "a.edf", "none yet")
    page.set_input_files("#table", tmp_path / "a.tsv")
    for named in (["F7-T7"], ["F7-Avg", "T7-Avg"], labels[1:3]):
        expect(page.locator("#names .named")).to_have_text(named)
        press(page, "m")


def test_a_review_is_taken_up_again_from_its_table(page, url, edf, tmp_path):
    open_upload(page, url, edf)
    page.select_option("#type", "sz_foc")
    press(page, "a", "Home", "e")
    table = download(page, tmp_path, "Include")
    text = table.read_text()
    assert "\tsz_foc\t" in text
    open_upload(page, url, edf)
    page.set_input_files("#table", table)
    expect(statuses(page)).to_have_text(["accepted", "accepted", "unreviewed", "unreviewed"])
    expect(page.locator("#unsaved")).to_be_hidden()
    unnamed = re.sub(r"[^\t]+\tthreshold [\d.]+, ", "unknown\t", text)
    assert download(page, tmp_path, "Include").read_text() == unnamed

    page.refusals.add(400)
    table.write_text(format_events([Event(1, 5)], 3600, None))
    page.set_input_files("#table", table)
    expect(page.locator("#error")).to_contain_text(f"{table.name} does not fit this recording")
    expect(statuses(page)).to_have_count(4)


def test_an_upload_is_deleted_when_its_page_is_left(page, bundle, edf, tmp_path):
    (scratch := tmp_path / "scratch").mkdir()
    environment = {"TMPDIR": str(scratch), "EEGOPS_MAX_REVIEWS": "1"}
    with separate_service(page, bundle.folder, environment) as address:
        open_upload(page, address, edf)
        assert len(list(scratch.glob("eegops-upload-*"))) == 1
        with client_of(address) as client:
            assert client.post("/review/api/upload", files={"file": b"x"}).status_code == 429
        page.reload()
        expect(page.locator("#welcome")).to_be_visible()
        eventually(lambda: not list(scratch.glob("eegops-upload-*")))


def test_a_review_outlives_the_services_copy_of_its_file(page, url, edf):
    page.refusals.add(410)
    with page.expect_response("**/api/upload") as uploaded:
        open_upload(page, url, edf)
    press(page, "a")
    # As a restart does, or five minutes of silence.
    with client_of(url) as client:
        assert client.post("/review/api/close", json=uploaded.value.json()).is_success
    assert len(read_events(download(page, edf.parent, "Leave out")).events) == 1
    page.get_by_role("button", name="Report").click()
    expect(page.locator("#print")).to_be_enabled()
    expect(page.locator("#sheets")).to_contain_text("1 seizure, 0 rejected, 2 not yet reviewed")


def test_an_empty_file_is_no_reason_to_learn_curl(page, url, tmp_path):
    page.refusals.add(400)
    (tmp_path / "a.edf").touch()
    page.goto(f"{url}/review")
    expect(page.locator("#welcome")).to_be_visible()
    page.set_input_files("#file", tmp_path / "a.edf")
    expect(page.locator("#error")).to_have_text(
        "a.edf is empty. Send an EDF or BDF file that holds EEG."
    )


def test_it_asks_for_the_token_until_it_is_right(page, bundle, edf):
    page.refusals.add(401)
    environment = {"EEGOPS_API_TOKEN": "open-sesame"}
    with separate_service(page, bundle.folder, environment) as address:
        page.goto(f"{address}/review")
        page.get_by_role("button", name="Cancel").click()
        expect(page.locator("#error")).to_contain_text("needs its access token")
        page.get_by_role("button", name="Try again").click()
        page.fill("#token", "wrong")
        page.keyboard.press("Enter")
        expect(page.get_by_text("The service refused that token.")).to_be_visible()
        page.fill("#token", "open-sesame")
        page.keyboard.press("Enter")
        expect(page.locator("#welcome")).to_be_visible()
        page.set_input_files("#file", edf)
        expect(page.locator("#tally")).to_have_text("0 of 3 reviewed")
        expect(page.locator("#error")).to_be_hidden()


def test_every_warning_is_in_view(page, tmp_path):
    signal = np.random.default_rng(0).normal(0, 400, (4, 80 * RATE_HZ))
    signal[:, 25 * RATE_HZ : 55 * RATE_HZ] = machine_made("square 1 Hz", 4, 30, RATE_HZ)
    write_edf(tmp_path / "odd.edf", [signal], SCALP_CHANNELS, RATE_HZ)
    with separate_service(page, STORED) as address:
        page.goto(f"{address}/review")
        expect(page.locator("#welcome")).to_be_visible()
        page.set_input_files("#file", tmp_path / "odd.edf")
        for words in ("not EEG, at 25-55 s", "far fewer", "its amplitude is", "of its power is"):
            expect(page.locator("#warnings li", has_text=words)).to_be_in_viewport(ratio=0.9)
        wait_until_drawn(page)
