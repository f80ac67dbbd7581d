"""Recordings, events, channels and montages, and the readers of signal and label files."""
