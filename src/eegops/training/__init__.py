"""Fitting, tuning, export, cross-validation and ensembles."""
