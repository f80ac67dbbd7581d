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

if TYPE_CHECKING:
    from eegops.workflows.compare import RankedRun


def evaluate(
    model: Annotated[
        str,
        option(
            "FAMILY|REF",
            "A family to cross-validate; 'ensemble' to cross-validate the ensemble of "
            "the families in the setting 'families'; or a trained model to score, such as "
            "'pretrained', a registered name or a run's id.",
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
    """
    settings = training_settings(overrides, {"train.trials": trials or None, "seed": seed})
    from eegops.parallel import Workers
    from eegops.tracking.references import family_or_reference
    from eegops.tracking.runs import title
    from eegops.training.folds import FoldPlan
    from eegops.workflows import evaluate as workflow
    from eegops.workflows.evaluations.cross_validated import folds_title

    model, plan = family_or_reference(model, settings), FoldPlan(hold_out, folds, bool(trials))
    with Workers(jobs, ray) as workers:
        result = workflow.evaluate(
            model,
            dataset_reference(dataset),
            task_name(task, patient),
            protocol,
            plan,
            settings,
            workers,
        )
    what = f"{result.model}, scored"
    if result.folds:
        what = folds_title(model, len(result.folds), result.hold_out)
    heading = title(what, result.dataset, result.task, result.simulated, result.leaky)
    lines = [*score_lines(heading, result.metrics, result.intervals, result.events), *result.notes]
    if result.leaky:
        lines.append(
            "Leaky: pieces of one recording are in both the training and the test set, so these "
            "scores are inflated."
        )
    return Reply(result, lines)


def score(
    reference: Annotated[
        str,
        positional(
            "TRUE", "The true seizures: an events file, a manifest, or what --dataset takes."
        ),
    ],
    hypothesis: Annotated[
        Path, positional("DETECTED", "What 'eegops detect' wrote: a file or a folder.")
    ],
    allow_missing: Annotated[
        bool,
        flag("--allow-missing", "Count a recording with no events file as one with no detection."),
    ] = False,
    overrides: options.Overrides = None,
) -> Reply:
    """Score detected seizures against true ones, by SzCORE's rules.

    Examples:
        # Score detections against a folder's labels
        eegops score ../new events
    """
    from eegops.evaluation.event_scoring import SCORES
    from eegops.workflows.score import score_files

    scores = score_files(reference, hypothesis, load_settings(overrides), allow_missing)
    # The last is the false-alarm rate, which the note says cannot be given.
    names = SCORES[:-1] if scores.note else SCORES
    overall = [
        ["event", *(with_interval(scores.event[n], scores.intervals.get(n)) for n in names)],
        ["sample", *(with_interval(scores.sample[n], None) for n in names)],
    ]
    lines: list[Line] = [
        f"Recordings: {scores.recordings}. Patients: {len(scores.by_patient)}. "
        f"Background: {scores.background_hours:.2f} h.",
        Table(["scoring (95% interval)", *names], overall),
        *site_lines(vars(scores)),
    ]
    if len(scores.by_patient) > 1:
        counts = ("seizures", "detected", "false_alarms")
        rows = [
            [name, *map(patient.get, counts), *map(patient["event"].get, names)]
            for name, patient in scores.by_patient.items()
        ]
        lines.append(Table(["patient", *counts, *names], rows, "Events by patient"))
    if scores.detection_delay_s is not None:
        lines.append(f"Median detection delay: {scores.detection_delay_s:.1f} s.")
    if scores.note:
        lines.append(scores.note)
    return Reply(scores, lines)


def compare(
    name: options.TaskName = None,
    dataset: options.Datasets = None,
    task: options.Task = None,
    patient: options.Patient = None,
    overrides: options.Overrides = None,
) -> Reply:
    """Rank the runs of a task on validation, beside their held-out scores.

    Examples:
        # The runs of this workspace
        eegops compare
        # Those of one data set and task
        eegops compare recordings-seizure
    """
    from eegops.workflows.compare import compare_runs

    refuse_name_with_flags(name, dataset, task, patient)
    settings = load_settings(overrides)
    runs = compare_runs(dataset_reference(dataset), task_name(task, patient), settings, name)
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
    return Reply(runs, lines)


def _ranking_table(runs: list["RankedRun"]) -> Table:
    from eegops.tracking.runs import short_id

    best = runs[0]
    attribute, ranked_by = ranking_metric(best)
    columns = ["run", "", "model", ranked_by, *headline_scores(best), "seed", "size", "ms"]
    rows = []
    for run in runs:
        scores = [getattr(run, attribute), *headline_scores(run, like=best).values()]
        costs = [f"{run.parameters:,}", f"{run.latency_ms:.1f}"]
        rows.append([short_id(run.run_id), run.rank, run.model, *scores, run.seed, *costs])
    heading = f"{best.registered_name}: data {best.data_sha256[:8]}, split {best.split_sha256[:8]}"
    return Table(columns, rows, heading + simulated_note(best.simulated))
