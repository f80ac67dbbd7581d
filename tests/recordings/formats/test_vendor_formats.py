import gzip
import pickle
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import eegops
from eegops.errors import EegopsError
from eegops.recordings.discovery import find_recordings
from eegops.recordings.montage import derivable_channels
from eegops.recordings.read import read
from eegops.recordings.recording import Event
from tests.datasets.sample_folders import edf
from tests.recordings import vendor_files as write
from tests.recordings.annotated import seizures_in
from tests.recordings.vendor_files import MICROVOLTS, START

FILES = {
    "a.vhdr": write.brainvision,
    "a.lay": write.persyst,
    "b.lay": lambda path: write.persyst(path, more="[SampleTimes]\n0=36000\n1500=36100\n"),
    "b.edf": write.edf_with_layout,
    "a.set": write.eeglab,
    "b.set": lambda path: write.eeglab(path, "b.fdt"),
    "a.fif": write.fif,
    "a_raw.fif.gz": write.fif,
    "a.gdf": write.gdf,
    "a.EEG": write.nihon_kohden,
    "b.eeg": lambda path: write.nihon_kohden(path, blocks=2),
}


@pytest.mark.parametrize("name", FILES)
def test_every_format_gives_the_same_recording(home, name):
    recording = read(FILES[name](home / name))
    assert [(c.name, c.rate_hz) for c in recording.channels] == [("C3", 100), ("Cz", 100)]
    assert (recording.duration_s, derivable_channels(recording.channels)) == (20, ("C3", "Cz"))
    np.testing.assert_allclose(recording.read(), MICROVOLTS, atol=0.06)
    np.testing.assert_allclose(recording.read([1, 0], 7, 12), MICROVOLTS[::-1, 700:1200], atol=0.06)
    assert seizures_in(recording, ["seizure", "sz", "769"]) == (Event(5, 8),)
    assert not [warning for warning in recording.warnings if str(home) in warning]


@pytest.mark.parametrize("name", FILES)
def test_a_damaged_file_is_one_clear_error(home, name):
    path = FILES[name](home / name)
    path.write_bytes(path.read_bytes()[:100])
    with pytest.raises(EegopsError, match=f"{name} cannot be read as"):
        read(path).read()


@given(st.sampled_from(["a.vhdr", "a.lay"]), st.integers(0, 400), st.sampled_from(b"0-=,\n[x9e"))
def test_a_damaged_header_is_read_or_refused(tmp_path_factory, name, offset, byte):
    path = FILES[name](tmp_path_factory.mktemp("spoilt") / name)
    data = bytearray(path.read_bytes())
    data[offset % len(data)] = byte
    path.write_bytes(data)
    try:
        recording = read(path)
        assert np.isfinite(recording.read()).all()
    except EegopsError:
        return


def test_a_gdf_header_is_not_believed_beyond_the_files_size(home):
    data = bytearray(write.gdf(home / "a.gdf").read_bytes())
    data[252:256] = (100_000).to_bytes(4, "little")
    (home / "a.gdf").write_bytes(data)
    with pytest.raises(EegopsError, match="too short for its header of 100,000 channels"):
        read(home / "a.gdf")


def test_fif_tags_that_run_in_a_circle_are_refused(home):
    data = bytearray(write.fif(home / "a.fif").read_bytes())
    data[68:72] = (36).to_bytes(4, "big")  # the third tag leads back to the second
    (home / "a.fif").write_bytes(data)
    with pytest.raises(EegopsError, match="circle at byte 36"):
        read(home / "a.fif")


def test_a_gzipped_fif_whose_tag_leads_before_its_start_is_refused(home):
    data = bytearray(write.fif(home / "a.fif").read_bytes())
    data[64:68] = (-1000).to_bytes(4, "big", signed=True)  # the size of the third tag
    (home / "b.fif.gz").write_bytes(gzip.compress(data))
    with pytest.raises(EegopsError, match="byte 56 has a size below zero"):
        read(home / "b.fif.gz")


def test_a_fif_channel_of_no_known_type_is_one_clear_error(home):
    data = bytearray(write.fif(home / "a.fif").read_bytes())
    offset = data.index(b"CZ") - 72  # the type, in a channel's record
    data[offset : offset + 4] = b"\x2a" * 4
    (home / "a.fif").write_bytes(data)
    with pytest.raises(EegopsError, match=r"cannot be read as FIF.*channel type"):
        read(home / "a.fif")


def test_samples_stay_on_disk(home):
    assert len(pickle.dumps(read(write.brainvision(home / "a.vhdr")))) < MICROVOLTS.nbytes / 4


def test_the_file_of_samples_opens_its_header(home):
    write.brainvision(home / "a.vhdr")
    assert read(home / "a.eeg").start == START


