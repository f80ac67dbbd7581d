from dataclasses import replace

import numpy as np

from eegops.datasets.windows.store import PreparedSegment
from eegops.dsp.windows import Framing
from eegops.models.loss import UNLABELLED
from eegops.models.scalpnet.augmentation import Artefact, ArtefactSimulator
from eegops.models.scalpnet.crops import Cropper, background_weights, seizure_weights
from eegops.models.scalpnet.params import ScalpNetParams
from eegops.models.training_data import LabelledSpan

RATE_HZ = 64
PLAIN = {"overlaid_share": 0, "artefact_share": 0, "amplified_share": 0, "gain_spread": 0}


def labelled_span(seconds, seizure_s=None, site="ward", group="p", channels=8):
    """Make a background of ±10 µV, and a seizure of ±1000."""
    signal = np.full((channels, seconds * RATE_HZ), 10, np.float32)
    bounds = np.array([seizure_s or ()]).reshape(-1, 2) * RATE_HZ
    first, end = bounds[0] if seizure_s else (0, signal.shape[1])
    signal[:, first:end] = 1000 if seizure_s else 10
    segment = PreparedSegment("r", 0, signal.shape[1], 0.0, RATE_HZ, True, ("C3-P3",) * channels)
    return LabelledSpan(segment, signal, bounds, first, end, site, group, 10.0)


def test_labels_follow_the_signal_through_splices_and_changes_of_speed():
    seizures = [labelled_span(20, (0, 20)), labelled_span(200, (100, 130))]
    params, framing = ScalpNetParams(**PLAIN, steps=1, tilt_spread=0), Framing(256, 64, 512, 64)
    cropper = Cropper(
        seizures, [labelled_span(60)], params, framing, RATE_HZ, np.random.default_rng(0)
    )
    batches = [cropper.batch() for _ in range(20)]
    signals, labels = np.stack([b.signals for b in batches]), np.stack([b.labels for b in batches])
    sizes = np.abs(signals[:, :, 0, 256 : 256 + 32 * 64 : 64])
    assert np.mean(sizes[labels == 1] > 500) > 0.98
    assert sizes[labels == 0].min() > 0
    assert sizes[labels == 0].max() < 15
    assert (labels[sizes == 0] == UNLABELLED).all()
    assert (labels[:, :6] == 1).any(axis=2).mean() > 0.95
    assert not (labels[:, 6:] == 1).any()
    # A crop of either class may begin with no signal, so that is no sign of a seizure.
    assert min((sizes[:, rows, 0] == 0).mean() for rows in (slice(6), slice(6, None))) > 0.05


def test_a_simulated_discharge_is_labelled_where_it_lies():
    shares = PLAIN | {"discharge_share": 1, "stretch_spread": 0}
    params, framing = ScalpNetParams(**shares, steps=1, tilt_spread=0), Framing(256, 64, 512, 64)
    real, rng = [labelled_span(20, (0, 20))], np.random.default_rng(0)
    cropper = Cropper(real, [labelled_span(3000)], params, framing, RATE_HZ, rng)
    batches = [cropper.batch() for _ in range(10)]
    signals, labels = np.stack([b.signals for b in batches]), np.stack([b.labels for b in batches])
    seconds = signals[..., 224 : 224 + 32 * 64].reshape(10, 16, 8, 32, 64)
    sizes = seconds[:, :6].std(axis=-1).max(axis=2)
    assert np.mean(sizes[labels[:, :6] == 1] > 15) > 0.9
    assert np.mean(sizes[labels[:, :6] == 0] < 1) > 0.98
    assert (labels[:, :6] == 1).any(axis=2).mean() > 0.95
    assert not (labels[:, 6:] == 1).any()


def test_patients_and_sites_count_alike_however_much_they_give():
    seizures = [labelled_span(40, (0, 40), group=group, channels=18) for group in "aaab"]
    np.testing.assert_allclose(seizure_weights(seizures, RATE_HZ, 8), np.array([1, 1, 1, 3]) / 6)
    background = [labelled_span(16 * 60, site="large"), labelled_span(60, site="small")]
    np.testing.assert_allclose(background_weights(background), [2 / 3, 1 / 3])


def test_eyelid_flutter_lies_on_the_frontal_channels(monkeypatch):
    flutter = Artefact(np.ones((8, 39 * RATE_HZ), np.float32), 12.0, ocular=True)
    monkeypatch.setattr(ArtefactSimulator, "make", lambda _: flutter)
    quiet = labelled_span(300, channels=2)
    quiet = replace(quiet, segment=replace(quiet.segment, channels=("Fp1-F7", "P3-O1")))
    shares = PLAIN | {"artefact_share": 0.99, "unnamed_share": 0}
    params, framing = ScalpNetParams(**shares, steps=1, tilt_spread=0), Framing(256, 64, 512, 64)
    cropper = Cropper(
        [labelled_span(20, (0, 20))], [quiet], params, framing, RATE_HZ, np.random.default_rng(0)
    )
    batch = cropper.batch()
    peaks, names = np.abs(batch.signals).max(axis=2).ravel(), np.array(batch.channels)
    added = {name: np.abs(peaks[names == name] - 10).mean() for name in quiet.segment.channels}
    assert added["Fp1-F7"] > 5 * added["P3-O1"] > 0
