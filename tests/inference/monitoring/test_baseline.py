import numpy as np
import pytest

from eegops.datasets.windows.store import PreparedSegment, PreparedSignal
from eegops.dsp.preparation import Preparation
from eegops.inference.monitoring.baseline import compute_baseline


def baseline(folder, any_channels):
    """Of a recording that fills 6 rows, and of one twice as long that fills 2."""
    samples = np.random.default_rng(0).normal(0, 20, (6, 3 * 2560)).astype(np.float32)
    samples[2:, 2560:] = 0
    np.save(folder / "signal.npy", samples)
    preparation = Preparation(128, tuple("abcdef"), any_channels=any_channels)
    spans = (
        PreparedSegment("full", 0, 2560, 0, 128, True, tuple("abcdef")),
        PreparedSegment("sparse", 2560, 5120, 0, 128, True, tuple("ab")),
    )
    signal = PreparedSignal(folder, preparation, spans)
    return compute_baseline(signal.filled_windows(np.arange(15) * 512, 512), signal.layout)


def test_rows_that_a_recording_lacks_are_not_profiled(tmp_path):
    result = baseline(tmp_path, any_channels=True)
    assert result.quantiles["amplitude_uv"] == pytest.approx([20] * 5, rel=0.1)
    assert result.quantiles["kurtosis"] == pytest.approx([3] * 5, rel=0.1)
    assert result.means["flat_channels"] == 0
    assert result.channels == 2


def test_to_a_model_of_fixed_channels_they_are_flat_channels(tmp_path):
    result = baseline(tmp_path, any_channels=False)
    assert result.means["flat_channels"] == pytest.approx(2 / 3 * 4 / 6)
    assert result.channels == 6
