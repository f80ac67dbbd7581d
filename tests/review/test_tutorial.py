"""The tutorial's commands, with Chromium for the reader, at a tiny budget."""

# ruff: noqa: F811  (the browser fixtures are imported)
import pytest
from playwright.sync_api import expect

import eegops
from eegops.files import sha256_file
from eegops.recordings.labels.szcore import read_events
from eegops.recordings.spans import overlap, spans_of
from eegops.workflows.server import free_port
from examples.practice_recordings import ARTEFACT_S, SEIZURE_S, write_night
from tests.browser import chromium, page  # noqa: F401
from tests.processes import call
from tests.review.gestures import choose, press, saved, times_s, type_time, verdicts
from tests.review.wards import reviewing
from tests.test_manual import commands, tiny_params

FILES = [f"p{number + 1}/night.edf" for number in range(5)]


def review_one(page, file):
    """Reject all but the seizure, give that its true times, and return what was rejected."""
    choose(page, file)
    rejected, seizures = [], 0
    for button in page.locator("#events button").all():
        button.click()
        press(page)
        if overlap(span := times_s(page), SEIZURE_S):
            seizures += 1
            last = button
            press(page, "a")
        else:
            rejected.append(span)
            press(page, "r")
    if seizures:
        last.click()
        press(page)
    else:
        press(page, "Home", "e")
    for field, time_s in (("#end", SEIZURE_S[1]), ("#onset", SEIZURE_S[0])):
        type_time(page, field, time_s)
    page.get_by_role("button", name="All read").click()
    expect(page.locator("#read-share")).to_have_text("100%")
    saved(page)
    press(page, "l")
    return rejected


@pytest.mark.slow
def test_from_no_labels_to_a_champion_without_the_rejected_alarms(home, monkeypatch, page):
    monkeypatch.delenv("EEGOPS_HOME")
    for number, file in enumerate(FILES):
        write_night(home / "recordings" / file, number)
    write_night(home / "new/night.edf", len(FILES))
    contents = lambda: {p: sha256_file(p) for p in home.glob("recordings/**/*.*")}  # noqa: E731
    before = contents()
    init, (_, lab), (_, _, *folder), *rest = commands("docs/tutorial.md")
    call(*init)
    monkeypatch.chdir(lab)
    tiny_params(home / lab / "params.yaml")

    # A low threshold, so that the alarms do not hang on the pretrained detector's last digits.
    arguments, port = (*folder, "--threshold", 0.6), free_port()
    page.refusals.add(0)  # calls fail while the server is down
    with reviewing(*arguments, port=port) as (url, server):
        page.goto(url)
        expect(page.locator("#model")).to_have_text("Model pretrained")
        rejected = {file: review_one(page, file) for file in FILES[:2]}
        server.kill()
    with reviewing(*arguments, port=port):
        page.reload()
        expect(page.locator("#recordings .state.done")).to_have_count(2)
        rejected |= {file: review_one(page, file) for file in FILES[2:]}
        expect(page.locator("#work-summary")).to_contain_text("0 to review")
    assert sum(any(overlap(s, ARTEFACT_S) for s in own) for own in rejected.values()) >= 4

    said = {words[1]: call(*words) for words in rest}
    assert "The reviews of 5 recording(s)" in said["train"]
    assert f"{sum(map(len, rejected.values()))} rejected event(s) are hard" in said["train"]
    assert "Not independent" in said["train"]
    champion = eegops.load("models:/recordings-seizure@champion")
    found = {file: spans_of(champion.detect(home / "recordings" / file).events) for file in FILES}
    raised = [(f, s) for f in FILES for s in rejected[f] if any(overlap(s, o) for o in found[f])]
    assert raised == []
    assert sum(any(overlap(s, SEIZURE_S) for s in own) for own in found.values()) >= 4
    new = spans_of(read_events("events/night_events.tsv").events)
    assert {(overlap(s, SEIZURE_S), overlap(s, ARTEFACT_S)) for s in new} == {(True, False)}
    assert (home / lab / "events/night_events.png").is_file()
    assert contents() == before

    with reviewing("../new") as (url, _):
        page.goto(url)
        expect(page.locator("#model")).to_have_text("Model recordings-seizure, version 1")
        choose(page, "night.edf")
        expect(verdicts(page)).to_have_count(len(new))
