"""MNE only loading a file and band-passing it, at its own defaults."""

import sys

import mne

mne.io.read_raw_edf(sys.argv[1], preload=True, verbose="error").filter(0.5, 40, verbose="error")
