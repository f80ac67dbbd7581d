"""Plots of scores, of training and of front ends."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from eegops.evaluation.figures import COLOURS, GREY, new_figure, plain, tidy
from eegops.evaluation.measures import Score
from eegops.evaluation.metrics import Floats, confusion, scored_classes
from eegops.evaluation.predictions import Predictions

_RELIABILITY_BINS = 10
_RATES = (0, 1, 2, 5, 10, 24, 50, 100, 300, 1000)
_LEADS = {"under 1": 0, "1–2": 60, "2–5": 120, "5–10": 300, "10–30": 600, "30–60": 1800}


def confusion_matrix(predictions: Predictions, title: str) -> Figure:
    """Plot the counts, shaded by their share of the true class."""
    counts, names = confusion(predictions), [plain(name, 20) for name in predictions.classes]
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    side = max(4.8, 2 + 0.7 * len(names))
    figure = new_figure(title, side + 0.6, side)
    axes = figure.subplots()
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    for (row, column), share in np.ndenumerate(shares):
        text, colour = f"{counts[row, column]:,}\n{share:.1%}", "white" if share > 0.6 else "black"
        axes.text(column, row, text, ha="center", va="center", color=colour)
    crowded = sum(map(len, names)) > 8 * side
    slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if crowded else {}
    axes.set_xticks(range(len(names)), names, **slant)
    axes.set_yticks(range(len(names)), names)
    axes.set(xlabel="Decided class", ylabel="True class")
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    return figure


def roc_curves(predictions: Predictions, title: str) -> Figure:
    """Plot the ROC curve of the positive class or, of more than two, of each against the rest."""
    figure, axes = _unit_square(title, "False positive rate", "Sensitivity")
    labels = []
    for index, colour in zip(scored_classes(predictions), cycle(COLOURS)):
        if 0 < np.sum(predictions.truth == index) < len(predictions):
            labels.append(_plot_roc(axes, predictions.classes[index], predictions, index, colour))
    _legend(axes, labels, "lower right", "A ROC curve needs two classes.")
    return figure


def roc_comparison(curves: Mapping[str, Predictions], title: str) -> Figure:
    """Plot the ROC curve of each model's positive class."""
    figure, axes = _unit_square(title, "False positive rate", "Sensitivity")
    if any(one.probabilities.shape[1] > 2 for one in curves.values()):
        axes.set_title("The seizure class against the rest, not the mean over classes", fontsize=9)
    labels = []
    for (name, predictions), colour in zip(curves.items(), cycle(COLOURS)):
        labels.append(_plot_roc(axes, name, predictions, predictions.positive, colour))
    _legend(axes, labels, "lower right", "No predictions.")
    return figure


def spectra(at_hz: Floats, powers: Mapping[str, Floats], title: str) -> Figure:
    figure = new_figure(title)
    axes = tidy(figure.subplots(), "Frequency (Hz)", "Power (dB)")
    for power, colour in zip(powers.values(), cycle(COLOURS)):
        axes.plot(at_hz[1:-1], 10 * np.log10(power[1:-1]), color=colour)
    _legend(axes, [plain(name) for name in powers], "upper right", "No recordings.")
    return figure


def reliability(curves: Mapping[str, Predictions], title: str) -> Figure:
    """Plot calibration curves over the scored classes. Larger dots hold more windows."""
    figure, axes = _unit_square(title, "Probability given", "Share that was true")
    labels = []
    for (name, predictions), colour in zip(curves.items(), cycle(COLOURS)):
        scored = scored_classes(predictions)
        given = predictions.probabilities[:, scored].ravel()
        true = (predictions.truth[:, None] == scored).ravel()
        bins = np.minimum((given * _RELIABILITY_BINS).astype(int), _RELIABILITY_BINS - 1)
        _, bins, counts = np.unique(bins, return_inverse=True, return_counts=True)
        x, y = np.bincount(bins, given) / counts, np.bincount(bins, true) / counts
        shares = counts / len(given)
        axes.plot(x, y, color=colour)
        axes.scatter(x, y, s=8 + 120 * np.sqrt(shares), color=colour, clip_on=False, zorder=3)
        labels.append(f"{plain(name)} (calibration error {shares @ np.abs(x - y):.3f})")
    _legend(axes, labels, "upper center", "No predictions.")
    if legend := axes.get_legend():
        legend.set_bbox_to_anchor((0.5, -0.13))
    return figure


