"""The UCI Epileptic Seizure Recognition table: the Bonn records, cut into rows and shuffled.

The rows of each record are joined again, so that no split can separate them.
"""

import csv
import re
import zipfile
from pathlib import Path

from eegops.datasets.sources import bonn
from eegops.datasets.sources.download import Address, Fetcher, RemoteFile, zip_members
from eegops.datasets.sources.raw_folder import ListedRecording, save_record
from eegops.datasets.sources.source import Source

ROWS, ROW_SAMPLES = 23, 178
FORM = bonn.FORM | {
    "segment_samples": ROW_SAMPLES,
    "labels": tuple(bonn.LABEL_OF_SET),
    "label_aliases": {letter: label for label, letter in bonn.LABEL_OF_SET.items()},
    "positive_label": "S",
    "default_task": "Z-N-S",
}

_LABEL_OF_Y = {"5": "Z", "4": "O", "3": "N", "2": "F", "1": "S"}
_ZIP_SHA256 = "be694ceeae69166ae07aadd38ca0af593d6c513adbcf7633ff3241f958f661ab"
_MEMBER = "Epileptic Seizure Recognition.csv"
_MEMBER_SHA256 = "5ac55c71de5df20d2f47c39300c5b61df18ac5d1c40315e586310b794c32a98b"
_ORIGINAL_SHA256 = "4b3f6024ea24a864c0de51b2ba477bf8b9e4974e8cc01a00dcf45bfc59d48deb"
_OFFICIAL = "http://archive.ics.uci.edu/ml/machine-learning-databases/00388/data.csv"
_AUTHORS = (
    "https://raw.githubusercontent.com/QiuyiWu/Epileptic-Seizure-Recognition-Data/"
    "2dbdf9de1d4377a1743dc4b6cae97c783967d0eb/A%26B%26C%26D%26E.csv"
)
_ZIPPED = (
    "https://raw.githubusercontent.com/jemdhb/Classifying-EEG-Seizure-Data/"
    "8b6408aa7130d5fd08d8ecfdb4990ca9cf86b53f/Epileptic%20Seizure%20Recognition.csv.zip"
)
FILE = RemoteFile(
    "data.csv",
    (
        Address(_AUTHORS, _ORIGINAL_SHA256),
        Address(_ZIPPED, _ZIP_SHA256),
        Address(_OFFICIAL, _ORIGINAL_SHA256),
        Address(f"https://web.archive.org/web/20200318000445/{_OFFICIAL}", _ORIGINAL_SHA256),
    ),
    other_names=(f"{_MEMBER}.zip", _MEMBER, "A&B&C&D&E.csv"),
    other_hashes=(_MEMBER_SHA256,),
)


def _unpack(folder: Path, fetcher: Fetcher) -> list[ListedRecording]:
    path = fetcher.get(FILE)
    zipped = zipfile.is_zipfile(path)
    table = next(zip_members(path, re.compile(r"[^.].*\.csv")))[1] if zipped else path.read_bytes()
    # The checksum has vouched for the table's shape. The id X21.V1.791 is row 21 of V1.791.
    records: dict[tuple[str, str], dict[int, list[str]]] = {}
    for row_id, *samples, y in csv.reader(table.decode().splitlines()[1:]):
        position, _, record = row_id.partition(".")
        records.setdefault((record, _LABEL_OF_Y[y]), {})[int(position[1:])] = samples
    listed = []
    for (record, label), rows in records.items():
        text = "".join(f"{sample}\n" for position in sorted(rows) for sample in rows[position])
        listed.append(save_record(folder, record, label, bonn.RATE_HZ, text.encode()))
    return listed


SOURCE: Source = Source(
    name="uci",
    description="The Bonn records cut into 11,500 rows of 1 s; not an independent data set",
    terms=f"Its authors state no licence, so take Bonn's to apply. {bonn.UPF_TERMS}",
    size="7.6 MB",
    open=lambda settings: SOURCE.download(settings, _unpack),
    citation=(
        "Wu Q, Fokoue E (2017). Epileptic seizure recognition data set. UCI Machine Learning "
        f"Repository; and {bonn.SOURCE.citation}"
    ),
    form=FORM,
    recordings=500,
    samples=ROWS * ROW_SAMPLES,
)
