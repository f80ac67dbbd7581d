"""Breaks, gaps, linked files, and files that hold more than their headers say."""

import gzip

import mne
import numpy as np
import pytest
from scipy.io import loadmat, savemat

import eegops
from eegops.errors import EegopsError
from eegops.recordings.breaks import from_wall_clock, wall_clock_end_s
from eegops.recordings.discovery import scan_folder
from eegops.recordings.formats.byte_stores import GzipStore
from eegops.recordings.read import companions, read
from eegops.recordings.recording import Event, Segment
from tests.recordings import vendor_files as write
from tests.recordings.edf_files import edf_bytes, signal, stamps
from tests.recordings.vendor_files import MICROVOLTS


def comments(path, file, file_type="EDF"):
    path.write_text(f"[FileInfo]\nFile={file}\nFileType={file_type}\n[Comments]\n1,2,0,0,seizure\n")
    return path


@pytest.mark.parametrize(
    ("times", "elapsed_s"),
    [("0=36000\n900=36100", 100), ("0=86390\n900=90", 100), ("0=3600\n900=53600", 50_000)],
)
def test_persysts_sample_times_place_a_time_of_day(home, times, elapsed_s):
    recording = read(write.persyst(home / "a.lay", more=f"[SampleTimes]\n{times}\n"))
    placed = [from_wall_clock(recording, time_s) for time_s in (5, 50, elapsed_s, elapsed_s + 4)]
    assert (placed, wall_clock_end_s(recording)) == ([5, 9, 9, 13], elapsed_s + 11)
    assert recording.annotations == (Event(5, 8, "seizure"),)


@pytest.mark.parametrize(
    ("stamp", "time_s"), [("20200102100140000000", 13), ("", None), ("20200102100000000000", None)]
)
def test_brainvisions_stamps_place_a_time_of_day(home, stamp, time_s):
    path = write.brainvision(home / "a.vhdr", markers=[f"New Segment,,901,1,0,{stamp}"])
    assert from_wall_clock(read(path), 104) == time_s


def test_persyst_with_no_channel_map(home):
    path = write.persyst(home / "a.lay")
    path.write_text(path.read_text().replace("[ChannelMap]\nCZ-Ref=2\nC3-Ref=1\n", ""))
    recording = read(path)
    assert [channel.name for channel in recording.channels] == ["#1", "#2"]
    assert "no [ChannelMap]" in recording.warnings[0]
    np.testing.assert_allclose(recording.read(), MICROVOLTS)


@pytest.mark.parametrize(("layout", "listed"), [("a.lay", "a.edf"), ("other.lay", "other.lay")])
def test_a_lay_adds_its_comments_to_an_edf(home, layout, listed):
    notes = stamps(0, 1, 7, 8)
    notes[0] += b"+0.5\x14eyes\x14\0"
    (home / "a.edf").write_bytes(edf_bytes([signal("C3", range(400), 100)], notes))
    path = comments(home / layout, "D:\\EEG\\a.edf")
    path.write_text(path.read_text() + "0.5,0,0,0,eyes\n")
    assert scan_folder(home).recordings == (home / listed,)
    assert {home / listed, *companions(home / listed)} == {home / "a.edf", path}
    for file in (listed, layout):
        assert read(home / file).annotations == (Event(0.5, 0, "eyes"), Event(1, 7, "seizure"))


def test_a_lay_adds_its_comments_to_a_vendors_file(home):
    path = write.nihon_kohden(home / "a.EEG")
    comments(home / "a.lay", "a.EEG", "NihonKohden")
    assert scan_folder(home).recordings == (path,)
    assert [note.label for note in read(path).annotations] == ["seizure", "sz start", "sz end"]


def test_brainvisions_placeholder_for_the_base_name(home):
    path = write.brainvision(home / "a.vhdr", "$b_raw.dat")
    (home / "a.eeg").rename(home / "a_raw.dat")
    np.testing.assert_allclose(read(path).read(), MICROVOLTS)


