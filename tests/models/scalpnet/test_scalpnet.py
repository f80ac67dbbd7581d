"""A sequence model gives the same predictions, however the recording is cut up."""

import shutil

import numpy as np
import pytest

import eegops
from eegops.datasets.sources.scalp_simulator import write_scalp_recording
from eegops.dsp.features.second_frames import second_frames
from eegops.dsp.steps import Layout
from eegops.inference.trace import Trace
from eegops.recordings.arrays import from_array
from tests.serving.services import own_workspace
from tests.tiny import SCALP


@pytest.fixture(scope="module")
def detector(tmp_path_factory, empty_mlflow_db):
    with own_workspace(tmp_path_factory.mktemp("scalpnet")) as folder:
        shutil.copy(empty_mlflow_db, folder)
        settings = SCALP | {"train.steps": 100, "models.scalpnet.members": 2}
        run = eegops.train("scalpnet", "simulated-scalp", trials=1, settings=settings)
        return eegops.load(run.model_uri)


@pytest.fixture
def night(home):
    write_scalp_recording(home / "night.edf", 200, [eegops.Event(90, 50)], patient=20)
    return eegops.read(home / "night.edf")


def test_a_frame_depends_on_its_own_samples_alone():
    signal = np.random.default_rng(0).normal(0, 30, (1, 3, 64 * 12)).astype("f")
    signal[0, 2] = 0
    layout = Layout(64, ("Fp1-F7", "b", "c"))
    whole, part = second_frames(signal, layout), second_frames(signal[..., 64 * 4 : 64 * 9], layout)
    assert whole.shape == (1, 3, 11, 121)
    assert whole[0, :2, 0, 38:41].tolist() == [[1, 1, 1], [0, 0, 0]]
    np.testing.assert_allclose(part, whole[:, :, 4:8], atol=1e-5)
    assert not whole[0, 2].any()


def test_live_predictions_are_those_of_the_whole_file_and_come_on_time(detector, night):
    detection = detector.detect(night, block_s=1000)
    assert any(80 < event.onset_s < 140 for event in detection.events)
    stream, parts = detector.stream(night.channels), []
    for number, rows in enumerate(night.blocks(stream.sources, night.segments[0], 0.75)):
        parts.append(stream.push(rows))
        assert (parts[-1].time_s + stream.delay_s >= 0.75 * number).all()
    live = Trace.join([*parts, stream.finish()])
    np.testing.assert_allclose(live.probabilities, detection.trace.probabilities, atol=1e-4)
    assert stream.delay_s < 8


def test_a_prediction_rests_on_half_a_minute_and_not_on_where_the_file_begins(detector, night):
    signal, names = np.stack(night.read()), [channel.name for channel in night.channels]
    whole = detector.detect(night).trace.probabilities
    later = detector.detect(from_array(signal[:, 40 * 256 :], 256, names)).trace.probabilities
    np.testing.assert_allclose(later[35:], whole[75:], atol=1e-3)


def test_the_order_of_channels_is_of_no_account(detector, night):
    signal, names = np.stack(night.read()), [f"E{number}" for number in range(19)]
    first, second = (
        detector.detect(signal[order], 256, names[order]).trace.probabilities
        for order in (slice(None), slice(None, None, -1))
    )
    np.testing.assert_allclose(first, second, atol=1e-4)
