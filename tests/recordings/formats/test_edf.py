import csv
import gzip
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

import numpy as np
import pyedflib
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eegops.errors import EegopsError
from eegops.recordings.discovery import find_recordings
from eegops.recordings.formats import byte_stores, edf
from eegops.recordings.read import read
from eegops.recordings.recording import Event, Segment
from tests.recordings.edf_files import edf_bytes, signal, stamps

VALUES = np.arange(-6, 6)


def fp1(**fields):
    return signal("EEG FP1-REF", VALUES, 4, **fields)


def read_from_bytes(home, data, name="a.edf", **options):
    (home / name).write_bytes(data)
    return read(home / name, **options)


@pytest.mark.parametrize("name", ["a.edf", "A.EDF", "a.rec", "é t é.edf", "upload", "a.txt"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_any_name_gives_the_same_recording(home, name, pack):
    recording = read_from_bytes(home, pack(edf_bytes([fp1()])), name)
    assert recording.read()[0].tolist() == VALUES.tolist()
    assert (recording.channels[0].name, recording.channels[0].rate_hz) == ("Fp1", 4)
    assert recording.start == datetime(2004, 3, 2, 5, 6, 7)
    assert recording.warnings == ()


def test_bdf_has_24_signed_bits(home):
    extremes = [-(2**23), -65537, -1, 0, 65536, 2**23 - 1]
    recording = read_from_bytes(home, edf_bytes([signal("Cz", extremes, 3)], bdf=True))
    assert recording.read()[0].tolist() == extremes


@pytest.mark.parametrize(
    ("fields", "factor"),
    [
        *[({"unit": u}, 1) for u in ("UV", "µV", "μV", b"\xb5V", b"\x83\xcaV", b"uV\0\0")],
        ({"unit": "MV"}, 1e3),
        ({"unit": "V"}, 1e6),
        ({"unit": "nV"}, 1e-3),
        ({"physical_min": 1000, "physical_max": -1000}, -1),
        ({"physical_min": "-500,0", "physical_max": "  500,0"}, 0.5),
        ({"transducer": b"\xe9lectrode\xff", "digital_max": "1000.0"}, 1),
    ],
)
def test_values_are_in_microvolts(home, fields, factor):
    recording = read_from_bytes(home, edf_bytes([fp1(**fields)]))
    np.testing.assert_allclose(recording.read()[0], VALUES * factor)
    assert recording.warnings == ()


def test_only_eeg_gets_a_warning_about_its_unit(home):
    signals = [fp1(unit=""), signal("SpO2", VALUES, 4, unit="%"), signal("MK", VALUES, 4, unit="")]
    (warning,) = read_from_bytes(home, edf_bytes(signals)).warnings
    assert warning.endswith("taken as µV, in: Fp1.")


def test_a_broken_channel_matters_only_when_it_is_read(home):
    others = [signal("-", VALUES, 4, digital_max=-1000), signal("F7", VALUES, 4, physical_max="?")]
    recording = read_from_bytes(home, edf_bytes([*others, fp1()]))
    assert recording.read([2])[0].tolist() == VALUES.tolist()
    assert [channel.readable for channel in recording.channels] == [True, False, True]
    with pytest.raises(EegopsError, match="channel 'F7' is broken"):
        recording.read([1])


@pytest.mark.parametrize(
    ("records", "cut", "kept"),
    [(-1, 0, 3), (0, 0, 3), ("", 0, 3), (3, 1, 2), (-1, 3, 2), (2, 0, 2)],
)
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_whole_records_are_kept_with_a_warning(home, records, cut, kept, pack):
    recording = read_from_bytes(home, pack(edf_bytes([fp1()], records=records)[: -cut or None]))
    assert recording.read()[0].tolist() == VALUES[: 4 * kept].tolist()
    assert "data records" in recording.warnings[0]


def test_a_padded_or_misstated_header_size(home):
    data = edf_bytes([fp1()], header_bytes=520)
    for variant in (data, data[:512] + bytes(8) + data[512:]):
        assert read_from_bytes(home, variant).read()[0].tolist() == VALUES.tolist()


def test_an_invalid_date_is_left_out_and_edf_plus_gives_the_century(home):
    assert read_from_bytes(home, edf_bytes([fp1()], date="00.00.00")).start is None
    assert (
        read_from_bytes(home, edf_bytes([fp1()], recording="Startdate 02-MAR-2104 X")).start.year
        == 2104
    )


def test_gaps_and_a_fractional_start_give_true_times(home):
    notes = stamps(0.25, 1.25, 10.25)
    notes[2] += b"+10.75\x150.5\x14crise \xe9\x14" + "发作".encode() + b"\x14\0"
    recording = read_from_bytes(home, edf_bytes([fp1()], notes, reserved="EDF+D"))
    assert recording.segments == (Segment(0, 0, 2), Segment(10, 2, 1))
    assert (recording.duration_s, recording.end_s) == (3, 11)
    assert recording.start.microsecond == 250_000
    assert recording.annotations == (Event(10.5, 0.5, "crise é"), Event(10.5, 0.5, "发作"))


def test_senseless_stamps_are_an_error_only_where_there_are_gaps(home):
    assert read_from_bytes(home, edf_bytes([fp1()], stamps(0, 0, 0))).segments == (
        Segment(0, 0, 3),
    )
    with pytest.raises(EegopsError, match="out of order"):
        read_from_bytes(home, edf_bytes([fp1()], stamps(0, 5, 2), reserved="EDF+D"))


def test_annotations_without_the_edf_plus_mark_or_without_signals(home):
    notes = [b"+0\x14\x14\0+2\x14eyes open\x14\0junk\0"]
    recording = read_from_bytes(home, edf_bytes([], notes, reserved="", record_s=0))
    assert (recording.channels, recording.duration_s) == ((), 0)
    assert recording.annotations == (Event(2, 0, "eyes open"),)
    assert "malformed" in recording.warnings[0]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (edf_bytes([fp1()], signals_count=9999), "limit is 2048"),
        (edf_bytes([fp1()], records=99999999), "60 days"),
        (edf_bytes([fp1()], record_s="1e300"), "60 days"),
        (edf_bytes([fp1()], record_s="1e-9"), "Hz"),
        (edf_bytes([fp1()], record_s=0), "Hz"),
        (edf_bytes([fp1()], record_s="nan"), "duration"),
        (edf_bytes([fp1(samples=99999999)]), "128 MiB"),
        (edf_bytes([fp1(samples=-4)]), "not a count"),
        (edf_bytes([fp1()])[:300], "ends inside"),
        (b"<html>Not found</html>", "does not begin"),
        (b"\x1f\x8b not gzip at all", "damaged gzip"),
        (b"", "empty"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_header_is_refused(home, data, cause):
    with pytest.raises(EegopsError, match=rf"a\.edf.*{cause}"):
        read_from_bytes(home, data)


def test_a_given_rate_must_agree_with_the_header(home):
    assert read_from_bytes(home, edf_bytes([fp1()]), rate_hz=4, default_rate_hz=99).warnings == ()
    with pytest.raises(EegopsError, match="4 Hz, but 256 Hz was given"):
        read_from_bytes(home, edf_bytes([fp1()]), rate_hz=256)


def test_a_file_that_shrinks_after_opening_is_an_error(home):
    recording = read_from_bytes(home, edf_bytes([fp1()]))
    (home / "a.edf").write_bytes(edf_bytes([fp1()])[:-8])
    with pytest.raises(EegopsError, match="shorter"):
        recording.read()


@given(
    st.lists(st.tuples(st.integers(88, 800), st.integers(0, 255)), max_size=6), st.integers(60, 830)
)
def test_damage_gives_a_recording_or_an_error_and_never_the_patient(tmp_path_factory, edits, size):
    data = bytearray(edf_bytes([fp1()], stamps(0, 1, 5), reserved="EDF+D"))
    for at, byte in edits:
        data[at] = byte
    try:
        recording = read_from_bytes(
            tmp_path_factory.getbasetemp(), data[:size], "upload", default_rate_hz=1
        )
        shown = repr(recording) + repr(recording.read())
    except EegopsError as error:
        shown = str(error)
    assert "Surname" not in shown
    assert "MAY-1951" not in shown


@given(st.integers(1, 9), st.integers(1, 9), st.floats(0.05, 4), st.booleans())
def test_blocks_of_any_size_join_up_at_mixed_rates(tmp_path_factory, fast, slow, block_s, bdf):
    signals = [signal("C3", range(7 * fast), fast), signal("C4", range(7 * slow), slow)]
    recording = read_from_bytes(
        tmp_path_factory.getbasetemp(), edf_bytes(signals, bdf=bdf, record_s=0.3)
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(edf, "CHUNK_BYTES", 40)
        blocks = list(recording.blocks([1, 0], recording.segments[0], block_s))
    assert np.concatenate([block[0] for block in blocks]).tolist() == list(range(7 * slow))
    assert np.concatenate([block[1] for block in blocks]).tolist() == list(range(7 * fast))


def test_a_long_gzip_is_read_anywhere_without_holding_or_repeating_it(home, monkeypatch):
    values = np.arange(12_000_000) // 1000 % 1000
    data = edf_bytes([signal("Cz", values, 10_000)])
    half = len(data) // 2
    (home / "a.gz").write_bytes(gzip.compress(data[:half], 1) + gzip.compress(data[half:], 1))
    tracemalloc.start()
    recording = read(home / "a.gz")
    recording.read([0], 1190, 1191)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < len(data) / 4

    starts = [1199, 0, 599, 300, 600, 5]
    with ThreadPoolExecutor(3) as pool:
        rows = list(pool.map(lambda start: recording.read([0], start, start + 1)[0], starts))
    np.testing.assert_array_equal(rows, values.reshape(1200, -1)[starts])

    decompress, sizes = byte_stores.GzipStore._decompress, []

    def counting(store, start):
        for checkpoint, chunk in decompress(store, start):
            sizes.append(len(chunk))
            yield checkpoint, chunk

    monkeypatch.setattr(byte_stores.GzipStore, "_decompress", counting)
    assert len(list(recording.blocks([0], recording.segments[0], 30))) == 40
    assert sum(sizes) < 1.5 * len(data)


def test_find_recordings_skips_hidden_and_other_files(home):
    wanted = ["a/b.EDF", "c.bdf", "d.edf.gz"]
    for name in [*wanted, "._c.edf", ".cache/e.edf", "__MACOSX/f.edf", "g.txt", "h.edf/i.csv"]:
        (home / name).parent.mkdir(exist_ok=True)
        (home / name).touch()
    assert find_recordings(home) == [home / name for name in wanted]


def test_every_sample_of_the_public_files_agrees_with_pyedflib(real_data):
    with real_data("edf/MANIFEST.tsv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file, delimiter="\t") if row["pyedflib"] == "ok"]
    assert len(rows) == 24
    for row in rows:
        path = real_data(f"edf/{row['file']}")
        ours = read(path)
        with pyedflib.EdfReader(str(path)) as theirs:
            for index, (channel, samples) in enumerate(
                zip(ours.channels, ours.read(), strict=True)
            ):
                expected = theirs.readSignal(index)
                np.testing.assert_allclose(samples / channel.uv_per_unit, expected, 1e-9, 1e-6)
            onsets_s = sorted(theirs.readAnnotations()[0])
        assert [note.onset_s for note in ours.annotations] == pytest.approx(onsets_s, abs=1e-6)


@pytest.mark.parametrize("unit", [b".V", b"?V", b" V", b"\x00V", b"\x85V", "ÂµV".encode()])
def test_a_garbled_micro_sign_does_not_make_volts(home, unit):
    recording = read_from_bytes(home, edf_bytes([fp1(unit=unit)]))
    assert recording.read()[0].tolist() == VALUES.tolist()
    assert "taken as µV, in: Fp1" in recording.warnings[0]


def test_lists_of_annotations_with_no_zero_byte_between_them(home):
    joined = b"+1\x14\x14+1.75\x14eyes closed\x14+1.9\x152\x14sz\x14-5\x14\0"
    notes = read_from_bytes(home, edf_bytes([fp1()], [*stamps(0), joined, *stamps(2)])).annotations
    expected = [(1.75, 0, "eyes closed"), (1.9, 2, "sz"), (1.9, 2, "-5")]
    assert [(note.onset_s, note.duration_s, note.label) for note in notes] == expected
