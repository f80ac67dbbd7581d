"""The recordings that a pipeline's settings choose, as one file on which its stages depend."""

from pathlib import Path

from eegops.datasets.dataset import Dataset
from eegops.files import write_json

FORMAT_VERSION = 1

_FORM = ("name", "simulated", "rate_hz", "segment_samples", "labels", "positive_label")


def write_selection(path: Path, dataset: Dataset) -> None:
    """It changes with a signal, a label, a group or a site, and not with where the files lie."""
    recordings = [
        {key: getattr(entry, key) for key in ("id", "group", "site", "sha256", "label")}
        | {"events": [[event.onset_s, event.duration_s] for event in entry.events]}
        for entry in dataset.entries
    ]
    about = {key: getattr(dataset, key) for key in _FORM} | {"sha256": dataset.digest}
    write_json(path, {"format_version": FORMAT_VERSION, **about, "recordings": recordings})
