"""scalpnet: our detector for continuous scalp EEG, in any montage, with 31 s of context.

Its front-end step is `dsp.features.second_frames`.
"""
