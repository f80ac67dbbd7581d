"""Bundles, and the one Detector that runs them."""
