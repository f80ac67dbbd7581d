"""Commands that score models and compare them: `evaluate`, `score` and `compare`."""

from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from eegops.cli import options
from eegops.cli.options import (
    dataset_reference,
    flag,
    load_settings,
    option,
    positional,
    refuse_name_with_flags,
    task_name,
    training_settings,
)
from eegops.cli.output import Line, Reply, Table, simulated_note
from eegops.cli.scores import (
    headline_scores,
    ranking_metric,
    score_lines,
    site_lines,
    with_interval,
)
from eegops.errors import EegopsError

if TYPE_CHECKING:
    from eegops.evaluation.paired.comparison import Comparison
    from eegops.workflows.compare import RankedRun

ComparisonReport = Annotated[
    Path | None, option("DIR", "Write the comparison here: a page, tables, errors and figures.")
]


def evaluate(
    model: Annotated[
        list[str],
        option(
            "FAMILY|REF",
            "A family to cross-validate, by name or as FILE.py:CLASS; 'ensemble' for that of "
            "the setting 'families'; or a trained model to score, such as 'pretrained', a "
            "registered name or a run's id. Repeat it to compare several on the same folds.",
        ),
    ],
    dataset: options.Datasets = None,
    task: options.Task = None,
    patient: options.Patient = None,
    protocol: Annotated[
        str,
        option(
            "grouped|paper",
            "'grouped' holds out whole patients or recordings. 'paper' splits as the "
            "family's paper did, which may leak.",
        ),
    ] = "grouped",
    hold_out: Annotated[str, option("patient|site", "What each fold has never seen.")] = "patient",
    folds: Annotated[
        int | None, option("N", "The number of folds.", default="5, or one a site")
    ] = None,
    trials: Annotated[
        int | None, option("N", "Tuning trials inside each fold.", default="no tuning")
    ] = None,
    seed: options.Seed = None,
    report: ComparisonReport = None,
    jobs: options.Jobs = 1,
    ray: options.RayAddress = None,
    overrides: options.Overrides = None,
) -> Reply:
    """Cross-validate a model family, or score a trained model on new recordings.

    Examples:
        # Cross-validate a family by patient
        eegops evaluate --model ictalnet --dataset ../recordings
        # Cross-validate the ensemble of two families
        eegops evaluate --model ensemble --set 'families=[p1dcnn, ictalnet]'
        # Score a trained model on new recordings
        eegops evaluate --model pretrained --dataset ../new
        # Compare two families on the same folds
        eegops evaluate --model scalpnet --model ictalnet --dataset ../recordings
    """
    settings = training_settings(overrides, {"train.trials": trials or None, "seed": seed})
    from eegops.evaluation.paired.report import require_report_folder
    from eegops.parallel import Workers
    from eegops.tracking.references import family_or_reference
    from eegops.tracking.runs import short_id, title
    from eegops.training.folds import FoldPlan
    from eegops.workflows import evaluate as workflow
    from eegops.workflows.compare import compare_predictions
    from eegops.workflows.evaluations.cross_validated import folds_title

    if report:
        require_report_folder(report)
    models = [family_or_reference(one, settings) for one in model]
    plan = FoldPlan(hold_out, folds, bool(trials))
    with Workers(jobs, ray) as workers:
        how = (
            dataset_reference(dataset),
            task_name(task, patient),
            protocol,
            plan,
            settings,
            workers,
        )
        if len(models) > 1:
            return _comparison_reply(workflow.evaluate_and_compare(models, *how), report)
        result = workflow.evaluate(models[0], *how)
    what = f"{result.model}, scored"
    if result.folds:
        what = folds_title(result.model, len(result.folds), result.hold_out)
    heading = title(what, result.dataset, result.task, result.simulated, result.leaky)
    lines = [*score_lines(heading, result.metrics, result.intervals, result.events), *result.notes]
    if result.leaky:
        lines.append(
            "Leaky: pieces of one recording are in both the training and the test set, so these "
            "scores are inflated."
        )
    if report:
        lines.append(
            f"Report: {compare_predictions([result.run_id], settings).save_report(report)}"
        )
    elif not result.leaky:
        lines.append(f"Its errors: eegops compare {short_id(result.run_id)} --report DIR")
    return Reply(result, lines)


