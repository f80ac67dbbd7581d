"""Playwright helpers that act on the review page and read its state."""

from playwright.sync_api import expect


def wait_until_drawn(page):
    expect(page.locator("#viewer")).to_have_attribute("aria-busy", "false")


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)
    wait_until_drawn(page)


def position_s(page):
    return float(page.get_attribute("#timeline", "aria-valuenow"))


def drag(page, from_s, to_s):
    box, span_s = page.locator("#traces").bounding_box(), float(page.input_value("#span"))
    start_s = position_s(page)
    for time_s, button in ((from_s, page.mouse.down), (to_s, page.mouse.up)):
        page.mouse.move(box["x"] + box["width"] * (time_s - start_s) / span_s, box["y"] + 200)
        button()
    wait_until_drawn(page)


def times_s(page):
    return [float(page.input_value(field)) for field in ("#onset", "#end")]


def type_time(page, field, value):
    page.fill(field, str(value))
    press(page, "Enter")


def download(page, folder, unreviewed=None):
    page.keyboard.press("s")
    if unreviewed:
        page.get_by_label(unreviewed).check()
    with page.expect_download() as started:
        page.get_by_role("button", name="Download", exact=True).click()
    path = folder / started.value.suggested_filename
    started.value.save_as(path)
    return path


def ink_height(page):
    """Count the rows of pixels that hold the colour of the left hemisphere's traces."""
    return page.locator("#traces").evaluate("""(canvas) => {
      const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
      const rows = new Set();
      for (let at = 0; at < data.length; at += 4) {
        if (data[at + 3] > 100 && data[at + 2] - data[at] > 100) {
          rows.add(Math.floor(at / 4 / canvas.width));
        }
      }
      return rows.size;
    }""")


def choose(page, file):
    """Open a recording from the work list, and wait for its detection."""
    page.get_by_role("link", name=file, exact=True).click()
    wait_for_detection(page)


def sit_down(page, url, reader, file="night.edf"):
    """Open a recording under a reader's name."""
    page.goto(url)
    expect(page.locator("#saving")).not_to_be_empty()
    page.fill("#reader", reader)
    page.keyboard.press("Tab")
    choose(page, file)
    return page


def wait_for_detection(page):
    expect(page.locator("#thresholds")).to_be_visible()
    wait_until_drawn(page)


def saved(page):
    expect(page.locator("#saving")).to_have_text("Saved")


def statuses(page):
    return page.locator("#events .status")


def cells(page, file):
    return page.locator("#recordings tr", has_text=file).locator("td")
