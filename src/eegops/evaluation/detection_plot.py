"""A picture of a detection: the probability throughout, above the EEG at the strongest event."""

import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from eegops.dsp.display_signal import DisplayFilters, read_page
from eegops.evaluation.figures import COLOURS, GREY, new_figure, plain, tidy
from eegops.evaluation.metrics import Floats
from eegops.files import printable_name
from eegops.recordings.display_rows import DisplayRow, standard_montages
from eegops.recordings.recording import Event, Recording, Segment

_SHOWN_S = 30.0
_LEAD_S = 10.0
_MOST_CHANNELS = 32
_MOST_POINTS = 3000
_MOST_WARNINGS = 6
_RANKS_SHOWN = 5
_CANDIDATE_COLOUR = "#7b4fb0"
_SIDE_COLOURS: dict[str | None, str] = {"left": "#17488f", "right": "#9c2f24"}
_TIME_UNITS = (("h", 3600), ("min", 60), ("s", 1))


def detection_picture(
    recording: Recording,
    time_s: Floats,
    probability: Floats,
    threshold: float | None,
    events: Sequence[Event],
    warnings: Sequence[str] = (),
    candidates: Sequence[Event] = (),
) -> Figure:
    """Plot the probability above the EEG at the strongest event, the best candidate, or its peak.

    Of a recording with no channels, only the probability is drawn.
    """
    if events:
        focus_s = max(events, key=lambda e: (e.confidence or 0, e.duration_s)).onset_s
    elif candidates:
        focus_s = candidates[0].onset_s
    else:
        focus_s = float(time_s[np.argmax(probability)]) if len(time_s) else 0.0
    rows = _usual_rows(recording)
    heights = (1.8, max(2.2, 0.36 * len(rows))) if recording.channels else (1.8,)
    count = f"{len(events)} events" if len(events) > 1 else f"{len(events) or 'no'} event"
    if candidates:
        best = candidates[0]
        count += f"; best of {len(candidates)} candidate(s) at {best.onset_s:.0f} s"
    elif not events:
        count += ", and no candidate"
    title, lines = f"{printable_name(recording.name)}: {count}", _warning_lines(warnings)
    figure = new_figure(title, 12, sum(heights) + 1.4 + 0.17 * len(lines))
    if lines:
        text = plain("\n".join(lines), None)
        figure.supxlabel(text, x=0.01, ha="left", fontsize=9, color=_SIDE_COLOURS["right"])
    above, *below = figure.subplots(len(heights), height_ratios=heights, squeeze=False)[:, 0]

    unit, unit_s = time_unit(recording.end_s)
    tidy(above, f"Time ({unit})", "Seizure probability")
    above.set(xlim=(0, (recording.end_s or 1) / unit_s), ylim=(-0.02, 1.02))
    for segment in recording.segments:
        own = slice(*np.searchsorted(time_s, [segment.onset_s, _end_s(segment)]))
        if own.stop > own.start:
            x, y = _envelope(time_s[own] / unit_s, probability[own])
            above.plot(x, y, color=COLOURS[0], linewidth=0.9)
    if threshold is not None:
        above.axhline(threshold, color=GREY, linestyle="--", label=f"threshold {threshold:g}")
    _shade(above, events, unit_s)
    _mark_candidates(above, candidates, unit_s)
    if below and recording.duration_s:
        start_s, end_s = draw_eeg(below[0], recording, focus_s)
        span = start_s / unit_s, end_s / unit_s
        above.axvspan(*span, fill=False, edgecolor="black", zorder=3, label="shown below")
        _shade(below[0], events, 1, alpha=0.1)
        _shade(below[0], candidates, 1, alpha=0.08, colour=_CANDIDATE_COLOUR)
    if recording.duration_s:
        above.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, fontsize=9)
    return figure


def draw_eeg(axes: Axes, recording: Recording, focus_s: float) -> tuple[float, float]:
    """Draw a page of EEG from shortly before `focus_s`, and return its start and end."""
    shown = _shown(recording, focus_s)
    _draw_traces(axes, recording, _usual_rows(recording), shown)
    return shown.onset_s, _end_s(shown)


def time_unit(duration_s: float) -> tuple[str, int]:
    """Choose the unit of an axis of this length, and return it with its seconds."""
    return next((unit for unit in _TIME_UNITS if duration_s >= 5 * unit[1]), _TIME_UNITS[-1])


