"""MLflow: the store, runs, the model registry, model references and model cards."""
