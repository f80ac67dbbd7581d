"""`eegops inspect`: describe a recording's channels, gaps and annotations."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from pathlib import Path

from eegops.errors import UnknownRateError
from eegops.recordings.channels import unrecognised_labels, warning_about
from eegops.recordings.montage import (
    CHANNELS_ADVICE,
    derivable_channels,
    derive_montage,
    unused_channels,
)
from eegops.recordings.quality import ChannelQuality, channel_quality, quality_warnings
from eegops.recordings.read import read
from eegops.recordings.recording import Channel, Recording
from eegops.reporting import argument
from eegops.settings import Settings, load_settings

# Samples must be read at some rate even where none is known. Nothing that rests on it is reported.
_PLACEHOLDER_RATE_HZ = 100.0


@dataclass(frozen=True)
class ChannelSummary:
    """A channel's header, and the metrics of `ChannelQuality`, which are None if not finite."""

    label: str
    name: str
    rate_hz: float | None
    unit: str
    samples: int
    mean: float | None = None
    std: float | None = None
    min_uv: float | None = None
    max_uv: float | None = None
    flat_fraction: float | None = None
    saturated_fraction: float | None = None
    mains_50_share: float | None = None
    mains_60_share: float | None = None


@dataclass(frozen=True)
class Gap:
    onset_s: float
    duration_s: float


@dataclass(frozen=True)
class Annotation:
    onset_s: float
    duration_s: float
    text: str


@dataclass(frozen=True)
class Inspection:
    """The contents of a file. `montage` names the channels and pairs that a model can use.

    `duration_s` is None if the sampling rate is unknown.
    """

    file: str
    duration_s: float | None
    channels: list[ChannelSummary]
    montage: list[str]
    channels_unused: list[str]
    gaps: list[Gap]
    annotations: list[Annotation]
    warnings: list[str]


def inspect_file(
    path: Path, rate_hz: float | None = None, settings: Settings | None = None
) -> Inspection:
    """Read a recording and measure its channels.

    `rate_hz` is for a file that states no rate. `data.channels` and `data.encoding` are taken from
    `settings`, or else from `params.yaml`.
    """
    data = (settings or load_settings()).data
    read_at = partial(read, path, encoding=data.encoding, channel_names=data.channels)
    with suppress(UnknownRateError):
        return _inspect(read_at(rate_hz))
    warning = (
        f"The file states no sampling rate, so its duration is unknown. Give {argument('rate_hz')}."
    )
    recording = read_at(_PLACEHOLDER_RATE_HZ)
    inspection = _inspect(replace(recording, warnings=(*recording.warnings, warning)))
    channels = [
        replace(channel, rate_hz=None, mains_50_share=None, mains_60_share=None)
        for channel in inspection.channels
    ]
    return replace(inspection, duration_s=None, channels=channels)


def _inspect(recording: Recording) -> Inspection:
    qualities = channel_quality(recording)
    gap_spans = [(a.onset_s + a.duration_s, b.onset_s) for a, b in pairwise(recording.segments)]
    montage = derivable_channels(recording.channels)
    sources = derive_montage(montage, recording.channels, recording.name).sources if montage else ()
    labels = map(repr, unrecognised_labels(recording.channels))
    unknown = warning_about("These labels are not recognised, so no model uses them", labels)
    return Inspection(
        file=recording.name,
        duration_s=recording.duration_s,
        channels=[
            _summarise(channel, quality, recording.duration_s)
            for channel, quality in zip(recording.channels, qualities, strict=True)
        ],
        montage=list(montage),
        channels_unused=unused_channels(recording.channels, sources),
        gaps=[Gap(start_s, round(end_s - start_s, 7)) for start_s, end_s in gap_spans],
        annotations=[Annotation(a.onset_s, a.duration_s, a.label) for a in recording.annotations],
        warnings=[
            *recording.warnings,
            *(f"{text} {CHANNELS_ADVICE}" for text in unknown),
            *quality_warnings(recording, qualities),
        ],
    )


def _summarise(channel: Channel, quality: ChannelQuality, duration_s: float) -> ChannelSummary:
    samples = round(duration_s * channel.rate_hz)
    summary = ChannelSummary(channel.label, channel.name, channel.rate_hz, channel.unit, samples)
    metrics = {k: v for k, v in vars(quality).items() if k not in ("index", "name", "finite")}
    return replace(summary, **metrics) if quality.finite else summary
