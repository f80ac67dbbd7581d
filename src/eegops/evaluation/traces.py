"""A picture of a detection: the probability throughout, above the EEG at the strongest event."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from eegops.evaluation.figures import COLOURS, GREY, new_figure, plain, tidy
from eegops.evaluation.window_measures import Floats
from eegops.recordings.montage import available, derive
from eegops.recordings.recording import Event, Recording, Stretch

_SHOWN_S = 30.0
_LEAD_S = 10.0
_MOST_CHANNELS = 32
_MOST_POINTS = 3000
_TIME_UNITS = (("h", 3600), ("min", 60), ("s", 1))


def detection_picture(
    recording: Recording,
    time_s: Floats,
    probability: Floats,
    threshold: float | None,
    events: Sequence[Event],
) -> Figure:
    """With no event, the traces are those at the highest probability. Only they are read."""
    if events:
        focus_s = max(events, key=lambda e: (e.confidence or 0, e.duration_s)).onset_s
    else:
        focus_s = float(time_s[np.argmax(probability)]) if len(time_s) else 0.0
    names = available(recording.channels, "double-banana")[:_MOST_CHANNELS]
    heights = (1.8, max(2.2, 0.36 * len(names)))
    found = f"{len(events) or 'no'} event{'s' * (len(events) > 1)}"
    figure = new_figure(f"{recording.name}: {found}", 12, sum(heights) + 1.4)
    above, below = figure.subplots(2, height_ratios=heights)

    unit, unit_s = next((u for u in _TIME_UNITS if recording.end_s >= 5 * u[1]), _TIME_UNITS[-1])
    tidy(above, f"Time ({unit})", "Seizure probability")
    above.set(xlim=(0, (recording.end_s or 1) / unit_s), ylim=(-0.02, 1.02))
    for stretch in recording.stretches:
        own = slice(*np.searchsorted(time_s, [stretch.onset_s, _end_s(stretch)]))
        if own.stop > own.start:
            x, y = _envelope(time_s[own] / unit_s, probability[own])
            above.plot(x, y, color=COLOURS[0], linewidth=0.9)
    if threshold is not None:
        above.axhline(threshold, color=GREY, linestyle="--", label=f"threshold {threshold:.2f}")
    _shade(above, events, unit_s)
    if recording.duration_s:
        shown = _shown(recording, focus_s)
        span = shown.onset_s / unit_s, _end_s(shown) / unit_s
        above.axvspan(*span, fill=False, edgecolor="black", zorder=3, label="shown below")
        _draw_traces(below, recording, names, shown)
        _shade(below, events, 1, alpha=0.1)
        above.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, fontsize=9)
    return figure


def _end_s(stretch: Stretch) -> float:
    return stretch.onset_s + stretch.duration_s


def _shown(recording: Recording, focus_s: float) -> Stretch:
    """The part around `focus_s` that crosses no gap."""
    # An onset that was rounded may fall just before its stretch.
    own = min(recording.stretches, key=lambda s: max(s.onset_s - focus_s, focus_s - _end_s(s)))
    duration_s = min(_SHOWN_S, own.duration_s)
    skip_s = min(max(focus_s - _LEAD_S - own.onset_s, 0), own.duration_s - duration_s)
    return Stretch(own.onset_s + skip_s, own.recorded_s + skip_s, duration_s)


def _draw_traces(axes: Axes, recording: Recording, names: Sequence[str], shown: Stretch) -> None:
    montage = derive(names, recording.channels, recording.name)
    rows = recording.read(montage.sources, shown.recorded_s, shown.recorded_s + shown.duration_s)
    rates_hz = [recording.channels[source].rate_hz for source in montage.sources]
    tidy(axes, "Time (s)").set_xlim(shown.onset_s, _end_s(shown))
    if not all(map(len, rows)):
        return
    time_s = np.arange(max(map(len, rows))) / max(rates_hz)
    signal = montage.weights @ [
        np.interp(time_s, np.arange(len(row)) / rate_hz, row)
        for row, rate_hz in zip(rows, rates_hz, strict=True)
    ]
    signal -= np.median(signal, axis=1, keepdims=True)
    typical_uv = np.median(np.percentile(np.abs(signal), 99, axis=1))
    spacing_uv = float(f"{2 * typical_uv:.1g}") or 1.0
    for row, trace in enumerate(signal / spacing_uv):
        x, y = _envelope(shown.onset_s + time_s, trace.clip(-2, 2) - row)
        axes.plot(x, y, color="#222222", linewidth=0.45)
    axes.set_yticks(-np.arange(len(names)), [plain(name, 20) for name in names], fontsize=9)
    axes.set(ylim=(-len(names), 1), ylabel=f"Unfiltered, {spacing_uv:g} µV between rows")
    axes.ticklabel_format(axis="x", useOffset=False, style="plain")
    axes.yaxis.grid(False)


def _shade(axes: Axes, events: Sequence[Event], unit_s: float, alpha: float = 0.25) -> None:
    if events:
        spans = [(event.onset_s / unit_s, event.duration_s / unit_s) for event in events]
        across = axes.get_xaxis_transform()
        axes.broken_barh(
            spans, (0, 1), transform=across, color=COLOURS[1], alpha=alpha, label="event"
        )


def _envelope(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Fewer points that keep every peak."""
    if len(x) <= 3 * _MOST_POINTS:
        return x, y
    starts = np.arange(0, len(x), len(x) // _MOST_POINTS)
    extremes = np.minimum.reduceat(y, starts), np.maximum.reduceat(y, starts)
    return np.repeat(x[starts], 2), np.column_stack(extremes).ravel()