@pytest.mark.parametrize("writer", [write.brainvision, write.persyst])
@pytest.mark.parametrize("stated", ["../other.bin", "{}/other.bin", "..\\other.bin", "link.bin"])
def test_a_header_names_no_file_outside_its_folder(home, writer, stated):
    write.DIGITAL.tofile(home / "other.bin")
    (home / "in").mkdir()
    (home / "in/link.bin").symlink_to(home / "other.bin")
    suffix = ".lay" if writer is write.persyst else ".vhdr"
    with pytest.raises(EegopsError, match="outside its folder"):
        read(writer(home / f"in/a{suffix}", stated.format(home)))


def test_an_eeglab_file_names_no_file_outside_its_folder(home):
    (home / "in").mkdir()
    with pytest.raises(EegopsError, match="outside its folder"):
        read(write.eeglab(home / "in/a.set", "../other.fdt"))


def test_an_eeglab_element_of_no_type_is_an_error_and_no_crash(home):
    path = write.eeglab(home / "a.set")
    read(path)
    path.write_bytes(path.read_bytes().replace(b"pnts\x0c", b"pnts\x00"))
    with pytest.raises(EegopsError, match=r"a\.set.*damaged"):
        read(path)


@pytest.mark.parametrize("stated", ["D:\\EEG\\A.DAT", "before-renaming.dat"])
def test_paths_of_another_computer_and_old_names(home, stated):
    np.testing.assert_allclose(read(write.persyst(home / "a.lay", stated)).read(), MICROVOLTS)


def test_breaks_end_a_segment(home):
    more = "[Patient]\nTestDate=2020.01.02\nTestTime=10:00:00\n[SampleTimes]\n0=36000\n900=36500\n"
    for recording in (
        read(write.persyst(home / "a.lay", more=more)),
        read(write.brainvision(home / "b.vhdr", markers=["New Segment,,901,1,0"])),
    ):
        assert [(s.onset_s, s.duration_s) for s in recording.segments] == [(0, 9), (9, 11)]
        assert recording.start == START
        assert "1 break(s)" in recording.warnings[0]


@pytest.mark.parametrize(("unit", "factor"), [(b"\xb5V", 1), (b"mV", 1000), (b"", 1)])
def test_the_units_of_gdf(home, unit, factor):
    recording = read(write.gdf(home / "a.gdf", unit))
    np.testing.assert_allclose(recording.read(), MICROVOLTS * factor, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "message"),
    [("a.e", "Nicolet.*EDF"), ("a.TRC", "Micromed.*EDF"), ("a.eeg", "no header"), ("a.xdf", "XDF")],
)
def test_a_known_format_that_is_not_read_is_named(home, name, message):
    (home / name).write_bytes(bytes(range(256)))
    with pytest.raises(EegopsError, match=message):
        read(home / name)


def test_a_raw_keeps_its_types_bad_channels_and_times():
    samples = np.vstack([MICROVOLTS, MICROVOLTS, np.full(2000, np.nan)])
    labels, types = ["T3", "T7", "F7", "Fp1", "O1"], ["seeg", "seeg", "ecg", "eeg", "eeg"]
    raw = write.raw(samples, labels, types).crop(2)
    raw.info["bads"] = ["Fp1"]
    recording = eegops.read(raw)
    assert derivable_channels(recording.channels) == ("T3", "T7")
    assert (recording.annotations, recording.start.second) == ((Event(3, 8, "seizure"),), 2)
    np.testing.assert_allclose(recording.read([0, 1]), MICROVOLTS[:, 200:])
    with pytest.raises(EegopsError, match="'O1' is nan at 0 s"):
        recording.read([4])
    assert "must be volts" in eegops.read(write.raw(MICROVOLTS * 1e6)).warnings[0]


def test_mne_is_not_imported_for_an_edf(home):
    code = (
        "import eegops, sys; eegops.read(sys.argv[1]); print({'mne', 'openpyxl'} & {*sys.modules})"
    )
    command = [sys.executable, "-c", code, edf(home / "a.edf", 0)]
    assert subprocess.run(command, capture_output=True, text=True).stdout == "set()\n"


@pytest.mark.parametrize("storage", ["VECTORIZED", "ASCII"])
def test_brainvision_by_channel_or_as_text(home, storage):
    path = write.brainvision(home / "a.vhdr")
    if storage == "ASCII":
        np.savetxt(home / "a.eeg", write.DIGITAL.T, "%d", header="C3 Cz")
        header = path.read_text().replace("=BINARY", "=ASCII") + "[ASCII Infos]\nSkipLines=1\n"
    else:
        write.DIGITAL.tofile(home / "a.eeg")
        header = path.read_text().replace("MULTIPLEXED", storage)
    path.write_text(header)
    np.testing.assert_allclose(read(path).read([1], 3, 9), MICROVOLTS[1:, 300:900])


def test_a_fif_in_several_files_is_one_recording(home):
    samples = np.tile(MICROVOLTS, 200)
    write.raw(samples).save(home / "a_raw.fif", split_size="2MB", verbose="error")
    assert (home / "a_raw-1.fif").exists()
    (path,) = find_recordings(home)
    assert read(path).duration_s == 4000
