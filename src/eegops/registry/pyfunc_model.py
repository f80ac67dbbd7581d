"""A bundle as an MLflow pyfunc model. MLflow stores this file as code, so nothing is pickled."""

from typing import Any

import pandas as pd
from mlflow.models import set_model
from mlflow.pyfunc import PythonModel

from eegops.inference.detector import Detector


class BundleModel(PythonModel):
    """Takes signals in µV, (signals, samples) or (signals, channels, samples).

    Gives a row of class probabilities for each, as `eegops predict` does.
    """

    def load_context(self, context: Any) -> None:
        self.detector = Detector(context.artifacts["bundle"])

    def predict(self, context, model_input, params=None):  # type: ignore[no-untyped-def]
        # MLflow would take annotations here for the model's schema.
        rate_hz = (params or {}).get("rate_hz")
        channels = (params or {}).get("channels") or None
        answers = [self.detector.predict(signal, rate_hz, channels) for signal in model_input]
        return pd.DataFrame([answer.probabilities for answer in answers])


set_model(BundleModel())
