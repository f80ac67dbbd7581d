"""Load the model to serve, and swap it when its alias in the registry moves."""

import logging
import re
import threading
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from eegops.errors import EegopsError
from eegops.inference import decisions
from eegops.inference.detector import Detector
from eegops.inference.monitoring.drift import DriftMonitor
from eegops.inference.trace import Trace
from eegops.settings import load_settings
from eegops.tracking.card import model_card
from eegops.tracking.references import (
    ResolvedModel,
    alias_version,
    pretrained,
    resolve,
    resolve_version,
)
from serving.errors import ServiceError
from serving.schemas import ServedModel

if TYPE_CHECKING:
    from eegops.tracking.store import Store

log = logging.getLogger("bentoml.eegops")

_PATIENTS_KEPT = 32
_ALIAS = re.compile(r"models:/(?P<name>[^/@]+)@(?P<alias>[\w-]+)/?")


@dataclass(frozen=True)
class LoadedModel:
    """A loaded model. A request fetches this once, so a swap never gives it parts of two."""

    detector: Detector
    identity: ServedModel
    card: dict[str, Any]
    drift: DriftMonitor

    def record_decisions(self, trace: Trace) -> None:
        """Add the decision of each step to the drift monitor's alarm rate."""
        manifest = self.detector.manifest
        decided = decisions.decide(trace.probabilities, manifest.decision, manifest.positive)
        self.drift.decided((decided == manifest.positive).tolist())


def load_model(resolved: ResolvedModel) -> LoadedModel:
    """Load a bundle and warm it up on noise, so that one that cannot predict is never served."""
    detector, manifest = Detector(resolved.bundle), resolved.bundle.manifest
    # The members of an ensemble may each need others.
    models = [member.model for member in resolved.bundle.members] or [resolved.bundle.model]
    wanted = (name for model in models for name in model.preparation.channels)
    channels = tuple(dict.fromkeys(wanted))
    # At another rate than its own, which spares the first request the import of the resampler.
    rate_hz = 2 * detector.rate_hz
    shape = (len(channels), round((2 * detector.unit_s + 1) * rate_hz))
    noise_uv = np.random.default_rng(0).normal(0, 20, shape)
    names = None if len(channels) == 1 and channels[0].startswith("#") else channels
    detector.predict(noise_uv, rate_hz, names, observe=DriftMonitor(manifest.baseline).observe)
    identity = ServedModel(**resolved.identity)
    card = model_card(resolved.bundle, resolved.checks)
    return LoadedModel(detector, identity, card, DriftMonitor(manifest.baseline))


def for_patient(served: LoadedModel, patient: str | None) -> LoadedModel:
    """Give the patient's own calibration of the served model, if a patient is named."""
    if patient is None:
        return served
    from eegops.tracking.calibrations import patient_run

    run = patient_run(served.detector.bundle, served.identity.name, patient, load_settings())
    # The networks are the same, and so is the input that drift is measured on.
    return replace(_load_run(run.run_id), drift=served.drift)


@lru_cache(maxsize=_PATIENTS_KEPT)
def _load_run(run_id: str) -> LoadedModel:
    return load_model(resolve(f"runs:/{run_id}"))


class ChampionWatcher:
    """Holds the model that a reference names, and polls for a new one every `poll_s` seconds.

    Only an alias is followed once a model is loaded. `load_error` says why the last load failed.
    """

    def __init__(self, reference: str | None, poll_s: float) -> None:
        self.served: LoadedModel | None = None
        self.load_error: str | None = None
        self._reference, self._poll_s = reference, poll_s
        self._store: Store | None = None
        self._loaded_version: tuple[int | None, int | None] | None = None
        self._stopped = threading.Event()

    def require(self) -> LoadedModel:
        """Return the model, or raise a 503 that says why there is none."""
        if self.served is None:
            raise ServiceError(503, self.load_error or "The model is loading. Try again shortly.")
        return self.served

    def start(self) -> None:
        """Try to load the model now, and then poll on a background thread."""
        self.refresh()
        threading.Thread(target=self._poll, name="champion", daemon=True).start()

    def stop(self) -> None:
        self._stopped.set()

    def refresh(self) -> None:
        """Load the model if it has changed. A failure is logged, and never raised."""
        try:
            if resolved := self._resolve_if_changed():
                self.served = load_model(resolved)
                self._loaded_version = resolved.version, resolved.created_ms
                log.info("Serving %s", self.served.identity)
                # A bare name is followed as its alias. A later champion of another task must
                # not take this one's place.
                self._reference = resolved.uri or self._reference
            self.load_error = None
        except Exception as error:  # Whatever went wrong, the present model goes on serving.
            message = str(error) if isinstance(error, EegopsError) else repr(error)
            if message != self.load_error:
                log.warning("%s%s", "The present model stays. " if self.served else "", message)
            self.load_error = message

    def _poll(self) -> None:
        while not self._stopped.wait(self._poll_s):
            self.refresh()

    def _resolve_if_changed(self) -> ResolvedModel | None:
        if self.served is None:
            return resolve(self._reference)
        if not (alias := _ALIAS.fullmatch(self._reference or "")):
            return None
        from eegops.tracking.store import open_store, store_errors

        self._store = self._store or open_store(load_settings().workspace)
        with store_errors():
            if not (version := alias_version(self._store, alias["name"], alias["alias"])):
                return None if self._loaded_version == (None, None) else pretrained()
            if (int(version.version), version.creation_timestamp) == self._loaded_version:
                return None
            return resolve_version(self._store, version)
