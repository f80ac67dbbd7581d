"""Reviews made without a browser, through the store that the page writes to."""

from eegops.datasets.reviews.records import EventVerdict, ReviewChange
from eegops.datasets.reviews.store import ReviewLog, content_hash
from eegops.recordings.read import read
from eegops.recordings.spans import to_spans
from eegops.settings import load_settings


def verdict(onset_s, end_s, status="accepted", origin="reader", was=None, **fields):
    if origin != "reader":
        was = was or (onset_s, end_s)
    if origin == "model":
        fields.setdefault("model", "scout")
    times = {"onset_s": onset_s, "end_s": end_s, "was": was}
    name = f"{origin}-{(was or [onset_s])[0]}"
    return ReviewChange(
        event=EventVerdict(id=name, status=status, origin=origin, **times, **fields)
    )


def review(path, *changes):
    """Log these changes for a recording at the top of its folder, and return the log's path."""
    log = ReviewLog(load_settings().workspace, path.parent, path.name, content_hash(path))
    for change in changes:
        log.add(change, "tester", to_spans(read(path).segments), EventVerdict.model_fields)
    return log.path
