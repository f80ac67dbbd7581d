"""From windows to a network: the compiled step, its loop, and export."""

# The module that brings in TensorFlow for a worker.
ENGINE = "eegops.training.engine.training_loop"
