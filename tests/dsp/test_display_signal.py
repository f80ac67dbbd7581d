"""The rows and the signal that the review page and `detect --plot` draw."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import butter, iirnotch, lfilter

from eegops.dsp.display_signal import UNFILTERED, DisplayFilters, read_page
from eegops.evaluation.detection_plot import detection_picture
from eegops.recordings.arrays import from_array
from eegops.recordings.channels import DOUBLE_BANANA, ELECTRODES
from eegops.recordings.display_rows import custom_montage, standard_montages
from eegops.recordings.read import read
from tests.recordings.edf_files import edf_bytes, signal, stamps

SAMPLES = np.random.default_rng(0).normal(0, 30, (len(ELECTRODES), 20 * 256))
SCALP = from_array(SAMPLES, 256, ELECTRODES)
OF = dict(zip(ELECTRODES, SAMPLES, strict=True))


def page_of(tmp_path, data, montage, from_s, to_s):
    (tmp_path / "a.edf").write_bytes(data)
    recording = read(tmp_path / "a.edf")
    rows = standard_montages(recording.channels)[montage]
    return rows, read_page(recording, rows, from_s, to_s, UNFILTERED)


def test_each_row_is_what_its_name_says():
    montages = standard_montages(SCALP.channels)
    assert list(montages) == ["Double banana", "Transverse", "Average", "As recorded"]
    assert [row.name for row in montages["Double banana"]] == list(DOUBLE_BANANA)
    own, missing = custom_montage(" t3 – T4;C3-avg\r\nCz,Sp1-Cz\n", SCALP.channels)
    assert ([row.name for row in own], missing) == (["T7-T8", "C3-Avg", "Cz"], ["Sp1-Cz"])
    ends = OF | {"Avg": SAMPLES.mean(axis=0), "": 0}
    for rows in (*montages.values(), own):
        for row, (piece,) in zip(rows, read_page(SCALP, rows, 0, 20, UNFILTERED), strict=True):
            first, _, second = row.name.partition("-")
            np.testing.assert_allclose(piece.values, ends[first] - ends[second], atol=1e-3)


@given(st.lists(st.sampled_from([*"-,;\n\t –#", "Cz", "t3", "Avg", "A1", "x", "1"])).map("".join))
def test_any_text_gives_rows_that_can_be_drawn_or_names_them(text):
    rows, missing = custom_montage(text, SCALP.channels)
    named = [
        name for name in text.translate(str.maketrans(";\n\t", ",,,")).split(",") if name.strip()
    ]
    assert len(rows) + len(missing) == len(named)
    for (piece,) in read_page(SCALP, rows, 0, 1, UNFILTERED):
        assert len(piece.values) == 256


def test_a_page_across_a_gap_has_true_times(tmp_path):
    data = edf_bytes([signal("Fp1", range(32), 8)], stamps(0, 1, 10, 11), reserved="EDF+D")
    _, ((first, second),) = page_of(tmp_path, data, "As recorded", 1.5, 10.5)
    assert (first.start_s, first.values.tolist()) == (1.5, [12, 13, 14, 15])
    assert (second.start_s, second.values.tolist()) == (10, [16, 17, 18, 19])


def test_a_pair_of_two_rates_is_aligned_in_time(tmp_path):
    ramps = [signal("Fp1", np.arange(32) * 3, 8), signal("F7", np.arange(16) * 2, 4)]
    _, ((piece,),) = page_of(tmp_path, edf_bytes(ramps), "Double banana", 1.125, 3)
    assert piece.values[:-1].tolist() == (np.arange(9, 23) * 2).tolist()


def test_a_broken_channel_is_not_drawn_and_spares_the_rest(tmp_path):
    channels = [signal("Fp1", range(8), 8), signal("T7", range(8), 8, digital_max=-1000)]
    channels[1]["digital_min"] = -1000
    rows, page = page_of(tmp_path, edf_bytes(channels), "As recorded", 0, 1)
    assert [(row.remark, len(own)) for row, own in zip(rows, page, strict=True)] == [
        ("", 1),
        ("unreadable", 0),
    ]


def test_filters_have_settled_when_a_page_begins():
    rows = custom_montage("Fp1", SCALP.channels)[0]
    ((piece,),) = read_page(SCALP, rows, 10, 20, DisplayFilters(1, 30, 50))
    expected = OF["Fp1"]
    for design in (butter(1, 1, "high", fs=256), butter(2, 30, fs=256), iirnotch(50, 8, 256)):
        expected = lfilter(*design, expected)
    np.testing.assert_allclose(piece.values, expected[2560:], atol=0.3)


def test_the_picture_of_a_detection_is_negative_up_and_filtered_and_says_so():
    samples = np.linspace(0, 400, 20 * 256) + 20 * np.sin(np.arange(20 * 256) / 4)
    samples[10 * 256 : 10 * 256 + 12] -= 60
    recording = from_array(samples[None], 256, ["Fp1-F7"])
    _, axes = detection_picture(recording, np.array([5.0]), np.array([0.1]), 0.5, []).axes
    time_s, height = axes.lines[0].get_data()
    assert time_s[np.argmax(height)] == pytest.approx(10, abs=0.06)
    assert np.mean(height[-512:]) == pytest.approx(np.mean(height[512:1024]), abs=0.05)
    assert axes.get_ylabel().startswith("Negative up, 1-70 Hz")
