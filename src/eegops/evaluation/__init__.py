"""Measures, event scoring, statistics and plots."""