def learning_curves(history: Mapping[str, Sequence[float]], title: str) -> Figure:
    """Plot `loss`, `val_loss`, `accuracy` and `val_accuracy` by epoch, as far as they are given."""
    figure = new_figure(title, 9, 3.8)
    for axes, name in zip(figure.subplots(1, 2), ("loss", "accuracy"), strict=True):
        tidy(axes, "Epoch", name.capitalize())
        labels = []
        keys = {"training": name, "validation": f"val_{name}"}
        for (set_name, key), colour in zip(keys.items(), cycle(COLOURS)):
            if len(values := history.get(key, ())):
                axes.plot(np.arange(len(values)) + 1, values, ".-", color=colour)
                labels.append(set_name)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        _legend(axes, labels, "best", "Not recorded.")
    return figure


def search_history(values: Sequence[float | None], objective: str, title: str) -> Figure:
    """Plot the `objective` of each trial, which is None if the trial was pruned."""
    figure = new_figure(title)
    axes = tidy(figure.subplots(), "Trial", objective)
    losses, trials = np.array(values, dtype=float), np.arange(len(values))
    done, labels = np.isfinite(losses), []
    if done.any():
        axes.plot(trials[done], losses[done], "o", color=COLOURS[0], zorder=3)
        axes.step(trials, np.fmin.accumulate(losses), where="post", color=COLOURS[1])
        labels += ["finished", "best so far"]
    if not done.all():
        top = np.ones((~done).sum())
        along_top = axes.get_xaxis_transform()
        axes.plot(trials[~done], top, "x", color=GREY, transform=along_top, clip_on=False)
        labels.append("pruned")
    axes.set_xlim(-0.5, max(len(values), 1) - 0.5)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    _legend(axes, labels, "best", "No trials.")
    return figure


def bars(values: Mapping[str, float], xlabel: str, title: str) -> Figure:
    """Plot a bar for each name, with the largest on top."""
    names = sorted(values, key=lambda name: -values[name])
    figure = new_figure(title, 7, max(2.6, 1.3 + 0.19 * len(names)))
    axes = tidy(figure.subplots(), xlabel)
    drawn = axes.barh(range(len(names)), [values[name] for name in names], 0.7, color=COLOURS[0])
    axes.bar_label(drawn, fmt="%.3f", padding=3, fontsize=8)
    axes.set_yticks(range(len(names)), map(plain, names), fontsize=9)
    axes.set(ylim=(max(len(names), 1) - 0.4, -0.6), xmargin=0.12)
    axes.yaxis.grid(False)
    return figure


def false_alarm_timing(offsets_s: Sequence[float], title: str) -> Figure:
    """Plot how long before the next seizure's onset the false alarms began."""
    counts, _ = np.histogram(offsets_s, [*_LEADS.values(), 3600, np.inf])
    figure = new_figure(title)
    axes = tidy(figure.subplots(), "Minutes before the next onset", "False alarms")
    axes.bar_label(axes.bar([*_LEADS, "over 60"][::-1], counts[::-1], color=COLOURS[0]), padding=2)
    axes.set_ylim(0, 1.1 * max(counts.max(), 1))
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.xaxis.grid(False)
    return figure


def scalp_map_grid(
    maps: NDArray[Any], row_names: Sequence[str], band_names: Sequence[str], title: str
) -> Figure:
    """Plot `maps` of shape (rows, bands, size, size). Those of a band share a colour scale."""
    rows, bands = maps.shape[:2]
    figure = new_figure(title, max(1.7 * bands + 0.5, 4), 1.6 * rows + 1.2)
    grid = figure.subplots(rows, bands, squeeze=False)
    for band, column in enumerate(grid.T):
        inside = maps[:, band][maps[:, band] != 0]
        limits = (inside.min(), inside.max()) if inside.size else (0, 1)
        for axes, values in zip(column, maps[:, band], strict=True):
            shown = np.ma.masked_equal(values, 0)
            image = axes.imshow(shown, extent=(-1, 1, -1, 1), clim=limits, cmap="viridis")
            head = axes.add_patch(Circle((0, 0), 1, fill=False, linewidth=1))
            image.set_clip_path(head)
            axes.plot([-0.13, 0, 0.13], [0.99, 1.13, 0.99], color="black", linewidth=1)
            axes.set(xlim=(-1.1, 1.1), ylim=(-1.05, 1.16), xticks=[], yticks=[], frame_on=False)
        column[0].set_title(plain(band_names[band], 20), fontsize=10)
        scale = figure.colorbar(image, ax=column, location="bottom", shrink=0.8, pad=0.01)
        scale.locator = MaxNLocator(3)
        scale.ax.tick_params(labelsize=8)
    for axes, name in zip(grid[:, 0], row_names, strict=True):
        axes.set_ylabel(plain(name, 22), fontsize=9)
    return figure