def score(
    reference: Annotated[
        str,
        positional(
            "TRUE", "The true seizures: an events file, a manifest, or what --dataset takes."
        ),
    ],
    hypothesis: Annotated[
        Path,
        positional(
            "DETECTED", "A file or a folder of events, from 'eegops detect' or any detector."
        ),
    ],
    allow_missing: Annotated[
        bool,
        flag("--allow-missing", "Count a recording with no events file as one with no detection."),
    ] = False,
    name: Annotated[
        str | None, option("NAME", "Log the events as a run of this name, for 'eegops compare'.")
    ] = None,
    overrides: options.Overrides = None,
) -> Reply:
    """Score detected seizures against true ones, by SzCORE's rules.

    Examples:
        # Score detections against a folder's labels
        eegops score ../new events
        # Make a run of another detector's events
        eegops score ../new ../vendor-events --name vendor
    """
    from eegops.workflows.score import score_files

    scores = score_files(reference, hypothesis, load_settings(overrides), allow_missing, name)
    headings = {"sensitivity": "sensitivity", "precision": "precision", "f1": "F1"}
    if not scores.note:
        headings["false_alarms_per_day"] = "false alarms per recorded day"
    overall = [
        ["events", *(with_interval(scores.event[n], scores.intervals.get(n)) for n in headings)],
        ["seconds", *(with_interval(scores.sample[n], None) for n in headings)],
    ]
    lines: list[Line] = [
        f"Recordings: {scores.recordings}{simulated_note(scores.simulated)}. Patients: "
        f"{len(scores.by_patient)}. Time outside seizures: {scores.background_hours:.2f} h.",
        Table(
            ["counting", *headings.values()],
            overall,
            "SzCORE's scores, each the mean over patients (95% interval)",
        ),
        *site_lines(vars(scores)),
    ]
    if len(scores.by_patient) > 1:
        counts = {"seizures": "seizures", "detected": "found", "false_alarms": "false alarms"}
        rows = [
            [patient, *map(own.get, counts), *map(own["event"].get, headings)]
            for patient, own in scores.by_patient.items()
        ]
        lines.append(
            Table(["patient", *counts.values(), *headings.values()], rows, "Events by patient")
        )
    if scores.detection_delay_s is not None:
        lines.append(f"Median detection delay: {scores.detection_delay_s:.1f} s.")
    if scores.note:
        lines.append(scores.note)
    if scores.run_id:
        lines.append(f"Next:  eegops compare {scores.run_id[:8]} OTHER_RUN")
    return Reply(scores, lines)


def compare(
    names: Annotated[
        list[str] | None,
        positional(
            "RUN...",
            "Runs to compare: by id, by a name that a comparison shows, or as registered models. "
            "One alone, with no --report, names the data set and task whose runs to rank.",
        ),
    ] = None,
    report: ComparisonReport = None,
    dataset: options.Datasets = None,
    task: options.Task = None,
    patient: options.Patient = None,
    overrides: options.Overrides = None,
) -> Reply:
    """Compare runs patient by patient, or rank the runs of a task on validation.

    Examples:
        # The runs of this workspace
        eegops compare
        # Those of one data set and task
        eegops compare recordings-seizure
        # Two runs, with a report of their errors
        eegops compare 1f3a9c2e vendor --report reports/comparison
    """
    from eegops.evaluation.paired.report import require_report_folder
    from eegops.workflows.compare import compare_predictions, rank_runs

    name = names[0] if names else None
    refuse_name_with_flags(name, dataset, task, patient)
    settings = load_settings(overrides)
    if report and not names:
        raise EegopsError("--report is of the runs that you name. 'eegops compare' lists them.")
    if report:
        require_report_folder(report)
    if names and (report or len(names) > 1):
        return _comparison_reply(compare_predictions(names, settings), report)
    runs = rank_runs(dataset_reference(dataset), task_name(task, patient), settings, name)
    lines: list[Line] = []
    for _, peers in groupby(runs, lambda run: (run.data_sha256, run.split_sha256)):
        if lines:
            lines.append("These runs were scored on other data, so they are not ranked with those.")
        lines.append(_ranking_table(list(peers)))
    lines.append("In brackets: 95% intervals. Size is in parameters; ms is for one decision.")
    if any(run.validation_curve_score is not None for run in runs):
        lines.append(
            "The curve score is the share of seizures found, averaged over rates of false alarms "
            "from a fifth of train.false_alarms_per_day to five times it."
        )
    if any("event_sensitivity" in run.metrics for run in runs):
        lines.append("Test seizures found is the mean over patients. False alarms are pooled.")
    return Reply(runs, lines)


def _comparison_reply(comparison: "Comparison", report: Path | None) -> Reply:
    from eegops.evaluation.paired.summary import difference_table, rater_tables, score_tables
    from eegops.tracking.runs import short_id

    page = comparison.save_report(report) if report else None
    tables = score_tables(comparison.models, comparison.continuous) + rater_tables(
        comparison.raters
    )
    runs = [[model.name, short_id(model.run_id), model.held_out] for model in comparison.models]
    lines: list[Line] = [f"{comparison.description}.", Table(["model", "run", "scored on"], runs)]
    lines += [Table(table.columns, table.rows, table.title) for table in tables]
    if comparison.differences:
        table = difference_table(comparison.differences, comparison.continuous)
        lines.append(Table(table.columns, table.rows, table.title, keys=2))
    lines += [*comparison.notes, "", *comparison.conclusions]
    if page:
        lines.append(f"Report: {page}")
    value = {key: item for key, item in vars(comparison).items() if not key.startswith("_")}
    return Reply(value | {"report": page}, lines)


def _ranking_table(runs: list["RankedRun"]) -> Table:
    from eegops.tracking.runs import short_id

    best = runs[0]
    attribute, ranked_by = ranking_metric(best)
    columns = ["run", "rank", "model", ranked_by, *headline_scores(best), "seed", "size", "ms"]
    rows = []
    for run in runs:
        scores = [getattr(run, attribute), *headline_scores(run, like=best).values()]
        costs = [f"{run.parameters:,}", f"{run.latency_ms:.1f}"]
        rows.append([short_id(run.run_id), run.rank, run.model, *scores, run.seed, *costs])
    heading = f"{best.registered_name}: data {best.data_sha256[:8]}, split {best.split_sha256[:8]}"
    return Table(columns, rows, heading + simulated_note(best.simulated))
