"""The look that every plot shares. Nothing here touches pyplot or matplotlib's settings."""

import textwrap

from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
GREY = "#8a8a8a"

_CHARACTERS_AN_INCH = 10


def new_figure(title: str, width: float = 6.4, height: float = 4.4) -> Figure:
    figure = Figure(figsize=(width, height), dpi=120, layout="constrained")
    lines = textwrap.wrap(title, int(width * _CHARACTERS_AN_INCH), max_lines=3)
    figure.suptitle(plain("\n".join(lines), longest=None), fontsize=11)
    return figure


def tidy(axes: Axes, xlabel: str = "", ylabel: str = "") -> Axes:
    """Label the axes, and give them the shared grid and spines."""
    axes.set(xlabel=plain(xlabel, None), ylabel=plain(ylabel, None), axisbelow=True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#ebebeb")
    return axes


def plain(text: str, longest: int | None = 48) -> str:
    """Shorten text, and escape the dollar signs that Matplotlib would take for mathtext."""
    if longest and len(text) > longest:
        text = text[: longest - 1] + "…"
    return text.replace("$", r"\$")