def event_curves(sets: Mapping[str, Mapping[str, Any]], title: str) -> Figure:
    """Plot seizures found against false alarms a day for each set, with a dot at its decision.

    A set has the `totals` of `score_events`, and a `curve` unless it is of events alone.
    """
    figure = new_figure(title, 6.4, 4.6 + 0.1 * len(sets))
    xlabel, ylabel = "False alarms a day (pooled)", "Seizures found (%, mean over patients)"
    axes, handles, labels = tidy(figure.subplots(), xlabel, ylabel), [], []
    amounts = {name: _amount(events["totals"]) for name, events in sets.items()}
    is_shared = len(set(amounts.values())) == 1
    highest = max(_RATES[-1], *(one["totals"]["false_alarms_per_day"] for one in sets.values()))
    for (name, events), colour in zip(sets.items(), cycle(COLOURS)):
        at = events["totals"]["false_alarms_per_day"], 100 * events["totals"]["sensitivity"]
        handle: Any = axes.scatter(*at, color=colour, zorder=3, clip_on=False)
        if listed := events.get("with_candidates"):
            ring = listed["items_per_day"], 100 * listed["sensitivity"]
            axes.scatter(*ring, facecolor="white", edgecolor=colour, zorder=2.5, clip_on=False)
        if curve := events.get("curve"):
            rates = [point["false_alarms_per_day"] for point in curve]
            found = [100 * point["sensitivity"] for point in curve]
            # Alarms that merge make the count fall again. The curve is read at its highest so far.
            steps = np.maximum.accumulate(rates), np.maximum.accumulate(found)
            (handle,) = axes.step(*steps, where="post", color=colour)
        handles.append(handle)
        labels.append(plain(name) if is_shared else f"{plain(name)}: {amounts[name]}")
    handles.append(axes.scatter([], [], color=GREY))
    labels.append("its own threshold")
    if any(events.get("with_candidates") for events in sets.values()):
        handles.append(axes.scatter([], [], facecolor="white", edgecolor=GREY))
        labels.append("with candidates")
    axes.set_xscale("symlog", linthresh=1, linscale=0.4)
    axes.set_xticks(_RATES, map(str, _RATES))
    axes.set(xlim=(-0.1, highest), ylim=(-2, 102))
    axes.minorticks_off()
    if is_shared:
        axes.set_title(next(iter(amounts.values())), fontsize=9, color="#555555")
    columns = 3 if is_shared else 2
    figure.legend(
        handles, labels, loc="outside lower center", ncols=columns, fontsize=9, frameon=False
    )
    return figure


def score_intervals(scores: Sequence[Score], title: str) -> Figure:
    """Plot each score from 0 to 1 as a dot on its 95% interval."""
    shares = [score for score in scores if score.is_share]
    figure = new_figure(title, 7, 1.4 + 0.28 * len(shares))
    axes = tidy(figure.subplots(), "Score, with its 95% interval")
    for row, score in enumerate(shares):
        if score.interval:
            axes.hlines(row, score.interval[0], score.interval[1], COLOURS[0])
        axes.plot(score.value or 0, row, "o", color=COLOURS[0])
    axes.set_yticks(range(len(shares)), [score.label for score in shares], fontsize=9)
    axes.set(xlim=(-0.02, 1.02), ylim=(max(len(shares), 1) - 0.5, -0.5))
    return figure


def _amount(totals: Mapping[str, Any]) -> str:
    return f"{totals['seizures']} seizures, {totals['hours']:.1f} h of background"


def _plot_roc(axes: Axes, name: str, predictions: Predictions, index: int, colour: str) -> str:
    """Plot the ROC curve of the class `index` against the rest, and return its label."""
    positive = predictions.truth == index
    _, level = np.unique(-predictions.probabilities[:, index], return_inverse=True)
    false, true = (np.r_[0, np.cumsum(np.bincount(level, kind))] for kind in (~positive, positive))
    false, true = false / false[-1], true / true[-1]
    axes.plot(false, true, color=colour)
    return f"{plain(name)} (AUROC {np.trapezoid(true, false):.3f})"


def _unit_square(title: str, xlabel: str, ylabel: str) -> tuple[Figure, Axes]:
    figure = new_figure(title, 5.4, 5.2)
    axes = tidy(figure.subplots(), xlabel, ylabel)
    axes.annotate("", (0, 0), (1, 1), arrowprops={"arrowstyle": "-", "color": GREY, "ls": ":"})
    axes.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02), aspect="equal")
    return figure, axes


def _legend(axes: Axes, labels: Sequence[str], place: Any, if_empty: str) -> None:
    if labels:
        # Given apart from the lines, a label that starts with an underscore is still shown.
        axes.legend(axes.lines, labels, loc=place, fontsize=9, edgecolor="none")
    else:
        axes.text(0.5, 0.5, if_empty, ha="center", color=GREY, transform=axes.transAxes)
