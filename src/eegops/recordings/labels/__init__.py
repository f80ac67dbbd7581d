"""Readers of seizure labels, with one module for each format, and the rules for free-text notes."""
