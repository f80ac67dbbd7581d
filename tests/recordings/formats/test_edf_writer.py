from datetime import datetime

import mne
import numpy as np
import pyedflib
import pytest

from eegops.errors import EegopsError
from eegops.recordings.formats.edf_writer import format_annotations, write_edf
from eegops.recordings.read import read
from eegops.recordings.recording import Event
from tests.processes import file_size_limit

SAMPLES = np.random.default_rng(0).normal(scale=50, size=(2, 768))
LABELS = ["Fp1", "F7"]


def test_both_readers_get_back_the_samples_and_every_annotation(home):
    notes = tuple(Event(n / 4, 0.25, "sz") for n in range(10))
    write_edf(home / "é.edf", [SAMPLES], LABELS, 256, notes)
    recording = read(home / "é.edf")
    np.testing.assert_allclose(recording.read(), SAMPLES, atol=0.0501)
    assert (recording.annotations, recording.warnings) == (notes, ())
    with pyedflib.EdfReader(str(home / "é.edf")) as theirs:
        np.testing.assert_allclose(theirs.readSignal(1), recording.read()[1], atol=1e-9)


def test_the_bytes_do_not_depend_on_the_blocks_or_the_clock(home):
    write_edf(home / "a.edf", [SAMPLES], LABELS, 256)
    write_edf(home / "b.edf", iter(np.array_split(SAMPLES, 7, axis=1)), LABELS, 256)
    assert (home / "a.edf").read_bytes() == (home / "b.edf").read_bytes()
    assert read(home / "a.edf").start == datetime(1985, 1, 1)


def test_a_fractional_rate_a_partial_record_and_clipping(home):
    write_edf(home / "a.edf", [SAMPLES], LABELS, 173.61, physical_max_uv=60)
    recording = read(home / "a.edf")
    assert recording.channels[0].rate_hz == pytest.approx(173.61, rel=2e-5)
    np.testing.assert_allclose(recording.read()[0][:768], SAMPLES[0].clip(-60, 60), atol=1e-3)


def test_a_failed_write_keeps_the_old_file(home):
    (home / "a.edf").write_text("old")
    with pytest.raises(EegopsError, match="finite"):
        write_edf(home / "a.edf", [SAMPLES, SAMPLES * np.nan], LABELS, 256)
    assert [path.read_text() for path in home.iterdir()] == ["old"]


def test_annotations_alone_line_up_with_a_fractional_start(home):
    start = datetime(2020, 1, 2, 3, 4, 5, 500_000)
    notes = [Event(3, 4.5, "é" * 100), Event(86_000.25, 0)]
    (home / "a.edf").write_bytes(format_annotations(notes, start))
    with pyedflib.EdfReader(str(home / "a.edf")) as theirs:
        assert theirs.getStartdatetime() == start.replace(microsecond=0)
        onsets_s, durations_s, texts = (column.tolist() for column in theirs.readAnnotations())
    assert (onsets_s, durations_s, texts) == ([3.5, 86_000.75], [4.5, -1], ["é" * 100, "sz"])
    assert read(home / "a.edf").annotations == (Event(3.5, 4.5, "é" * 100), Event(86_000.75, 0))
    assert list(mne.read_annotations(home / "a.edf").description) == ["é" * 100, "sz"]


@pytest.mark.parametrize("room", [0, 300, 2000, -1])
def test_a_full_disk_is_an_error_and_leaves_the_old_file(home, room):
    write_edf(home / "a.edf", [SAMPLES], LABELS, 256)
    old = (home / "a.edf").read_bytes()
    with pytest.raises(EegopsError, match=r"a\.edf could not be"), file_size_limit(room % len(old)):
        write_edf(home / "a.edf", [-SAMPLES], LABELS, 256)
    assert [path.read_bytes() for path in home.iterdir()] == [old]
