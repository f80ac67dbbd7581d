"""The state that the routes of a running service share, its logging and its metrics."""

import logging
import warnings
from collections.abc import Iterator
from typing import Any

from anyio import CapacityLimiter
from prometheus_client import Metric
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector
from starlette.requests import HTTPConnection

from eegops.errors import EegopsWarning
from eegops.reporting import logger
from serving.champion import ChampionWatcher, LoadedModel
from serving.config import Config
from serving.errors import ConcurrencyLimit
from serving.review import UploadSession
from serving.webhook import Webhook

# Short jobs take turns on a few threads. More would only contend for the GIL.
_SHORT_JOB_THREADS = 2


class Runtime(Collector):
    """The model, limits, thread pools and counters of one service process."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.champion = ChampionWatcher(config.model, config.poll_s)
        self.webhook = Webhook(str(config.webhook_url)) if config.webhook_url else None
        self.streams = ConcurrencyLimit("open streams", config.max_streams, "MAX_STREAMS")
        self.detections = ConcurrencyLimit(
            "detections at once", config.max_detections, "MAX_DETECTIONS"
        )
        # Each kind of work has its own threads, so that none waits behind another.
        self.predict_threads = CapacityLimiter(_SHORT_JOB_THREADS)
        self.stream_threads = CapacityLimiter(_SHORT_JOB_THREADS)
        self.detect_threads = CapacityLimiter(config.max_detections)
        self.uploads = UploadSession(config, self.champion, self.detections, self.detect_threads)
        self.alarms = 0

    def collect(self) -> Iterator[Metric]:
        """Yield our part of `/metrics`, as a Prometheus collector does at each scrape."""
        failing = self.champion.load_error is not None
        yield GaugeMetricFamily("eegops_model_load_failing", "1 if the last load failed.", failing)
        yield GaugeMetricFamily("eegops_open_streams", "Open streams.", self.streams.used)
        yield GaugeMetricFamily("eegops_detections", "Uploads in hand.", self.detections.used)
        yield CounterMetricFamily("eegops_alarms", "Alarms raised by streams.", self.alarms)
        if self.webhook:
            posts = CounterMetricFamily("eegops_webhook", "Alarms posted.", labels=["outcome"])
            for outcome, count in self.webhook.outcomes.items():
                posts.add_metric([outcome], count)
            yield posts
        if served := self.champion.served:
            yield from _model_metrics(served)


def get_runtime(connection: HTTPConnection) -> Runtime:
    runtime: Runtime = connection.app.state.runtime
    return runtime


def configure_logging() -> None:
    """Send all of the library's notes and warnings to BentoML's log, for the whole process."""
    logger.setLevel(logging.INFO)
    # By default Python shows a warning once, and to that end keeps each distinct text for ever.
    warnings.simplefilter("always", EegopsWarning)
    show_other = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *args: Any, **kwargs: Any) -> None:
        if issubclass(category, EegopsWarning):
            logger.warning("%s", message)
        else:
            show_other(message, category, *args, **kwargs)

    warnings.showwarning = show


def _model_metrics(served: LoadedModel) -> Iterator[Metric]:
    identity, drift = served.identity, served.drift.report()
    model = GaugeMetricFamily("eegops_model", "The model.", labels=["name", "version", "digest"])
    model.add_metric([identity.name, str(identity.version or ""), identity.digest], 1)
    yield model
    yield GaugeMetricFamily("eegops_drifted", "1 if input or alarms have drifted.", drift.drifted)
    yield GaugeMetricFamily("eegops_drift_windows", "Recent windows profiled.", drift.windows)
    distances = GaugeMetricFamily(
        "eegops_drift_distance", "From the training data, 0 to 0.95.", labels=["feature"]
    )
    medians = GaugeMetricFamily(
        "eegops_input_median", "A feature's median.", labels=["feature", "period"]
    )
    for name, feature in drift.features.items():
        _add_sample(distances, [name], feature.distance)
        _add_sample(medians, [name, "training"], feature.training_median)
        _add_sample(medians, [name, "recent"], feature.recent_median)
    shares = GaugeMetricFamily("eegops_alarm_share", "Positive decisions.", labels=["period"])
    _add_sample(shares, ["training"], drift.alarms.training_share)
    _add_sample(shares, ["recent"], drift.alarms.recent_share)
    yield from (distances, medians, shares)


def _add_sample(family: GaugeMetricFamily, labels: list[str], value: float | None) -> None:
    if value is not None:
        family.add_metric(labels, value)