def _usual_rows(recording: Recording) -> list[DisplayRow]:
    usual = next(iter(standard_montages(recording.channels).values()))
    return [row for row in usual if not row.fitted][:_MOST_CHANNELS]


def _warning_lines(warnings: Sequence[str]) -> list[str]:
    shown = [f"Warning: {printable_name(warning)}" for warning in warnings[:_MOST_WARNINGS]]
    if more := len(warnings) - len(shown):
        shown.append(f"There are {more} more warnings.")
    return [line for one in shown for line in textwrap.wrap(one, 165, max_lines=4)]


def _end_s(segment: Segment) -> float:
    return segment.onset_s + segment.duration_s


def _shown(recording: Recording, focus_s: float) -> Segment:
    """Choose the span to show around `focus_s`, which crosses no gap."""
    # An onset that was rounded may fall just before its segment.
    own = min(recording.segments, key=lambda s: max(s.onset_s - focus_s, focus_s - _end_s(s)))
    duration_s = min(_SHOWN_S, own.duration_s)
    skip_s = min(max(focus_s - _LEAD_S - own.onset_s, 0), own.duration_s - duration_s)
    return Segment(own.onset_s + skip_s, own.recorded_s + skip_s, duration_s)


def _draw_traces(
    axes: Axes, recording: Recording, rows: Sequence[DisplayRow], shown: Segment
) -> None:
    """As the review page first draws them."""
    filters = DisplayFilters()
    page = read_page(recording, rows, shown.onset_s, _end_s(shown), filters)
    tidy(axes, "Time (s)").set_xlim(shown.onset_s, _end_s(shown))
    drawn = [(at, piece) for at, pieces in enumerate(page) for piece in pieces if len(piece.values)]
    if not drawn:
        return
    typical_uv = np.median([np.percentile(np.abs(piece.values), 99) for _, piece in drawn])
    spacing_uv = float(f"{2 * typical_uv:.1g}") if typical_uv > 1e-3 else 1.0
    for at, piece in drawn:
        x, y = _envelope(piece.time_s, (-piece.values / spacing_uv).clip(-2, 2) - at)
        axes.plot(x, y, color=_SIDE_COLOURS.get(rows[at].side, "#222222"), linewidth=0.45)
    axes.set_yticks(-np.arange(len(rows)), [plain(row.title, 20) for row in rows], fontsize=9)
    band = f"{filters.high_pass_hz:g}-{filters.low_pass_hz:g} Hz"
    axes.set(ylim=(-len(rows), 1), ylabel=f"Negative up, {band}\n{spacing_uv:g} µV between rows")
    axes.ticklabel_format(axis="x", useOffset=False, style="plain")
    axes.yaxis.grid(False)


def _mark_candidates(axes: Axes, candidates: Sequence[Event], unit_s: float) -> None:
    """Draw a bar at the height of each one's peak, with a rank on the best."""
    for rank, one in enumerate(candidates, 1):
        x, y = np.array([one.onset_s, one.offset_s]) / unit_s, one.confidence or 0
        label = "candidate" if rank == 1 else None
        axes.plot(x, [y, y], "|-", color=_CANDIDATE_COLOUR, linewidth=2, label=label)
        if rank <= _RANKS_SHOWN:
            axes.text(x[1], y, f" {rank}", color=_CANDIDATE_COLOUR, fontsize=9, va="center")


def _shade(
    axes: Axes,
    events: Sequence[Event],
    unit_s: float,
    alpha: float = 0.25,
    colour: str = COLOURS[1],
) -> None:
    if events:
        spans = [(event.onset_s / unit_s, event.duration_s / unit_s) for event in events]
        across = axes.get_xaxis_transform()
        axes.broken_barh(spans, (0, 1), transform=across, color=colour, alpha=alpha, label="event")


def _envelope(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Decimate a curve, keeping every peak."""
    if len(x) <= 3 * _MOST_POINTS:
        return x, y
    starts = np.arange(0, len(x), len(x) // _MOST_POINTS)
    extremes = np.minimum.reduceat(y, starts), np.maximum.reduceat(y, starts)
    return np.repeat(x[starts], 2), np.column_stack(extremes).ravel()
