"""An imported network's outputs on the grid of 4 s windows, in batch and live."""

import pickle
import shutil

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.signal import butter, sosfilt

from eegops import Detector, EegopsError
from eegops.inference.bundle import write_manifest, write_scores
from eegops.inference.manifest import Ensemble, Member
from eegops.inference.trace import Trace
from eegops.tracking.references import resolve
from serving.champion import load_model
from tests.bundles import RATE_HZ, SCALP_CHANNELS, make_bundle, scalp_signal, scalp_task
from tests.imports import CHANNELS, Graph, detector_of, expected, logits, network
from tests.imports import swelling_noise as noise


def by_sample(signal, window, stride, steps):
    """Work the grid out half a sample at a time: the mean of all outputs that stand for each."""
    n = signal.shape[1]
    padded = np.pad(signal, ((0, 0), (0, max(window - n, 0))), "reflect")
    totals, counts, covered = np.zeros(2 * n), np.zeros(2 * n), 0
    starts = [*range(0, n - window + 1, stride), None]
    for start in starts:
        margin = 0 if steps > 1 else window - stride
        if start is None:
            start, span = max(n - window, 0), np.arange(covered, 2 * n)
        else:
            covered = 2 * (start + window) - margin
            span = np.arange(2 * start + margin if start else 0, covered)
        parts = np.split(padded[:, start : start + window], steps, axis=1)
        totals[span] += np.repeat([*map(expected, parts)], 2 * window // steps)[span - 2 * start]
        counts[span] += 1
    rows = [slice(64 * k + 96, 64 * k + 160) for k in range(max(n // 32 - 3, 0))]
    return [totals[row].sum() / counts[row].sum() for row in rows]


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    window=st.sampled_from([16, 64, 128, 160, 320]),
    steps=st.sampled_from([1, 16]),
    share=st.sampled_from([0.07, 0.2, 0.5, 1.0]),
    samples=st.integers(100, 1500),
    sizes=st.lists(st.integers(1, 400), min_size=1, max_size=5),
)
def test_any_window_step_and_block_size_gives_the_grid(window, steps, share, samples, sizes):
    stride, signal = round(window * share), noise(samples / 32)
    detector = detector_of(network(window, steps), window_s=window / 32, step_s=stride / 32)
    batch = detector.detect(signal, 32, CHANNELS).trace
    assert batch.time_s.tolist() == list(range(2, samples // 32 - 1))
    assert batch.probabilities[:, 1] == pytest.approx(
        by_sample(signal, window, stride, steps), abs=1e-5
    )

    stream, parts, done = detector.stream(CHANNELS, rate_hz=32), [], 0
    while done < samples:
        size = sizes[len(parts) % len(sizes)]
        parts.append(stream.push(signal[:, done : done + size]))
        done = min(done + size, samples)
        assert sum(map(len, parts)) >= np.sum(batch.time_s + stream.delay_s <= done / 32)
    live = Trace.join([*parts, stream.finish()])
    np.testing.assert_array_equal(live.time_s, batch.time_s)
    np.testing.assert_allclose(live.probabilities, batch.probabilities, atol=1e-6)


@pytest.mark.parametrize(("duration_s", "onset_s"), [(30, 20), (130, 55), (130, 121), (700, 690)])
def test_a_network_on_a_minute_times_a_seizure_anywhere(duration_s, onset_s):
    signal = np.full((2, duration_s * 32), 5.0)
    signal[:, onset_s * 32 : (onset_s + 6) * 32] = 300
    signal[:, ::2] *= -1
    detector = detector_of(network(1920, 1920), window_s=60, threshold=0.8)
    detection = detector.detect(signal, 32, CHANNELS, block_s=7)
    assert [(e.onset_s, e.duration_s) for e in detection.events] == [(onset_s + 0.5, 5)]
    assert any("padded" in warning for warning in detection.warnings) == (duration_s < 60)


def test_the_network_gets_its_electrodes_averaged_filtered_and_scaled():
    graph = Graph()
    last_of_first = graph("Slice", "eeg", [0, 127], [1, 128], [1, 2])
    path = graph.save(["n", 3, 128], [last_of_first])
    spec = {"reference": "average", "highpass_hz": 1, "scale": "zscore", "output": "logit"}
    detector, signal = (
        detector_of(path, channels=["T3", "Cz", "fp1"], **spec),
        noise(12, channels=4),
    )
    signal[:, 0] = 0
    found = detector.detect(signal, 32, ["Fp1", "O1", "Cz", "EEG T7-REF"]).probability

    wanted = sosfilt(
        butter(2, 1, "high", fs=32, output="sos"), signal[3] - signal[[0, 2, 3]].mean(0)
    )
    windows = np.lib.stride_tricks.sliding_window_view(wanted, 128)[::32]
    scores = (windows[:, -1] - windows.mean(axis=1)) / windows.std(axis=1)
    assert np.log(found / (1 - found)) == pytest.approx(scores, abs=1e-4)
    with pytest.raises(EegopsError, match="lacks T7"):
        detector.detect(signal, 32, ["Fp1", "O1", "Cz", "T8"])


def test_a_flat_channel_scales_to_zero_and_a_flat_window_is_no_seizure():
    graph = Graph()
    first = graph("Slice", "eeg", [0], [1], [1])
    path = graph.save(["n", 2, 96], [logits(graph, first, level_uv=0)])
    detector, signal = detector_of(path, scale="zscore", output="logit", window_s=3), noise(8)
    signal[0] = 123.456
    assert set(detector.detect(signal, 32, CHANNELS).probability) == {0.5}
    assert set(detector.detect(np.ones((2, 256)), 32, CHANNELS).probability) == {0}


def test_logits_that_passed_for_probabilities_in_the_trial_are_refused_later():
    graph = Graph()
    path = graph.save(["n", 2, 128], [graph("Div", logits(graph, "eeg", level_uv=0), 100.0)])
    with pytest.raises(EegopsError, match="no probabilities"):
        detector_of(path).detect(noise(8) * 100, 32, CHANNELS)


def test_a_worker_loads_a_model_once():
    sent = pickle.dumps(detector_of(network()))
    first = pickle.loads(sent)
    assert pickle.loads(sent) is first
    assert pickle.loads(pickle.dumps(detector_of(network(level_uv=9)))) is not first


def test_an_ensemble_joins_it_with_a_model_of_another_rate_channels_and_step(home):
    task, signal = scalp_task(home / "scalp"), scalp_signal(47)
    theirs = detector_of(network(960, 30), channels=["C3-P3", "F7-T7"], window_s=30)
    ours = make_bundle(home / "ours", task, slope=1)
    listed = []
    for name, bundle in (("ours", ours), ("theirs", theirs.bundle)):
        shutil.copytree(bundle.folder, home / "joined/members" / name)
        listed.append(Member(name=name, digest=bundle.manifest.digest, weight=1))
    changes = {"model": None, "ensemble": Ensemble(members=listed, rule="mean")}
    write_manifest(home / "joined", ours.manifest.model_copy(update=changes))
    write_scores(home / "joined", ours.scores())

    served = load_model(resolve(home / "joined"))
    eeg = np.vstack([signal, signal[:1] / 2]), RATE_HZ, [*SCALP_CHANNELS, "C3-P3"]
    mean = np.mean([one.detect(*eeg).probability for one in (Detector(ours), theirs)], axis=0)
    for block_s in (0.7, 120):
        found = served.detector.detect(*eeg, block_s=block_s).probability
        assert found == pytest.approx(mean, abs=1e-5)
