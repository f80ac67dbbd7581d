"""Build EDF files byte by byte, so that a test can damage any field."""

import numpy as np

PATIENT = "MCH-0234567 F 02-MAY-1951 Surname_Forename"
_WIDTHS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical_min": 8,
    "physical_max": 8,
    "digital_min": 8,
    "digital_max": 8,
    "filters": 80,
    "samples": 8,
    "reserved": 32,
}


def signal(label, digital, per_record, **fields):
    """Build a signal whose values equal its stored integers, unless `fields` give other ranges."""
    ranges = {
        "physical_min": -1000,
        "physical_max": 1000,
        "digital_min": -1000,
        "digital_max": 1000,
    }
    rows = np.array(digital, dtype="<i4").reshape(-1, per_record)
    return {"label": label, "unit": "uV", "samples": per_record, "rows": rows, **ranges, **fields}


def edf_bytes(signals, notes=None, bdf=False, **fields):
    """Build an EDF or BDF file. `notes` holds the annotation signal's bytes for each record."""
    width = 3 if bdf else 2
    columns = [[_stored(row, width) for row in entry["rows"]] for entry in signals]
    if notes is not None:
        samples = max(map(len, notes)) // width + 1
        signals = [*signals, signal("EDF Annotations", [], samples)]
        columns.append([note.ljust(samples * width, b"\0") for note in notes])
    head = {
        "version": (b"\xffBIOSEMI" if bdf else 0, 8),
        "patient": (PATIENT, 80),
        "recording": ("Startdate X X X X", 80),
        "date": ("02.03.04", 8),
        "time": ("05.06.07", 8),
        "header_bytes": (256 * (len(signals) + 1), 8),
        "reserved": ("" if notes is None else "EDF+C", 44),
        "records": (len(columns[0]), 8),
        "record_s": (1, 8),
        "signals_count": (len(signals), 4),
    }
    parts = [_field(fields.get(key, value), size) for key, (value, size) in head.items()]
    parts += [
        _field(entry.get(key, ""), size) for key, size in _WIDTHS.items() for entry in signals
    ]
    return b"".join(parts + [chunk for record in zip(*columns, strict=True) for chunk in record])


def stamps(*onsets_s):
    return [f"+{onset_s}\x14\x14\0".encode() for onset_s in onsets_s]


def _stored(row, width):
    return row.view("u1").reshape(-1, 4)[:, :width].tobytes()


def _field(value, size):
    return (value if isinstance(value, bytes) else str(value).encode()).ljust(size)
