"""Bundles, and the one `Detector` that runs them: signal, then probabilities, then events."""
