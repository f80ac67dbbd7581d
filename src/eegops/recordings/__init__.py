"""Recordings and events, and the files that hold them."""
