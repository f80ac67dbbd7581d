"""Small folders of recordings for the tests of data sets."""

import numpy as np

from eegops.datasets.catalogue import open_dataset
from eegops.recordings.formats.edf_writer import write_edf
from eegops.settings import load_settings

TIMES = "file,patient,seizure_onset_s,seizure_offset_s"
LABELS = "file,patient,label,rate_hz"
PAIRS = ("C3-P3", "C4-P4", "Fz-Cz")


def opened(reference, *overrides):
    return open_dataset(str(reference), load_settings(overrides))


def noise(seed, channels=3, samples=1280):
    return np.random.default_rng(seed).normal(0, 30, (channels, samples))


def edf(path, signal, labels=PAIRS, **options):
    """10 s at 128 Hz. `signal` is samples, or a seed for them."""
    write_edf(path, [noise(signal) if isinstance(signal, int) else signal], labels, 128, **options)
    return path


def text(path, seed, samples=300):
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savetxt(path, noise(seed, 1, samples)[0], "%.2f")


def manifest(folder, *lines):
    (folder / "manifest.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
    return folder


def contents(folder):
    """Each file's bytes, by its path in the folder."""
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def stamps(folder):
    return {path: (path.stat().st_mtime_ns, path.stat().st_ino) for path in folder.rglob("*")}


def times(entry):
    return [(event.onset_s, event.offset_s) for event in entry.events]
