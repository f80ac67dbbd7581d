"""The figures of a comparison: each patient's scores, and the EEG at an error."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from eegops.evaluation.detection_plot import draw_eeg
from eegops.evaluation.error_list import DetectionError
from eegops.evaluation.figures import COLOURS, GREY, new_figure, plain, tidy
from eegops.evaluation.tables import format_hours
from eegops.files import printable_name
from eegops.inference.detection import Detection, by_segment
from eegops.recordings.recording import Recording

_MARKERS = "osD^vP*"
_MOST_PATIENTS = 150
_CONTEXT_S = 90
_SEIZURE_COLOUR = "#d9d9d9"


def patient_scores(rows: Sequence[Mapping[str, Any]], title: str) -> Figure:
    """Plot a row for each patient, from `patient_rows`. Those with nothing to show are counted."""
    by_patient: dict[str, list[Mapping[str, Any]]] = defaultdict(list)
    for row in rows:
        by_patient[row["patient"]].append(row)
    models = list(dict.fromkeys(row["model"] for row in rows))
    if continuous := "seizures" in rows[0]:
        panels = {"event_sensitivity": "Seizures found (%)", "false_alarms": "False alarms"}
        shown = [
            own
            for own in by_patient.values()
            if any(r["seizures"] or r["false_alarms"] for r in own)
        ]
        shown.sort(
            key=lambda own: (
                not own[0]["seizures"],
                _mean(own, "event_sensitivity"),
                -_mean(own, "false_alarms"),
            )
        )
        rest = "with no seizure and no false alarm"
    else:
        panels, rest = {"accuracy": "Accuracy (%)"}, "with no error"
        shown = sorted(by_patient.values(), key=lambda own: _mean(own, "accuracy"))
        if len(shown) > _MOST_PATIENTS:
            shown = [own for own in shown if _mean(own, "accuracy") < 1]
    if len(shown) > _MOST_PATIENTS:
        shown, rest = shown[:_MOST_PATIENTS], "who are in the table of patients"
    row_height = 0.12 + 0.035 * len(models)
    figure = new_figure(title, 8, 2 + row_height * max(len(shown), 2))
    grid = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for axes, (key, label) in zip(grid, panels.items(), strict=True):
        is_share = key != "false_alarms"
        tidy(axes, label).yaxis.grid(False)
        for place in range(0, len(shown), 2):
            axes.axhspan(place - 0.5, place + 0.5, color="#f4f4f4", zorder=0, linewidth=0)
        styles = zip(range(len(models)), cycle(COLOURS), cycle(_MARKERS))
        for at, colour, marker in styles:
            values = np.array([own[at][key] for own in shown], float) * (100 if is_share else 1)
            places = np.arange(len(shown)) + 0.7 * ((at + 0.5) / len(models) - 0.5)
            axes.plot(values, places, marker, color=colour, markersize=3.5, clip_on=False)
        if is_share:
            axes.set_xlim(-3, 103)
        else:
            most = max([1, *(row[key] for own in shown for row in own)])
            axes.set_xlim(-0.03 * most, 1.03 * most)
            axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        axes.tick_params(labeltop=len(shown) > 30)
    names = [_patient_label(own[0], continuous) for own in shown]
    grid[0].set_yticks(range(len(shown)), names, fontsize=8)
    if continuous:
        grid[0].set_ylabel("Patient (seizures, background)", fontsize=9)
    grid[0].set_ylim(max(len(shown), 1) - 0.5, -0.5)
    hidden = len(by_patient) - len(shown)
    heading = "At each model's own threshold" + (f". Not shown: {hidden} {rest}" if hidden else "")
    legend: dict[str, Any] = {
        "loc": "outside lower center",
        "ncols": 3,
        "frameon": False,
        "title_fontsize": 9,
    }
    figure.legend(grid[0].lines, map(plain, models), title=heading, fontsize=9, **legend)
    return figure


def error_picture(
    error: DetectionError, recording: Recording, detections: Mapping[str, Detection], mark: str
) -> Figure:
    """Plot each model's probability and events around an error, above the EEG at its start."""
    name = printable_name(error.entry.id)
    title = (
        f"{error.kind.capitalize()} in {name}, {error.onset_s:.0f} to {error.offset_s:.0f} s{mark}"
    )
    figure = new_figure(title, 11, 8)
    above, below = figure.subplots(2, height_ratios=(1.1, 3))
    span_s = max(error.onset_s - _CONTEXT_S, 0), min(error.offset_s + _CONTEXT_S, recording.end_s)
    tidy(above, "Time (s)", "Seizure probability")
    handles, labels = [], []
    for at, ((model, detection), colour) in enumerate(zip(detections.items(), cycle(COLOURS))):
        for _, trace in by_segment(detection):
            near = trace[slice(*np.searchsorted(trace.time_s, span_s))]
            above.plot(near.time_s, near.probabilities[:, detection.positive], color=colour, lw=1.1)
        if len(detection.trace) and (threshold := detection.decision.threshold):
            above.axhline(threshold, color=colour, linestyle=":", linewidth=0.9)
        bars = [(event.onset_s, event.duration_s) for event in detection.events]
        above.broken_barh(bars, (1.05 + 0.07 * at, 0.05), color=colour)
        handles += above.plot([], [], color=colour)
        labels.append(plain(model, 24))
    shown_s = draw_eeg(below, recording, error.onset_s)
    seizures = [(event.onset_s, event.duration_s) for event in error.entry.events]
    for axes, alpha in ((above, 0.7), (below, 0.35)):
        across = axes.get_xaxis_transform()
        shade = axes.broken_barh(
            seizures, (0, 1), transform=across, color=_SEIZURE_COLOUR, alpha=alpha, zorder=0
        )
    frame = above.axvspan(*shown_s, fill=False, edgecolor="black", linewidth=0.7, zorder=3)
    keys = {
        "threshold": above.plot([], [], ":", color=GREY)[0],
        "event": above.plot([], [], color=GREY, lw=4)[0],
    }
    keys |= {"labelled seizure": shade} if seizures else {}
    keys["shown below"] = frame
    above.set(xlim=span_s, ylim=(-0.02, 1.07 + 0.07 * len(detections)), yticks=(0, 0.5, 1))
    legend: dict[str, Any] = {
        "loc": "lower left",
        "bbox_to_anchor": (0, 1),
        "ncols": 6,
        "frameon": False,
    }
    above.legend([*handles, *keys.values()], [*labels, *keys], fontsize=8, **legend)
    return figure


def _mean(rows: Sequence[Mapping[str, Any]], key: str) -> float:
    return float(np.mean([row[key] or 0 for row in rows]))


def _patient_label(row: Mapping[str, Any], continuous: bool) -> str:
    name = plain(printable_name(row["patient"]), 28)
    if not continuous:
        return name
    seizures = row["seizures"]
    return f"{name} ({seizures}, {format_hours(row['background_hours'])})"
