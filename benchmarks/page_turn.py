"""Time page turns of `eegops review` on a simulated day: `python -m benchmarks.page_turn`.

A turn runs from the key press to the frame after the new page is drawn, in Chromium.
"""

import shutil
import sys
import time
from subprocess import DEVNULL, PIPE, Popen

import numpy as np
from playwright.sync_api import Page, expect, sync_playwright

from benchmarks.day import DAY_S, LABELS
from benchmarks.measuring import EEGOPS, workspace
from eegops import Event
from eegops.datasets.sources.scalp_simulator import write_scalp_recording
from eegops.workflows.serve import free_port, stop_process_tree

LIMIT_MS, TURNS, PLACES = 100, 20, 5
_TIMEOUT_MS = 900_000
_TURN = """() => new Promise((resolve) => {
  const started = performance.now();
  const drawn = new MutationObserver(() => {
    drawn.disconnect();
    requestAnimationFrame(() => setTimeout(() => resolve(performance.now() - started)));
  });
  drawn.observe(document.getElementById("traces"), { attributeFilter: ["aria-label"] });
  document.body.dispatchEvent(new KeyboardEvent("keydown", { key: "ArrowRight", bubbles: true }));
})"""


def time_turns(page: Page, offset: float) -> list[float]:
    """Time turns in each part of the day, `offset` of the way into it. Each is also saved."""
    times_ms, box = [], page.locator("#timeline").bounding_box()
    assert box
    for place in range(PLACES):
        fraction = 0.1 + 0.9 * (place + offset) / PLACES
        page.mouse.click(box["x"] + fraction * box["width"], box["y"] + 30)
        for _ in range(TURNS):
            time.sleep(0.15)  # a quick reader
            expect(page.locator("#viewer")).to_have_attribute("aria-busy", "false")
            before_s = float(page.get_attribute("#timeline", "aria-valuenow") or 0)
            times_ms.append(page.evaluate(_TURN))
            after_s = float(page.get_attribute("#timeline", "aria-valuenow") or 0)
            assert round(after_s - before_s) == 15
    return times_ms


def measure(url: str) -> dict[str, list[float]]:
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1920, "height": 1080})
        page.goto(url)
        page.get_by_role("link", name="day.edf").click()
        expect(page.locator("#names li").first).to_be_visible(timeout=_TIMEOUT_MS)
        timings = {"during detection": time_turns(page, 0.2)}
        if page.locator("#thresholds").is_visible():
            print("The detection ended before the first turns did.")
        expect(page.locator("#thresholds")).to_be_visible(timeout=_TIMEOUT_MS)
        # This returns once the spectrogram has been computed.
        body = {"recording": page.url.partition("#")[2]}
        page.request.post(f"{url}/api/spectrogram", data=body, timeout=_TIMEOUT_MS)
        return timings | {"after it": time_turns(page, 0.7)}


def main() -> int:
    with workspace(None):
        write_scalp_recording("ward/day.edf", DAY_S, [Event(7200, 60)], LABELS)
        command = [*EEGOPS, "review", "ward", "--port", str(port := free_port())]
        server = Popen(command, stdin=DEVNULL, stdout=DEVNULL, stderr=PIPE)
        try:
            assert server.stderr
            next(line for line in server.stderr if b"Open http" in line)
            timings = measure(f"http://127.0.0.1:{port}/review")
        finally:
            stop_process_tree(server)
    for when, times_ms in timings.items():
        median, p95 = np.percentile(times_ms, [50, 95])
        print(f"{when}: median {median:.0f} ms, 95% within {p95:.0f} ms, of {len(times_ms)} turns")
    return int(any(np.median(times_ms) >= LIMIT_MS for times_ms in timings.values()))


if __name__ == "__main__":
    sys.exit(main())
