"""The look that every plot shares. Nothing here touches pyplot or matplotlib's settings."""

import base64
import io
import textwrap

from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
GREY = "#8a8a8a"

_CHARACTERS_AN_INCH = 10


class _NotebookFigure(Figure):
    """A notebook shows a plain `Figure` only once pyplot has been imported."""

    def _repr_png_(self) -> bytes:
        return figure_bytes(self, "png")


def figure_bytes(figure: Figure, file_format: str) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=file_format)
    return buffer.getvalue()


def data_url(figure: Figure, file_format: str = "png") -> str:
    """Encode a figure as PNG or SVG, for a page that stands alone."""
    media_type = {"png": "image/png", "svg": "image/svg+xml"}[file_format]
    return (
        f"data:{media_type};base64,{base64.b64encode(figure_bytes(figure, file_format)).decode()}"
    )


def new_figure(title: str, width: float = 6.4, height: float = 4.4) -> Figure:
    figure = _NotebookFigure(figsize=(width, height), dpi=120, layout="constrained")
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
