"""`eegops review --run` in Chromium."""

# ruff: noqa: F811  (the browser fixtures are imported)
import pytest
from playwright.sync_api import expect

from eegops.datasets.catalogue import open_dataset
from eegops.settings import load_settings
from eegops.workflows.serve import free_port
from tests.browser import chromium, page  # noqa: F401
from tests.review.gestures import (
    cells,
    download,
    position_s,
    press,
    saved,
    times_s,
    wait_for_detection,
)
from tests.review.stored_runs import events_alone, log_run, two_folds, write_ward
from tests.review.test_folder_page import MARKUP, reviewing

pytestmark = pytest.mark.slow


def test_paging_through_a_runs_errors(page, tmp_path, mlflow_home):
    page.refusals.add(0)
    scored = two_folds(ward := write_ward(tmp_path / "ward"))
    run_id = log_run(scored, simulated=True, cautions=(MARKUP,))
    port = free_port()
    title, note, marks = map(page.locator, ("#error-title", "#error-note", "#events .error"))
    with reviewing(ward, "--run", run_id, port=port) as (url, _):
        page.goto(url)
        expect(title).to_have_text("1 missed seizure and 2 false alarms in this folder")
        expect(page.locator("#model")).to_have_text(f"Run {run_id}, scout")
        expect(page.locator("#simulated")).to_be_visible()
        expect(cells(page, "trained.edf").nth(1)).to_have_text("no predictions: not held out")

        page.keyboard.press("j")
        wait_for_detection(page)
        expect(title).to_have_text("missed seizure 1 of 1, peak probability 0.62")
        expect(marks).to_have_text(["missed seizure", "false alarm"])
        expect(page.locator("#warnings")).to_have_text(MARKUP)
        assert (times_s(page), position_s(page)) == ([20, 40], 16)
        press(page, "r")
        expect(note).to_contain_text("may no longer be an error")
        expect(marks.first).to_have_text("missed seizure, by the run's labels")

        press(page, "j")
        expect(title).to_have_text("false alarm 1 of 2, peak probability 0.90")
        expect(note).to_be_empty()
        assert times_s(page) == [200, 210]
        page.locator("#threshold").fill("0.95")
        expect(marks).to_have_count(1)
        expect(note).to_have_text("The errors stay those at the run's threshold, 0.7.")

        page.get_by_role("button", name="Next error").click()
        expect(title).to_have_text("false alarm 2 of 2, peak probability 0.45")
        wait_for_detection(page)
        expect(page.locator("#threshold-value")).to_have_text("0.4")
        expect(page.locator("#next-error")).to_be_disabled()
        assert (page.inner_text("#file-name"), times_s(page)) == ("alarm.edf", [100, 120])
        press(page, "k")
        expect(title).to_contain_text("false alarm 1 of 2")
        expect(page.locator("#threshold-value")).to_have_text("0.7")
        press(page, "p")
        expect(page).to_have_url(f"{url}#missed-seizure-1")
        saved(page)

        page.goto(f"{url}#false-alarm-3")
        expect(page.locator("#error")).to_contain_text("no such error")
    entries = open_dataset(str(ward), load_settings()).entries
    prompted = {entry.id: entry.reviewed.prompted_by for entry in entries if not entry.events}
    assert prompted == {"alarm": (), "both": (f"scout (run {run_id})",)}

    with reviewing(ward, "--run", log_run(events_alone(scored), "vendor"), port=port):
        expect(page.locator("#model")).to_contain_text("vendor")  # the open tab loads itself again
        page.goto(f"{url}#false-alarm-2")
        expect(title).to_have_text("false alarm 2 of 2")
        expect(page.locator("#onset")).to_have_value("100.00")
        expect(page.locator("#thresholds")).to_be_hidden()
        assert "vendor (run" in download(page, tmp_path, "Include").read_text()
