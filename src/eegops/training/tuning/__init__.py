"""Optuna's search, and its log in MLflow."""
