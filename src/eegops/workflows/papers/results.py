"""What a reproduction finds: rows of figures, in per cent, beside plots and notes."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from eegops.evaluation.intervals import intervals, paired_difference
from eegops.evaluation.metrics import measure
from eegops.evaluation.predictions import Predictions


@dataclass(frozen=True)
class Figure:
    """A score and its 95% interval, which is missing if there is one group."""

    value: float
    low: float | None = None
    high: float | None = None

    def __str__(self) -> str:
        bounds = "" if self.low is None else f" ({self.low:.1f} to {self.high:.1f})"
        return f"{self.value:.1f}{bounds}"


@dataclass(frozen=True)
class ResultRow:
    """`paper_protocol` and `held_out` are ours. `gap` is the first less the second, paired."""

    table: str
    case: str
    measure: str
    paper: float | None
    paper_protocol: Figure | None
    held_out: Figure | None
    gap: Figure | None
    leaky: bool
    simulated: bool = False
    note: str = ""


@dataclass
class PaperResults:
    """`plots` are Matplotlib figures by caption, and `tables` further lists of rows."""

    rows: list[ResultRow] = field(default_factory=list)
    plots: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, list[dict[str, Any]]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def compare(
    table: str,
    case: str,
    name: str,
    paper: float | None,
    theirs: Predictions,
    held_out: Predictions,
    *,
    leaky: bool,
    simulated: bool = False,
    note: str = "",
) -> ResultRow:
    """The row of the measure `name`. `leaky` says whether the paper's protocol is."""
    gap = None if theirs is held_out else gain(theirs, held_out, name)
    first, second = figure(theirs, name), figure(held_out, name)
    return ResultRow(table, case, name, paper, first, second, gap, leaky, simulated, note)


def compare_change(
    table: str,
    case: str,
    name: str,
    paper: float | None,
    changed: Sequence[Predictions],
    usual: Sequence[Predictions],
    simulated: bool = False,
) -> ResultRow:
    """The row of a change to the method. Each pair has the leaky protocol, then groups held out."""
    leaky, held_out = (gain(*pair, name) for pair in zip(changed, usual, strict=True))
    note = f"The change gains {leaky} where leaky, and {held_out} held out, paired."
    return compare(table, case, name, paper, *changed, leaky=True, simulated=simulated, note=note)


def gain(first: Predictions, second: Predictions, name: str) -> Figure:
    difference = paired_difference(first, second, name)
    return Figure(100 * difference.value, 100 * difference.low, 100 * difference.high)


def figure(predictions: Predictions, name: str) -> Figure:
    bounds = intervals(predictions).get(name, ())
    return Figure(100 * measure(predictions)[name], *(100 * bound for bound in bounds))
