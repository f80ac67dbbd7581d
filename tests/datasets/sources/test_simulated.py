from collections import Counter

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from eegops.datasets.catalogue import open_dataset
from eegops.datasets.sources.scalp_simulator import write_scalp_recording
from eegops.datasets.sources.simulated import _durations_s, simulate_record
from eegops.errors import EegopsError
from eegops.recordings.channels import DOUBLE_BANANA, ELECTRODES
from eegops.recordings.read import read
from eegops.recordings.recording import Event
from eegops.settings import SimulatedSettings, load_settings
from tests.datasets.sample_folders import opened, times
from tests.recordings.annotated import seizures_in

SHORT = "data.simulated.recordings_per_class=3"
SCALP = ("data.simulated.hours=0.1", "data.simulated.patients=3")


def test_short_recordings_have_the_form_of_bonn_and_follow_their_settings(reported):
    dataset = opened("simulated", SHORT)
    assert (dataset.simulated, dataset.default_task) == (True, "AB-CD-E")
    assert Counter(entry.label for entry in dataset.entries) == dict.fromkeys("ABCDE", 3)
    assert dataset.entries[0].id == "sim-A001"
    assert dataset.entries[0].open().read()[0].shape == (4097,)
    assert opened("simulated", SHORT, "data.simulated.hours=9") == dataset
    assert "simulated again" not in reported()
    more = opened("simulated", "data.simulated.recordings_per_class=4")
    assert set(dataset.entries) < set(more.entries)
    assert "simulated again" in reported()
    assert set(dataset.entries).isdisjoint(
        opened("simulated", SHORT, "data.simulated.seed=1").entries
    )


def test_shape_tells_the_classes_apart_and_amplitude_does_not():
    labels = np.repeat(list("ABCDEE"), 30)
    windows = np.array([simulate_record(label, n)[:512] for n, label in enumerate(labels)])
    classes = np.repeat([0, 1, 2], 60)
    power = np.abs(np.fft.rfft(windows * np.hanning(512))[:, 3:131]) ** 2
    bands = np.add.reduceat(power, [0, 3, 6, 10, 15, 22, 34, 50, 80], axis=1)
    shape = np.log(bands / bands.sum(axis=1, keepdims=True))
    model = make_pipeline(StandardScaler(), LogisticRegression())
    assert cross_val_score(model, np.log(windows.std(axis=1))[:, None], classes).mean() < 0.55
    assert cross_val_score(model, shape, classes).mean() > 0.85


def test_the_scalp_set_has_the_hours_and_patients_asked_for(home):
    dataset = opened("simulated-scalp", *SCALP)
    recordings = [entry.open() for entry in dataset.entries]
    assert sum(recording.duration_s for recording in recordings) == 360
    assert Counter(e.group for e in dataset.entries) == {"sim01": 2, "sim02": 2, "sim03": 2}
    assert len({entry.events[0].onset_s for entry in dataset.entries}) > 3
    for entry, recording in zip(dataset.entries, recordings, strict=True):
        assert [(c.name, c.rate_hz) for c in recording.channels] == [(e, 256) for e in ELECTRODES]
        assert seizures_in(recording, ["seizure"]) == entry.events
    one = opened("simulated-scalp", *SCALP, "data.patients=[sim02]")
    assert one.entries == dataset.entries[2:4]

    as_folder = opened(home / "data/raw/simulated-scalp")
    assert as_folder.simulated
    assert list(map(times, as_folder.entries)) == list(map(times, dataset.entries))


def test_long_sets_are_cut_into_files_of_an_hour_at_most():
    durations_s = _durations_s(SimulatedSettings(hours=100, patients=8))
    assert sum(durations_s) == 100 * 3600 / 8
    assert max(durations_s) <= 3600
    with pytest.raises(EegopsError, match="more hours or fewer patients"):
        opened("simulated-scalp", "data.simulated.hours=0.01")


@pytest.mark.parametrize(("patient", "generalised"), [(0, False), (1, False), (2, True), (5, True)])
def test_a_seizure_shows_where_and_when_it_should(patient, generalised, tmp_path):
    write_scalp_recording(tmp_path / "a.edf", 90, [Event(50, 20)], DOUBLE_BANANA, patient=patient)
    seconds = np.array(read(tmp_path / "a.edf").read()).reshape(18, 90, 256)
    theta = np.linalg.norm(np.fft.rfft(seconds)[..., 3:9], axis=2)
    gain = np.median(theta[:, 50:70], axis=1) / np.median(theta[:, :50], axis=1)
    assert gain.max() > 3
    left, right = np.median(gain[:8]), np.median(gain[8:16])
    assert (min(left, right) > 1.8) == generalised
    assert np.median(theta[:, 71:]) < 1.5 * np.median(theta[:, :50])


def test_a_recording_is_seeded_and_takes_any_labels(tmp_path):
    labels = ["EEG FP1-REF", "T3", "Fp1-T7", "FT9-FT10", "ECG"]
    for name, seed in (("a", 0), ("b", 0), ("c", 1)):
        write_scalp_recording(tmp_path / f"{name}.edf", 3, (), labels, seed=seed, rate_hz=200)
    a, b, c = (path.read_bytes() for path in sorted(tmp_path.iterdir()))
    assert a == b != c
    fp1, t7, pair, *others = read(tmp_path / "a.edf").read()
    assert pair == pytest.approx(fp1 - t7, abs=0.2)
    assert all(len(row) == 600 and row.std() > 1 for row in others)
    with pytest.raises(EegopsError, match="outside"):
        write_scalp_recording(tmp_path / "d.edf", 3, [Event(2, 2)])


def test_seizures_can_be_rare_and_faint_at_first():
    chosen = {"patients": 1, "hours": 1, "seizure_share": 0.02, "faint_share": 0.5}
    entries = open_dataset("simulated-scalp", load_settings({"data.simulated": chosen})).entries
    assert sum(event.duration_s for entry in entries for event in entry.events) == 72
    (event,), recording = entries[0].events, entries[0].open()
    before, faint, plain = (
        np.std(recording.read(None, event.onset_s + at_s, event.onset_s + at_s + 14), axis=1).mean()
        for at_s in (-15, 2, 21)
    )
    assert faint < 1.3 * before < plain
