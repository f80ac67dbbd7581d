import numpy as np
import pytest

from eegops.recordings.recording import ArraySource, Channel, Recording, Segment


@pytest.mark.parametrize(
    ("n_channels", "rate_hz", "block_s"), [(23, 256, 120), (256, 2000, 7), (1024, 10_000, 0.25)]
)
def test_a_block_is_sized_by_the_samples_of_all_channels(n_channels, rate_hz, block_s):
    channels = (Channel("A", "A", rate_hz),) * n_channels
    samples, segment = np.arange(130.0 * rate_hz)[None], Segment(0, 0, 130)
    recording = Recording("a", channels, (segment,), ArraySource(samples, rate_hz))
    blocks = [row for (row,) in recording.blocks([0], segment, 120)]
    assert len(blocks[0]) == block_s * rate_hz
    np.testing.assert_array_equal(np.concatenate(blocks), samples[0])
