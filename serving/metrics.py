"""Our part of `/metrics`, read from the runtime at each scrape."""

from collections.abc import Iterator
from dataclasses import dataclass

from prometheus_client import CollectorRegistry, Metric, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from serving.champion import Served
from serving.runtime import Runtime


def exposition(runtime: Runtime) -> str:
    registry = CollectorRegistry()
    registry.register(_RuntimeCollector(runtime))
    return generate_latest(registry).decode()


@dataclass(eq=False)
class _RuntimeCollector(Collector):
    runtime: Runtime

    def collect(self) -> Iterator[Metric]:
        runtime = self.runtime
        failing = runtime.champion.problem is not None
        yield GaugeMetricFamily("eegops_model_load_failing", "1 if the last load failed.", failing)
        yield GaugeMetricFamily("eegops_open_streams", "Open streams.", runtime.streams.used)
        yield GaugeMetricFamily("eegops_detections", "Uploads in hand.", runtime.detections.used)
        yield CounterMetricFamily("eegops_alarms", "Alarms raised by streams.", runtime.alarms)
        if runtime.webhook:
            posts = CounterMetricFamily("eegops_webhook", "Alarms posted.", labels=["outcome"])
            for outcome, count in runtime.webhook.outcomes.items():
                posts.add_metric([outcome], count)
            yield posts
        if served := runtime.champion.served:
            yield from _of_model(served)


def _of_model(served: Served) -> Iterator[Metric]:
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
        _add(distances, [name], feature.distance)
        _add(medians, [name, "training"], feature.training_median)
        _add(medians, [name, "recent"], feature.recent_median)
    shares = GaugeMetricFamily("eegops_alarm_share", "Positive decisions.", labels=["period"])
    _add(shares, ["training"], drift.alarms.training_share)
    _add(shares, ["recent"], drift.alarms.recent_share)
    yield from (distances, medians, shares)


def _add(family: GaugeMetricFamily, labels: list[str], value: float | None) -> None:
    if value is not None:
        family.add_metric(labels, value)
