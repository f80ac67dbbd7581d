"""Detection with MNE and Keras: the same montage, filters, windows and network."""

import sys

import keras  # noqa: F401  (before eegops sets its own threads)
import mne
import numpy as np

from eegops.models.multichannel_cnn import MultichannelCnn
from eegops.recordings.channels import DOUBLE_BANANA, canonical_name

raw = mne.io.read_raw_edf(sys.argv[1], preload=True, verbose="error")
raw.rename_channels(canonical_name)
anodes, cathodes = zip(*(pair.split("-") for pair in DOUBLE_BANANA), strict=True)
raw = mne.set_bipolar_reference(raw, list(anodes), list(cathodes), copy=False, verbose="error")
causal = {"method": "iir", "phase": "forward", "verbose": "error"}
raw.filter(0.5, 40, **causal).notch_filter(50, **causal)
epochs = mne.make_fixed_length_epochs(raw, 4, overlap=3, verbose="error")

network = MultichannelCnn().network(MultichannelCnn.Params(), (18, 1024), 2)
network.load_weights(f"{sys.argv[2]}/keras/network.weights.h5")
logits = []
for first in range(0, len(epochs.events), 256):
    windows = epochs[first : first + 256].get_data(units="uV", verbose="error")
    logits.append(network.predict_on_batch(np.arcsinh(windows.astype(np.float32) / 30)))
print(len(np.concatenate(logits)))
