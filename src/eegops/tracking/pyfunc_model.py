"""A bundle as an MLflow pyfunc model. MLflow stores this file as code, so nothing is pickled."""

import sys
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd
from mlflow.models import set_model
from mlflow.pyfunc import PythonModel


class BundleModel(PythonModel):
    """Takes signals in µV, (signals, samples) or (signals, channels, samples), of any number type.

    Gives a row of class probabilities for each, as `eegops predict` does.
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
        signals = [self._checked(signal) for signal in model_input]
        answers = [self.detector.predict(signal, rate_hz, channels) for signal in signals]
        return pd.DataFrame([answer.probabilities for answer in answers])

    def _checked(self, signal: Any) -> Any:
        """The signature cannot say 'any number type', so it leaves type and shape to us."""
        from eegops.errors import EegopsError

        single = len(self.detector.preparation.channels) == 1
        wanted = "(signals, samples)" if single else "(signals, channels, samples)"
        try:
            samples = np.asarray(signal, np.float64)
        except (TypeError, ValueError) as error:
            raise EegopsError(f"The model takes numbers, of shape {wanted}: {error}") from error
        if samples.ndim != (1 if single else 2):
            raise EegopsError(
                f"The model takes an array of shape {wanted}, and each signal of this one has the "
                f"shape {samples.shape}. For one signal, pass signal[None]."
            )
        return samples


set_model(BundleModel())
