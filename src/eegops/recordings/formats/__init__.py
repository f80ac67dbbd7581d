"""Readers of signal files, with one module for each format, and the EDF+ writer."""
