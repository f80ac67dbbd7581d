"""A comparison in words, and as the tables that the terminal and the report both show."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

from eegops.errors import some
from eegops.evaluation.event_curve import STANDARD_RATES
from eegops.evaluation.measures import (
    DELAY,
    EVENT_SENSITIVITY,
    FALSE_ALARMS,
    Score,
    at_rate,
    label_of,
)
from eegops.evaluation.paired.differences import PairedDifference
from eegops.evaluation.paired.raters import RaterScores

# The measures at a model's own threshold, and what the better model does.
_OWN_DECISION = {
    EVENT_SENSITIVITY: "finds more seizures",
    FALSE_ALARMS: "raises fewer false alarms",
}


@dataclass(frozen=True)
class ModelScores:
    """One model's scores in a comparison.

    Attributes
    ----------
    name : str
        What the comparison calls it.
    run_id : str
        The MLflow run that its predictions come from.
    held_out : str
        Why the recordings are out of sample for it, such as "5 folds by patient".
    metrics : dict of str to float
        Its scores on the shared recordings. `event_sensitivity_at_1`, `_5` and `_24` are read off
        its curve, at that many false alarms a day. The others are at its own threshold. Those
        named `event_*` are means over patients, and `accuracy`, `f1` and `auroc` count windows.
    intervals : dict of str to [float, float]
        The 95% interval of each metric that has one.
    """

    name: str
    run_id: str
    held_out: str
    metrics: dict[str, float]
    intervals: dict[str, list[float]]


@dataclass(frozen=True)
class TextTable:
    title: str
    columns: list[str]
    rows: list[list[str]]


def score_tables(models: Sequence[ModelScores], continuous: bool) -> list[TextTable]:
    """Tabulate the scores, with a row for each model. Tables that no model fills are left out."""
    sections = {
        "Scores of windows, pooled": {k: label_of(k, False) for k in ("accuracy", "f1", "auroc")}
    }
    if continuous:
        sections = {
            "Event sensitivity, mean over patients, read off each curve by false alarms": {
                at_rate(rate): f"at {rate} a day" for rate in STANDARD_RATES
            },
            "Events, at each model's own threshold": {
                key: label_of(key, True) for key in (*_OWN_DECISION, DELAY)
            },
            **sections,
        }
    tables = []
    for title, headings in sections.items():
        if keys := [key for key in headings if any(key in model.metrics for model in models)]:
            rows = [[model.name, *(_cell(model, key) for key in keys)] for model in models]
            tables.append(TextTable(title, ["model", *map(headings.__getitem__, keys)], rows))
    return tables


def rater_tables(raters: Sequence[RaterScores]) -> list[TextTable]:
    """Tabulate each rater's scores above the models', and say where the data tells them apart."""
    rows, keys = [], (*_OWN_DECISION, "event_f1")
    for one in raters:
        truth = f"{some(one.against, 3)}: {one.seizures} seizure(s)"
        for name, metrics in one.metrics.items():
            scores = (Score(k, "", metrics.get(k), one.intervals[name].get(k)) for k in keys)
            own = [d for d in one.differences if d.first == name]
            leads = [f"{d.better} {_OWN_DECISION[d.measure]}" for d in own if d.better]
            rows.append(
                [truth, name, *map(str, scores), "; ".join(leads) or ("cannot tell" if own else "")]
            )
            truth = ""
    columns = ["labels of", "scored", *(label_of(key, True) for key in keys), "paired"]
    title = "Each rater, and the models beside them, against the other raters' labels"
    return [TextTable(title, columns, rows)] if rows else []


def difference_table(differences: Sequence[PairedDifference], continuous: bool) -> TextTable:
    rows = [
        [
            f"{one.first} − {one.second}",
            _measure(one.measure, continuous),
            _amount(one),
            "n/a"
            if one.p_value is None
            else "<0.001"
            if one.p_value < 0.001
            else f"{one.p_value:.3f}",
            one.better or "cannot tell",
        ]
        for one in differences
    ]
    tested = sum(one.p_value is not None for one in differences)
    title = "Differences, paired by patient, with 95% intervals"
    if tested > 1:
        title += f". These and p are corrected for {tested} tests"
    return TextTable(title, ["models", "measure", "difference", "p", "better"], rows)


def conclusions(
    names: Sequence[str], differences: Sequence[PairedDifference], continuous: bool
) -> Iterator[str]:
    """Say which models the data tells apart, and which it cannot."""
    pairs, untold = list(combinations(names, 2)), []
    for pair in pairs:
        better = {
            d.measure: d.better for d in differences if (d.first, d.second) == pair and d.better
        }
        if wins := list(_wins(pair, better, continuous)):
            yield from wins
            continue
        untold.append(" or ".join(pair))
        if better:
            leads = [
                f"{better[key]} {gain}" for key, gain in _OWN_DECISION.items() if key in better
            ]
            yield f"Of {' and '.join(pair)}, at their own thresholds: {', and '.join(leads)}."
    if untold:
        which = f": {'; '.join(untold)}"
        if len(untold) > 2:
            which = ", of any two" if len(untold) == len(pairs) else ", of any other pair"
        yield (
            f"These data cannot tell which is the better detector{which}. That does not show them "
            "to be equal: the intervals say how large a difference may remain."
        )


def _wins(pair: tuple[str, str], better: Mapping[str, str], continuous: bool) -> Iterator[str]:
    """A threshold trades seizures for false alarms, so there it takes a lead in both to win."""
    for winner, loser in (pair, pair[::-1]):
        won = [key for key, name in better.items() if name == winner]
        if fair := [label_of(key, continuous) for key in won if key not in _OWN_DECISION]:
            yield f"{winner} beats {loser} in {', and in '.join(fair)}."
        elif len(won) == len(_OWN_DECISION):
            yield f"{winner} finds more seizures than {loser}, with fewer false alarms."


def _cell(model: ModelScores, key: str) -> str:
    return str(Score(key, "", model.metrics.get(key), model.intervals.get(key)))


def _measure(key: str, continuous: bool) -> str:
    label = label_of(key, continuous).partition(",")[0]
    return f"{label}, own thresholds" if key in _OWN_DECISION else label


def _amount(one: PairedDifference) -> str:
    digits = 1 if one.measure == FALSE_ALARMS else 3
    bounds = "" if one.low is None else f" ({one.low:+.{digits}f} to {one.high:+.{digits}f})"
    return f"{one.value:+.{digits}f}{bounds}"
