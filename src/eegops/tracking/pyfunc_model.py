"""A bundle as an MLflow pyfunc model. MLflow stores this file as code, so nothing is pickled."""

import sys
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd
from mlflow.models import set_model
from mlflow.pyfunc import PythonModel


class BundleModel(PythonModel):
    """Predicts a row of class probabilities for each signal, as `eegops predict` does.

    The input is in µV, of any number type, with shape (signals, samples) or (signals, channels,
    samples).
    """

    def load_context(self, context: Any) -> None:
        # MLflow's `code_paths` would put the logged copy before an installed eegops, for good.
        if find_spec("eegops") is None:
            sys.path.append(context.artifacts["code"])
        from eegops.inference.detector import Detector

        self.detector = Detector(context.artifacts["bundle"])

    def predict(self, context, model_input, params=None):  # type: ignore[no-untyped-def]
        # MLflow would take annotations here for the model's schema.
        rate_hz = (params or {}).get("rate_hz")
        channels = (params or {}).get("channels") or None
        signals = [self._validate_signal(signal) for signal in model_input]
        predictions = [self.detector.predict(signal, rate_hz, channels) for signal in signals]
        return pd.DataFrame([prediction.probabilities for prediction in predictions])

    def _validate_signal(self, signal: Any) -> Any:
        """Check type and shape here, since an MLflow signature cannot say 'any number type'."""
        from eegops.errors import EegopsError

        one_channel = len(self.detector.preparation.channels) == 1
        shape = "(signals, samples)" if one_channel else "(signals, channels, samples)"
        try:
            samples = np.asarray(signal, np.float64)
        except (TypeError, ValueError) as error:
            raise EegopsError(f"The model takes numbers, of shape {shape}: {error}") from error
        if samples.ndim != (1 if one_channel else 2):
            raise EegopsError(
                f"The model takes an array of shape {shape}, and each signal of this one has the "
                f"shape {samples.shape}. For one signal, pass signal[None]."
            )
        return samples


set_model(BundleModel())
