"""Reviews made without a browser, through the store that the page writes to."""

from uuid import uuid4

from eegops.datasets.reviews.records import EventVerdict, ReviewChange
from eegops.datasets.reviews.store import ReviewStore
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
    event = EventVerdict(id=name, status=status, origin=origin, **times, **fields)
    return ReviewChange(events=[event])


def log_of(path):
    """The review log of a recording at the top of its folder."""
    return ReviewStore(load_settings().workspace).log_of(path.parent, path.name)


def review(path, *changes, by="tester", blind=False):
    """Log these changes of a reader, and return the log's path."""
    log = log_of(path)
    for change in changes:
        signed = change.model_copy(update={"blind": blind})
        log.add(signed, by, to_spans(read(path).segments), uuid4().hex)
    return log.path
