"""The tables of a comparison, as rows for a CSV file or a data frame, and as LaTeX."""

from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from eegops.datasets.dataset import Entry
from eegops.evaluation.error_list import DetectionError, seizure_code
from eegops.evaluation.event_scoring import event_outcomes
from eegops.evaluation.metrics import by_group
from eegops.evaluation.paired.differences import SHORT_MEASURES, PairedScores
from eegops.evaluation.paired.raters import RaterScores
from eegops.evaluation.scored_set import ScoredSet, event_pair
from eegops.files import printable_name

Row = dict[str, Any]

ERROR_COLUMNS = (
    *("kind", "file", "patient", "site", "onset_s", "duration_s", "label"),
    *("peak_probability", "detected_by", "wrong_for"),
)
_LENGTH_BOUNDS_S = (10, 30, 60, 120)
_LENGTHS = ("under 10 s", "10 to 30 s", "30 to 60 s", "1 to 2 min", "2 min or more")
_LATEX_SIGNS = {sign: f"\\{sign}" for sign in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After a row's end, LaTeX would take these as its options.
    "[": "{[}",
    "*": "{*}",
    "\n": " ",
}


class _Case(NamedTuple):
    """A seizure, or a window of a short recording: something that a model can get wrong."""

    entry: Entry
    duration_s: float
    label: str


def error_rows(errors: Sequence[DetectionError], models: Sequence[str]) -> list[Row]:
    rows = []
    for error in errors:
        entry, peak = error.entry, error.peak_probability
        place = printable_name(str(entry.path)), entry.group, entry.site
        times_s = round(error.onset_s, 2), round(error.duration_s, 2)
        names = "; ".join(error.detected_by), "; ".join(error.wrong_for)
        cells = error.kind, *place, *times_s, error.label, _rounded(peak), *names
        peaks = {f"peak_probability:{name}": _rounded(error.peaks.get(name)) for name in models}
        rows.append(dict(zip(ERROR_COLUMNS, cells, strict=True)) | peaks)
    return rows


def patient_rows(sets: Mapping[str, ScoredSet], scores: PairedScores) -> list[Row]:
    """Give a row for each patient and model, at the model's own threshold."""
    rows = []
    for name, scored in sets.items():
        sites = defaultdict(set)
        for entry in scored.entries:
            sites[entry.group].add(entry.site)
        for patient, values in _by_patient(scored, scores, name):
            site = "; ".join(sorted(sites[patient]))
            rows.append({"patient": patient, "site": site, "model": name, **values})
    return sorted(rows, key=lambda row: row["patient"])


def _by_patient(scored: ScoredSet, scores: PairedScores, name: str) -> Iterator[tuple[str, Row]]:
    if not (events := scores.models[name].events):
        for patient, own in by_group(scored.predictions).items():
            yield patient, {"windows": own["units"], **{m: own.get(m) for m in SHORT_MEASURES}}
        return
    for (patient, own), days in zip(
        events["by_patient"].items(), scores.days.tolist(), strict=True
    ):
        yield (
            patient,
            {
                **{key: own[key] for key in ("seizures", "detected")},
                "event_sensitivity": own["event"]["sensitivity"],
                "false_alarms": own["false_alarms"],
                "background_hours": round(24 * days, 3),
                "detection_delay_s": own["detection_delay_s"],
            },
        )


def breakdown_rows(sets: Mapping[str, ScoredSet], errors: Sequence[DetectionError]) -> list[Row]:
    """Count each model's errors by patient and site, and its misses by seizure length and type.

    `cases` counts the seizures or, of short recordings, the windows. With more than two classes,
    `wrong_class` counts the errors that involve no seizure.
    """
    scored = next(iter(sets.values()))
    keys: dict[str, Callable[[_Case], str]] = {
        "patient": lambda case: case.entry.group,
        "site": lambda case: case.entry.site,
        "seizure length": lambda case: _LENGTHS[bisect_right(_LENGTH_BOUNDS_S, case.duration_s)],
        "seizure type": lambda case: case.label,
    }
    if not (continuous := scored.task.dataset.continuous):
        keys = {"patient": keys["patient"], "site": keys["site"], "class": keys["seizure type"]}
    cases, rows = list(_cases(scored)), []
    for by, key in keys.items():
        has_alarms = not (continuous and by.startswith("seizure"))
        totals, counts = Counter(map(key, cases)), Counter[tuple[str, str, str]]()
        if has_alarms and continuous:
            totals.update({key(_Case(entry, 0, "")): 0 for entry in scored.entries})
        for error in errors:
            value = key(_Case(error.entry, error.duration_s, error.label))
            counts.update((value, name, error.kind_for(name)) for name in error.wrong_for)
        for value in (
            [v for v in _LENGTHS if v in totals] if by == "seizure length" else sorted(totals)
        ):
            for name in sets:
                row: Row = {"by": by, "value": value, "model": name, "cases": totals[value]}
                row["missed"] = counts[value, name, "missed seizure"]
                row["false_alarms"] = counts[value, name, "false alarm"] if has_alarms else None
                if len(scored.task.classes) > 2:
                    row["wrong_class"] = counts[value, name, "wrong class"]
                rows.append(row)
    return rows


def _cases(scored: ScoredSet) -> Iterator[_Case]:
    task = scored.task
    for entry, detection in scored.items():
        if entry.label is not None:
            label = task.classes[task.class_of[entry.label]]
            yield from [_Case(entry, task.step_s, label)] * len(detection.trace)
        elif entry.events:
            for span in event_outcomes(event_pair(entry, detection.segments, ())).missed:
                yield _Case(entry, span[1] - span[0], seizure_code(entry, span))


def latex_table(rows: Sequence[Sequence[str]], caption: str, notes: Sequence[str] = ()) -> str:
    """Typeset rows of text, of which the first is the heading, for the package booktabs."""
    heading, *body = (" & ".join(map(_latex, row)) + r" \\" for row in rows)
    return "\n".join(
        [
            r"% Needs \usepackage{booktabs}.",
            r"\begin{table}",
            r"\centering\small",
            rf"\caption{{{_latex(caption)}}}",
            rf"\begin{{tabular}}{{l{'r' * (len(rows[0]) - 1)}}}",
            *(r"\toprule", heading, r"\midrule", *body, r"\bottomrule"),
            r"\end{tabular}",
            *(rf"\par{{\footnotesize\raggedright {_latex(note)}\par}}" for note in notes),
            "\\end{table}\n",
        ]
    )


def _latex(text: str) -> str:
    return text.translate(str.maketrans(_LATEX_SIGNS))


def _rounded(probability: float | None) -> float | None:
    return None if probability is None else round(probability, 4)


def rater_rows(raters: Iterable[RaterScores]) -> list[Row]:
    """Give a row for each rater, and one for each model on the same labels."""
    rows = []
    for one in raters:
        for name, metrics in one.metrics.items():
            row: Row = {"rater": one.rater, "against": "; ".join(one.against), "scored": name}
            row |= {"recordings": one.recordings, "seizures": one.seizures, **metrics}
            for key, (low, high) in one.intervals[name].items():
                row |= {f"{key}_low": low, f"{key}_high": high}
            row |= {f"{d.measure}_p_value": d.p_value for d in one.differences if d.first == name}
            rows.append(row)
    return rows