def test_an_ahdr_file_is_named(home):
    write.brainvision(home / "a.vhdr").rename(home / "a.ahdr")
    for name in ("a.ahdr", "a.eeg"):
        with pytest.raises(EegopsError, match="read_raw_brainvision"):
            read(home / name)


def test_a_skip_in_a_fif_is_a_gap(home):
    raw = write.raw(first_samp=300)
    raw.set_annotations(mne.Annotations([4, 12], [3, 2], ["BAD_ACQ_SKIP", "seizure"]))
    raw.save(home / "a_raw.fif", buffer_size_sec=1, verbose="error")
    for recording in (read(home / "a_raw.fif"), eegops.read(raw)):
        assert recording.segments == (Segment(0, 0, 4), Segment(7, 4, 13))
        assert recording.annotations == (Event(12, 2, "seizure"),)
        kept = np.delete(MICROVOLTS, range(400, 700), axis=1)
        np.testing.assert_allclose(recording.read(None, 3, 6), kept[:, 300:600], atol=1e-4)
        assert recording.warnings == ("3 s are marked BAD_ACQ_SKIP, and are left out as gaps.",)


@pytest.mark.slow
def test_eeglabs_numeric_boundary_is_a_break(home):
    path = write.eeglab(home / "a.set", event={"type": -99.0, "latency": 900.5})
    recording = read(path)
    assert ([s.onset_s for s in recording.segments], recording.annotations) == ([0, 9], ())


@pytest.mark.parametrize(
    ("name", "writer"),
    [
        ("a.EEG", write.nihon_kohden),
        ("a.gdf", write.gdf),
        ("a_raw.fif", write.fif),
        ("a.edf", lambda path: path.write_bytes(edf_bytes([signal("C3", range(400), 100)]))),
    ],
)
def test_a_file_that_its_header_explains_little_of_is_refused(home, name, writer):
    writer(path := home / name)
    path.write_bytes(path.read_bytes() + b"\1" * 200_000)
    with pytest.raises(EegopsError, match=r"explains only .* Export it as EDF\+"):
        read(path)


def test_a_file_with_much_left_over_gives_a_warning(home):
    path = write.nihon_kohden(home / "a.EEG")
    path.write_bytes(path.read_bytes() + bytes(12_000))
    assert "explains only 12,000 of its 24,059 bytes" in " ".join(read(path).warnings)


@pytest.mark.slow
@pytest.mark.parametrize("data", [None, "a.fdt"])
def test_eeglab_with_more_samples_than_it_states_is_refused(home, data):
    path = write.eeglab(home / "a.set", data)
    fields = {key: value for key, value in loadmat(path).items() if not key.startswith("_")}
    savemat(path, fields | {"pnts": 100}, appendmat=False)
    with pytest.raises(EegopsError, match="explains only 800 of its 16,000 bytes"):
        read(path)


def test_reading_a_gzipped_fif_in_blocks_decompresses_it_about_once(home, monkeypatch):
    samples = np.tile(MICROVOLTS, 200)
    write.raw(samples).save(home / "a_raw.fif", buffer_size_sec=20, verbose="error")
    content = (home / "a_raw.fif").read_bytes()
    (home / "a_raw.fif.gz").write_bytes(gzip.compress(content, 1))
    recording, sizes, decompress = read(home / "a_raw.fif.gz"), [], GzipStore._decompress

    def counted(store, start):
        for checkpoint, data in decompress(store, start):
            sizes.append(len(data))
            yield checkpoint, data

    monkeypatch.setattr(GzipStore, "_decompress", counted)
    blocks = list(recording.blocks([0, 1], recording.segments[0]))
    np.testing.assert_allclose(np.hstack(blocks), samples, atol=1e-4)
    assert 0.5 < sum(sizes) / len(content) < 2
