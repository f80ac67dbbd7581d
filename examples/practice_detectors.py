"""Stand-ins for other people's detectors, which the notebook on comparisons practises on.

Neither was trained. Both take loud EEG for a seizure, as the simplest real detectors do.
"""

from pathlib import Path

import numpy as np
import onnx
import pandas as pd
from scipy.ndimage import find_objects, label

CHANNELS = ["Fp1-F7", "F7-T7", "T7-P7", "Fp2-F8", "F8-T8", "T8-P8"]
_NETWORK = """
<ir_version: 8, opset_import: ["" : 17]>
loudness (float[batch, 6, 512] eeg) => (float[batch] logit)
<float usual_uv = {50}, float slope = {4}>
{
    size = Abs(eeg)
    by_channel = ReduceMean <axes = [2], keepdims = 0> (size)
    loudest = ReduceMax <axes = [1], keepdims = 0> (by_channel)
    ratio = Div(loudest, usual_uv)
    level = Log(ratio)
    logit = Mul(level, slope)
}
"""


def write_network(path):
    """Save a network that takes 4 s of `CHANNELS` at 128 Hz, in µV, and gives a logit."""
    onnx.save(onnx.parser.parse_model(_NETWORK), path)


def write_vendor_events(data, path):
    """Write one table for all recordings: 10 s or more at 1.5 times the usual amplitude."""
    rows = []
    for entry in data.entries:
        recording = entry.open()
        signal, rate = np.array(recording.read()), round(recording.channels[0].rate_hz)
        amplitude = signal[:, : signal.shape[1] // rate * rate].reshape(len(signal), -1, rate)
        amplitude = amplitude.std(axis=2).mean(axis=0)
        for (span,) in find_objects(label(amplitude > 1.5 * np.median(amplitude))[0]):
            if span.stop - span.start >= 10:
                rows.append(
                    (entry.path.relative_to(data.folder), span.start, span.stop - span.start)
                )
    pd.DataFrame(rows, columns=["file", "onset", "duration"]).to_csv(Path(path), index=False)
