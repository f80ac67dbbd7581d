"""Labelled data sets: the catalogue, sources, reviews, validation, splits and windows."""
