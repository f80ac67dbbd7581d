"""Windowed data: the stored signal, and the tables that index it."""
