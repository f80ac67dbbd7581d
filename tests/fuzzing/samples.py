"""A valid sample for each parser. Each entry writes one to a folder, and returns its parse call."""

import gzip
from functools import partial

import numpy as np
import pandas as pd

from eegops.datasets.sources.download import read_checksums
from eegops.datasets.sources.own_labels import read_own_labels
from eegops.recordings.formats.edf_writer import format_annotations, write_edf
from eegops.recordings.labels.chbmit_summary import read_summary
from eegops.recordings.labels.manifest_table import read_manifest
from eegops.recordings.labels.siena_list import read_seizure_list
from eegops.recordings.read import read
from eegops.recordings.recording import Event
from eegops.recordings.szcore import format_events
from eegops.settings import DataSettings
from tests.datasets.sources.test_physionet import SEIZURE_LIST, SUMMARY
from tests.recordings.annotated import read_events, seizures_in
from tests.recordings.edf_files import edf_bytes, signal, stamps
from tests.recordings.formats import test_headsets as headsets
from tests.recordings.formats.test_vendor_formats import FILES
from tests.recordings.vendor_files import MICROVOLTS, START

MANIFEST = [
    ["file", "patient", "seizure_onset_s", "seizure_offset_s"],
    ["a.edf", "p1", 5, 12.5],
    ["b.edf", "p2", "", ""],
]
TUSZ = "# duration = 20.00 secs\nchannel,start_time,stop_time,label,confidence\nTERM,5,13,seiz,1\n"


def read_whole(path, rate_hz=None):
    recording = read(path, rate_hz=rate_hz)
    readable = [n for n, channel in enumerate(recording.channels) if channel.readable]
    for segment in recording.segments:
        for rows in recording.blocks(readable, segment):
            assert all(np.isfinite(row).all() for row in rows)
    seizures_in(recording, ["seizure", "sz", "769"])


def edf(path):
    write_edf(path, [MICROVOLTS[:, :500]], ["C3", "Cz"], 100, [Event(1, 2, "seizure")], start=START)


def gzipped_edf(path):
    edf(path)
    path.write_bytes(gzip.compress(path.read_bytes()))


def discontinuous_bdf(path):
    signals = [signal("C3", np.arange(300), 100)]
    path.write_bytes(edf_bytes(signals, stamps(0, 1, 5), bdf=True, reserved="BDF+D"))


def workbook(path):
    from openpyxl import Workbook

    book = Workbook()
    for row in MANIFEST:
        book.active.append(row)
    book.save(path)


def frame():
    rows = np.arange(300)
    return pd.DataFrame({"time": rows / 100, "C3": MICROVOLTS[0, :300], "flag": rows > 99})


def text(*parts):
    return lambda path: path.write_text("".join(parts))


def sample(name, write, parse=read_whole):
    def make(folder):
        write(folder / name)
        return partial(parse, folder / name)

    return make


def read_manifest_with_files(path):
    for name in ("a.edf", "b.edf"):
        if not path.with_name(name).exists():
            edf(path.with_name(name))
    return read_manifest(path, DataSettings())


def labelled_folder(folder):
    """A vendor's table of clock times beside a recording, and an EDF+ of notes beside another."""
    for name in ("a.edf", "b.edf"):
        edf(folder / name)
    rows = f"Start;Duration;Event;Status\n{START:%H:%M:%S};2,5;crise;sûr\n0:00:03;;sz end;\n"
    (folder / "a_events.csv").write_text(rows, encoding="cp1252")
    (folder / "b_annotations.edf").write_bytes(format_annotations([Event(1, 2, "seizure")], START))
    return partial(read_own_labels, folder, ["a.edf", "b.edf"], DataSettings())


def siena(folder):
    elsewhere = folder.with_name("PN00-1.edf")
    start = START.replace(hour=23, minute=59, second=58)
    write_edf(elsewhere, [MICROVOLTS], ["C3", "Cz"], 100, start=start)
    (folder / "list.txt").write_text(SEIZURE_LIST)
    return partial(read_seizure_list, folder / "list.txt", {elsewhere.name: read(elsewhere)})


ROWS = range(600)
READ_AT_100_HZ = partial(read_whole, rate_hz=100)
SAMPLES = {name: sample(name, write) for name, write in FILES.items()} | {
    "edf": sample("a.edf", edf),
    "edf.gz": sample("a.edf.gz", gzipped_edf),
    "bdf": sample("a.bdf", discontinuous_bdf),
    "npy": sample("a.npy", lambda path: np.save(path, MICROVOLTS[:, :300]), READ_AT_100_HZ),
    "column": sample("a.txt", text(*(f"{n % 37}\n" for n in ROWS)), READ_AT_100_HZ),
    "csv": sample("a.csv", text("time,C3\n", *(f"{n / 100},{n % 37}\n" for n in ROWS))),
    "parquet": sample("a.parquet", lambda path: frame().to_parquet(path)),
    "csv.gz": sample("a.csv.gz", lambda path: frame().to_csv(path)),
    "brainflow": sample(
        "a.csv", text(*(f"{n % 256},{'1.5,' * 21}{1.6e9 + n / 250},0\n" for n in ROWS))
    ),
    "openbci": sample(
        "a.txt", text(headsets.TITLE, headsets.HEADINGS, *map(headsets.openbci, ROWS))
    ),
    "mind-monitor": sample("a.csv", text(headsets.MIND_MONITOR, *map(headsets.mind_monitor, ROWS))),
    "manifest.csv": sample(
        "manifest.csv",
        text(*(",".join(map(str, row)) + "\n" for row in MANIFEST)),
        read_manifest_with_files,
    ),
    "manifest.xlsx": sample("manifest.xlsx", workbook, read_manifest_with_files),
    "szcore": sample("a_events.tsv", text(format_events([Event(5, 8)], 20, START)), read_events),
    "tusz": sample("a.csv_bi", text(TUSZ), read_events),
    "tse": sample("a.tse", text("version = tse_v1.0.0\n\n0 5 bckg 1\n5 13 seiz 1\n"), read_events),
    "folder": labelled_folder,
    "chbmit": sample("chb01-summary.txt", text(SUMMARY.format("chb01")), read_summary),
    "siena": siena,
    "checksums": sample("SHA256SUMS.txt", text(f"{'0a' * 32} a/b.edf\n"), read_checksums),
}
