"""What every result with scores offers a notebook: a short repr, a table and a plot."""

from typing import TYPE_CHECKING, Any

from eegops.evaluation.measures import EVENT_SENSITIVITY, FALSE_ALARMS, Score

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_HEADLINES = ((EVENT_SENSITIVITY, FALSE_ALARMS), ("accuracy", "f1"))


class ScoreViews:
    """A base for results, which give their `_title`, `_scores` and `_events`."""

    def _title(self) -> str:
        raise NotImplementedError

    def _scores(self) -> list[Score]:
        raise NotImplementedError

    def _events(self) -> dict[str, Any] | None:
        raise NotImplementedError

    def __repr__(self) -> str:
        keys = _HEADLINES[0] if self._events() else _HEADLINES[1]
        shown = [f"{one.label}: {one}" for one in self._scores() if one.key in keys]
        return f"<{' | '.join([type(self).__name__, self._title(), *shown])}>"

    def to_dataframe(self) -> "DataFrame":
        """Tabulate the scores, those of events first.

        Returns
        -------
        pandas.DataFrame
            A row for each score, indexed by its key: `measure` in words, `value`, and the `low`
            and `high` ends of its 95% interval.
        """
        from pandas import DataFrame

        rows = {s.key: [s.label, s.value, *(s.interval or (None, None))] for s in self._scores()}
        table = DataFrame.from_dict(rows, "index", columns=["measure", "value", "low", "high"])
        return table.astype(dict.fromkeys(("value", "low", "high"), float))

    def plot(self) -> "Figure":
        """Plot seizures found against false alarms a day or, with no such curve, the scores.

        Returns
        -------
        matplotlib.figure.Figure
            The picture, which a notebook shows and `savefig` saves.
        """
        from eegops.evaluation import plots

        events = self._events()
        if events and events.get("curve"):
            return plots.event_curves({"held out": events}, self._title())
        return plots.score_intervals(self._scores(), self._title())
