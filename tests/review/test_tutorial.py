"""The tutorial, word for word and to its end, with Chromium for the reader."""

# ruff: noqa: F811  (the browser fixtures are imported)
import json
import os
import re
import shlex
import shutil
import signal
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect

import eegops
from eegops.files import sha256_file
from eegops.recordings.spans import spans_overlap, to_spans
from eegops.workflows.serve import free_port, stop_process_tree
from examples.practice_recordings import ARTEFACT_S, SEIZURE_S
from tests.browser import chromium, page  # noqa: F401
from tests.processes import CHECKOUT, call, start, wait_for
from tests.recordings.annotated import read_events
from tests.review.gestures import choose, press, saved, times_s, type_time
from tests.test_manual import blocks

PAGE = "docs/tutorial.md"
FILES = [f"p{number + 1}/night.edf" for number in range(5)]


def outline(text):
    """Without what differs from run to run: ids, numbers, the home folder and the layout."""
    text = text.replace(os.environ["HOME"], "~").replace("─", "").replace("events in", "event in")
    return " ".join(re.sub(r"\b[0-9a-f]{8,}\b|\d+(\.\d+)?", "#", text).split())


def assert_shows(shown, output):
    pieces = re.split(r"\n|\.\.\.", shown)
    assert [piece for piece in pieces if outline(piece) not in outline(output)] == [], output


class Reader:
    """Types the tutorial's blocks in order, and checks the output shown under each."""

    def __init__(self, monkeypatch, log):
        self.steps = list(zip(blocks(PAGE, "sh"), blocks(PAGE, "text"), strict=True))
        self.monkeypatch, self.log = monkeypatch, log

    def next_block(self, name):
        typed, shown = self.steps.pop(0)
        assert name in typed
        lines = os.path.expandvars(typed.replace(" ~/", " $HOME/")).splitlines()
        return [shlex.split(line) for line in lines], shown

    def run(self, name, port=3000):
        (lines, shown), output = self.next_block(name), ""
        for words in lines:
            if words[0] == "cd":
                self.monkeypatch.chdir(words[1])
            else:
                output += call(*(word.replace(":3000/", f":{port}/") for word in words))
        assert_shows(shown, output)
        return output

    @contextmanager
    def serve(self, name):
        """Until Ctrl-C. The port is a free one, since the usual one may be somebody's."""
        ((words,), shown), port = self.next_block(name), free_port()
        with self.log.open("w") as log:
            process = start(*words, "--port", port, stdout=log, stderr=log)
        try:
            wait_for(lambda: "Ctrl-C" in self.log.read_text(), process)
            yield port
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 0
        finally:
            stop_process_tree(process)
        output = self.log.read_text()
        assert "Traceback" not in output, output
        assert_shows(shown, output)


def review_one(page, file):
    """Reject all but the seizure, give that its true times, and return what was rejected."""
    choose(page, file)
    rejected, seizure = [], None
    for button in page.locator("#events button").all():
        button.click()
        press(page)
        if spans_overlap(span := times_s(page), SEIZURE_S):
            assert seizure is None, "one seizure is one event"
            seizure = button
            press(page, "a")
        else:
            rejected.append(span)
            press(page, "r")
    if seizure:
        seizure.click()
        press(page)
    else:
        press(page, "c", "a")
    for field, time_s in (("#end", SEIZURE_S[1]), ("#onset", SEIZURE_S[0])):
        type_time(page, field, time_s)
    page.get_by_role("button", name="All read").click()
    expect(page.locator("#read-share")).to_have_text("100%")
    saved(page)
    press(page, "l")
    return rejected


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("curl"), reason="the tutorial's last step needs curl")
def test_from_no_labels_to_a_served_champion_without_the_rejected_alarms(home, monkeypatch, page):
    monkeypatch.delenv("EEGOPS_HOME")
    for name, value in {"HOME": home, "LOGNAME": "reader", "no_proxy": "127.0.0.1"}.items():
        monkeypatch.setenv(name, str(value))
    monkeypatch.chdir(CHECKOUT)
    reader, practice = Reader(monkeypatch, home / "server.log"), home / "eeg-practice"
    reader.run("practice_recordings.py")
    contents = lambda: {p: sha256_file(p) for p in practice.glob("recordings/**/*.*")}  # noqa: E731
    before = contents()
    reader.run("init")
    reader.run("detect")

    page.refusals.add(0)  # calls fail once a server has stopped
    with reader.serve("review") as port:
        page.goto(f"http://127.0.0.1:{port}/review")
        expect(page.locator("#model")).to_have_text("Model pretrained")
        rejected = {file: review_one(page, file) for file in FILES}
        expect(page.locator("#recordings .state.done")).to_have_count(5)
    assert [[spans_overlap(s, ARTEFACT_S) for s in own] for own in rejected.values()] == [
        [True]
    ] * 5

    assert reader.run("labels").count("seizure from 60 s to 110 s") == 5
    reader.run("validate")
    reader.run("audit")
    assert "5 rejected event(s) are hard" in reader.run("train")
    reader.run("promote")
    reader.run("status")
    champion = eegops.load("models:/recordings-seizure@champion")
    found = [to_spans(champion.detect(practice / "recordings" / file).events) for file in FILES]
    assert [span for own in found for span in own if spans_overlap(span, ARTEFACT_S)] == []
    assert sum(any(spans_overlap(span, SEIZURE_S) for span in own) for own in found) >= 4

    reader.run("detect")
    new = read_events("events/night_events.tsv").events
    assert [spans_overlap(span, SEIZURE_S) for span in to_spans(new)] == [True]
    assert (practice / "lab/events/night_events.png").is_file()
    with reader.serve("review") as port:
        page.goto(f"http://127.0.0.1:{port}/review")
        expect(page.locator("#model")).to_have_text("Model recordings-seizure, version 1")
        assert review_one(page, "night.edf") == []
    reader.run("score")

    with reader.serve("serve") as port:
        reply = json.loads(reader.run("curl", port))
    assert (reply["model"]["name"], reply["model"]["version"]) == ("recordings-seizure", 1)
    assert [event["onset_s"] for event in reply["events"]] == [event.onset_s for event in new]
    assert reader.steps == []
    assert contents() == before
