"""The plot of seizures found against false alarms a day."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

from matplotlib.figure import Figure

from eegops.evaluation.figures import COLOURS, new_figure, plain, tidy

_RATES = (0, 1, 2, 5, 10, 24, 50, 100, 300, 1000)


def event_curves(sides: Mapping[str, Mapping[str, Any]], title: str) -> Figure:
    """A line for the `curve` of each set of event scores, and a dot where its decision lies."""
    figure = new_figure(title)
    axes = tidy(figure.subplots(), "False alarms a day", "Seizures found (%, mean over patients)")
    for (name, events), colour in zip(sides.items(), cycle(COLOURS)):
        rates = [point["false_alarms_per_day"] for point in events["curve"]]
        found = [100 * point["sensitivity"] for point in events["curve"]]
        own = events["totals"]
        label = f"{plain(name)}: {own['seizures']} seizures, {own['hours']:.1f} h"
        axes.step(rates, found, where="post", color=colour, label=label)
        at = own["false_alarms_per_day"], 100 * own["sensitivity"]
        axes.scatter(*at, color=colour, zorder=3, clip_on=False)
    axes.scatter([], [], color="black", label="the decision in use")
    axes.set_xscale("symlog", linthresh=1, linscale=0.4)
    axes.set_xticks(_RATES, map(str, _RATES))
    axes.set(xlim=(-0.1, _RATES[-1]), ylim=(-2, 102))
    axes.minorticks_off()
    axes.legend(loc="lower right", fontsize=9, edgecolor="none")
    return figure
