"""Write one small recording in each of the formats that MNE reads."""

import struct
from datetime import UTC, datetime

import mne
import numpy as np
from scipy.io import savemat

from tests.recordings.edf_files import edf_bytes, signal

RATE_HZ, LABELS = 100, ("C3", "CZ")
START = datetime(2020, 1, 2, 10, 0, 0)
# 20 s, in steps of 0.1 µV.
DIGITAL = np.random.default_rng(0).integers(-900, 900, (2, 2000)).astype("<i2")
MICROVOLTS = DIGITAL / 10


def brainvision(path, data_file=None, markers=("Comment,seizure,501,800,0",), digital=DIGITAL):
    path.parent.mkdir(parents=True, exist_ok=True)
    digital.T.tofile(path.with_suffix(".eeg"))
    path.write_text(
        "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\n"
        f"DataFile={data_file or path.stem + '.eeg'}\nMarkerFile={path.stem}.vmrk\n"
        "DataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels=2\n"
        "SamplingInterval=10000\n[Binary Infos]\nBinaryFormat=INT_16\n"
        "[Channel Infos]\nCh1=C3,,0.1,µV\nCh2=CZ,,0.0001,mV\n",
        encoding="utf-8",
    )
    lines = ["New Segment,,1,1,0,20200102100000000000", *markers]
    path.with_suffix(".vmrk").write_text(
        "Brain Vision Data Exchange Marker File, Version 1.0\n[Marker Infos]\n"
        + "".join(f"Mk{number}={line}\n" for number, line in enumerate(lines, 1))
    )
    return path


def persyst(path, data_file=None, more=""):
    DIGITAL.T.tofile(path.with_suffix(".dat"))
    path.write_text(
        f"[FileInfo]\nFile={data_file or path.stem + '.dat'}\nFileType=Interleaved\n"
        "SamplingRate=100\nHeaderLength=0\nCalibration=0.1\nWaveformCount=2\nDataType=0\n"
        f"[ChannelMap]\nCZ-Ref=2\nC3-Ref=1\n[Comments]\n5.000,8.0,0,65543,seizure\n{more}"
    )
    return path


def eeglab(path, data=None, event=None, **locations):
    """Write an EEGLAB file. `data` names a separate sample file, if there is to be one.

    `locations` are more fields of `chanlocs`, each with a value for each channel.
    """
    if data:
        MICROVOLTS.T.astype("<f4").tofile(path.parent / data)
    fields = {"nbchan": 2, "pnts": 2000, "trials": 1, "srate": float(RATE_HZ)}
    fields["chanlocs"] = np.rec.fromarrays(
        [LABELS, *locations.values()], names=["labels", *locations]
    )
    fields["event"] = event or {"type": "seizure", "latency": 501.0, "duration": 800.0}
    savemat(path, fields | {"data": data or MICROVOLTS}, appendmat=False)
    return path


def edf_with_layout(path):
    """Write an EDF, and beside it a Persyst `.lay` that holds only its comments."""
    ranges = {"physical_min": -100, "physical_max": 100}
    rows = zip(LABELS, DIGITAL, strict=True)
    path.write_bytes(edf_bytes([signal(label, row, RATE_HZ, **ranges) for label, row in rows]))
    path.with_suffix(".lay").write_text(
        f"[FileInfo]\nFile={path.name}\nFileType=EDF\n[Comments]\n5.000,8.0,0,65543,seizure\n"
    )
    return path


def raw(samples_uv=MICROVOLTS, labels=LABELS, types="eeg", rate_hz=RATE_HZ, first_samp=0):
    info = mne.create_info(list(labels), rate_hz, types)
    result = mne.io.RawArray(samples_uv * 1e-6, info, first_samp, verbose="error")
    result.set_meas_date(START.replace(tzinfo=UTC))
    return result.set_annotations(mne.Annotations([5], [8], ["seizure"]))


def fif(path):
    raw(first_samp=300).save(path, verbose="error")
    return path


def gdf(path, unit=b"uV"):
    """Write a GDF file of version 1, with one event of code 769."""

    def each(form, value):
        return struct.pack(f"<2{form}", value, value)

    head = b"GDF 1.25" + b" " * 160 + b"2020010210000000" + struct.pack("<q", 768) + bytes(44)
    head += struct.pack("<qIII", 20, 1, 1, 2)
    head += b"".join(label.encode().ljust(16) for label in LABELS) + bytes(160) + unit.ljust(8) * 2
    head += each("d", -100) + each("d", 100) + each("q", -1000) + each("q", 1000) + b" " * 160
    head += each("i", RATE_HZ) + each("i", 3) + bytes(64)
    records = DIGITAL.reshape(2, 20, RATE_HZ).swapaxes(0, 1).tobytes()
    events = b"\3d\0\0" + struct.pack("<IIHHI", 1, 501, 769, 0, 800)
    path.write_bytes(head + records + events)
    return path


def nihon_kohden(path, blocks=1):
    version, control = b"EEG-1100C V01.00", 0x400
    data = bytearray(0x17FE)
    data[:16] = data[0x81:0x91] = version
    data[0x91] = 1
    struct.pack_into("<I", data, 0x92, control)
    data[control + 17] = blocks
    for number, part in enumerate(np.split(MICROVOLTS, blocks, axis=1)):
        struct.pack_into("<I", data, control + 18 + 20 * number, len(data))
        block = bytearray(0x27 + 20)
        block[0], block[0x26], block[0x27], block[0x31] = 1, 2, 4, 17
        struct.pack_into("<HI", block, 0x1A, RATE_HZ, 200 // blocks)
        stored = np.vstack([np.round(part / (6399.902 / 65535)) + 32768, 0 * part[0]])
        data += block + stored.T.astype("<u2").tobytes()
    path.write_bytes(data)
    log = bytearray(0x400 + 20)
    log[:16] = log[0x401:0x411] = version
    log[0x91], log[0x412] = 1, 2
    struct.pack_into("<I", log, 0x92, 0x400)
    for text, time in ((b"sz start", b"000005"), (b"sz end", b"000013")):
        log += (text.ljust(20, b"\0") + time).ljust(45, b"0")
    path.with_suffix(".LOG").write_bytes(log)
    return path
