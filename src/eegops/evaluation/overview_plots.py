"""Pictures of many recordings at once: their events in time, or an example of each class."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from eegops.evaluation.detection_plot import time_unit
from eegops.evaluation.figures import COLOURS, new_figure, plain, tidy
from eegops.files import printable_name
from eegops.recordings.montage import usable_channels
from eegops.recordings.recording import Event, Recording, Segment
from eegops.recordings.spans import Spans, to_spans

_RECORDED, _EVENT, _UNLABELLED = "#d4dde4", COLOURS[1], "#555555"
_MOST_NAMED_ROWS = 60
_MOST_CLASSES = 12
_EXAMPLE_S = 30.0


@dataclass(frozen=True)
class Strip:
    """One recording on a timeline."""

    segments: Sequence[Segment]
    events: Sequence[Event]
    unlabelled: Spans = ()


def timeline(title: str, rows: Mapping[str, Sequence[Strip]], event_name: str) -> Figure:
    """Draw each row's recordings end to end, with their events."""
    figure = new_figure(title, 10, 1.8 + 0.22 * min(len(rows), _MOST_NAMED_ROWS))
    axes = figure.subplots()
    unit, unit_s = time_unit(max(sum(map(_end_s, strips)) for strips in rows.values()))
    for row, strips in enumerate(rows.values()):
        starts_s = np.cumsum([0, *map(_end_s, strips)])
        for colour, spans in (
            (_RECORDED, [to_spans(strip.segments) for strip in strips]),
            (_UNLABELLED, [strip.unlabelled for strip in strips]),
            (_EVENT, [to_spans(strip.events) for strip in strips]),
        ):
            bars = [
                ((start_s + first_s) / unit_s, (last_s - first_s) / unit_s)
                for start_s, own in zip(starts_s, spans, strict=False)
                for first_s, last_s in own
            ]
            # The edge keeps a seizure visible among days of background.
            axes.broken_barh(bars, (row - 0.35, 0.7), color=colour, linewidth=0.6)
        axes.vlines(starts_s[1:-1] / unit_s, row - 0.4, row + 0.4, "white", linewidth=0.6)
    named = range(0, len(rows), math.ceil(len(rows) / _MOST_NAMED_ROWS))
    names = [plain(printable_name(name)) for name in rows]
    axes.set_yticks(named, [names[row] for row in named], fontsize=9)
    joined = any(len(strips) > 1 for strips in rows.values())
    tidy(axes, f"Time ({unit}), recordings end to end" if joined else f"Time ({unit})")
    axes.set(xlim=(0, None), ylim=(len(rows) - 0.4, -0.6))
    axes.yaxis.grid(False)
    keys = {"recorded": _RECORDED, event_name: _EVENT}
    if any(strip.unlabelled for strips in rows.values() for strip in strips):
        keys["uncertain or unread"] = _UNLABELLED
    patches = [Patch(color=colour, label=label) for label, colour in keys.items()]
    axes.legend(
        handles=patches,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=3,
        frameon=False,
        fontsize=9,
    )
    return figure


def class_examples(title: str, examples: Mapping[str, Recording]) -> Figure:
    """Draw the start of each recording's first EEG channel, all on one scale."""
    shown = dict(islice(examples.items(), _MOST_CLASSES))
    if len(shown) < len(examples):
        title += f". The first {len(shown)} classes are shown."
    figure = new_figure(title, 10, 1.0 + 1.3 * len(shown))
    panels = figure.subplots(len(shown), sharex=True, sharey=True, squeeze=False)[:, 0]
    for axes, (heading, recording) in zip(panels, shown.items(), strict=True):
        index = next(iter(usable_channels(recording.channels)), 0)
        (samples,) = recording.read([index], 0, min(_EXAMPLE_S, recording.duration_s))
        channel = recording.channels[index]
        axes.plot(np.arange(len(samples)) / channel.rate_hz, samples, COLOURS[0], linewidth=0.6)
        axes.set_title(plain(heading, 100), fontsize=9, loc="left")
        tidy(axes, "Time (s)" if axes is panels[-1] else "", f"{channel.name} (µV)").margins(x=0)
    return figure


def _end_s(strip: Strip) -> float:
    return max((segment.onset_s + segment.duration_s for segment in strip.segments), default=0.0)
