"""The Python functions of `eegops`. They import what they need when called, so this is quick."""
