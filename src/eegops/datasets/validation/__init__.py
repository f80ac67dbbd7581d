"""Validation of recordings and windows, with Great Expectations."""
