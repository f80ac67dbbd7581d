"""MLflow runs, the gate, aliases and model cards."""
