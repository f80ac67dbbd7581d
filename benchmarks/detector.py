"""The scalp detector's figures, on people and on sites that it has not seen.

    cd pipelines/pretrained
    PYTHONPATH=../.. python -m benchmarks.detector patient --seeds 1 2
    PYTHONPATH=../.. python -m benchmarks.detector site --seeds 1

It takes that folder's settings. A seed sets both the folds and the weights, and each fold chooses
its decision on validation groups of its own. Finished folds are kept, so it resumes.
`--threshold` judges the same answers at one threshold, such as the shipped model's.
"""

import argparse
import statistics

import numpy as np

import eegops
from eegops.evaluation.event_scoring import score_events
from eegops.evaluation.plots import event_curves
from eegops.evaluation.scored_set import ScoredSet
from eegops.evaluation.scoring import event_summary
from eegops.evaluation.tables import site_rows
from eegops.inference.events import min_event_steps
from eegops.inference.manifest import Decision
from eegops.models.families import get_family
from eegops.parallel import Workers
from eegops.settings import load_settings
from eegops.training.cross_validation import cross_validate
from eegops.training.folds import FoldPlan, make_folds
from eegops.training.problem import Problem, open_task
from eegops.training.provenance import make_provenance
from eegops.training.suitability import choose_preparation

WHOLE_SEIZURES, ONSETS, SIENA = ("chbmit-18ch", "siena-17ch"), "chbmit-2ch-continuous", "siena-17ch"
CLEAR_OF_ONSET_S = 15


def held_out(hold_out, folds, seed, overrides, workers):
    settings = load_settings([*overrides, f"seed={seed}", f"split.seed={seed}"])
    family, task = get_family("scalpnet"), open_task(settings, None, None)
    preparation = choose_preparation(family, task, settings)
    splits = make_folds(FoldPlan(hold_out, folds), task, settings.split)
    problems = [Problem(family, task, preparation, split, settings) for split in splits]
    origins = [make_provenance(task, split, settings, [], []) for split in splits]
    return ScoredSet.pool(cross_validate(problems, origins, workers, resume=True))


def controls(scored):
    """Whether each stretch of background from a database of seizures raised an alarm."""
    for entry, detection in scored.items():
        if entry.site == SIENA and not entry.events:
            yield bool(detection.events)
        elif entry.site == ONSETS and (end_s := entry.events[0].onset_s - CLEAR_OF_ONSET_S) > 0:
            yield any(event.onset_s < end_s for event in detection.events)


def live_delays_s(scored, stream_delay_s):
    """From each onset to the moment when a stream would raise an alarm that lasts beyond it."""
    for entry, detection in scored.where(lambda entry: entry.site == ONSETS).items():
        onset_s, time_s = entry.events[0].onset_s, detection.trace.time_s
        if event := next((e for e in detection.events if e.offset_s > onset_s), None):
            row = (
                np.searchsorted(time_s, event.onset_s) + min_event_steps(detection.decision, 1) - 1
            )
            yield max(time_s[row] + stream_delay_s - onset_s, 0)


def figures(scored, stream_delay_s):
    seizure_sites = {entry.site for entry in scored.task.entries if entry.events}
    whole = score_events(scored.where(lambda e: e.site in WHOLE_SEIZURES).event_pairs)
    free = score_events(scored.where(lambda e: e.site not in seizure_sites).event_pairs)["totals"]
    alarmed, delays_s = list(controls(scored)), list(live_delays_s(scored, stream_delay_s))
    return {
        "seizures found, mean over patients (%)": 100 * whole["totals"]["sensitivity"],
        "of Siena's alone (%)": 100 * whole["by_site"][SIENA]["sensitivity"],
        "false alarms a day, all background": score_events(scored.event_pairs)["totals"][
            "false_alarms_per_day"
        ],
        "false alarms a day, seizure-free sites": free["false_alarms_per_day"],
        f"control stretches with an alarm, of {len(alarmed)}": sum(alarmed),
        "onsets with a live alarm": len(delays_s),
        "their median delay (s)": statistics.median(delays_s or [np.nan]),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("hold_out", choices=("patient", "site"))
    parser.add_argument("--seeds", type=int, nargs="+", default=[1])
    parser.add_argument("--folds", type=int)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--set", action="append", default=[])
    parser.add_argument("--threshold", type=float)
    parser.add_argument("--picture", help="Where to draw the curves.")
    given, rows, curves = parser.parse_args(), [], {}
    with Workers(given.jobs) as workers:
        runs = {
            s: held_out(given.hold_out, given.folds, s, given.set, workers) for s in given.seeds
        }
    if given.threshold:
        decision = Decision(threshold=given.threshold)  # the answers are smoothed already
        runs = {seed: scored.with_decision(decision) for seed, scored in runs.items()}
    for seed, scored in runs.items():
        channels = scored.where(lambda e: e.site == ONSETS).entries[0].open().channels
        rows.append(figures(scored, eegops.load("pretrained").stream(channels).delay_s))
        curves[f"seed {seed}"] = event_summary(scored)
        print(f"Seed {seed}", *map(" | ".join, site_rows(curves[f"seed {seed}"])), sep="\n")
    for name in rows[0]:
        values = [row[name] for row in rows]
        print(f"{name:45} {np.mean(values):5.1f}  ({', '.join(f'{v:.1f}' for v in values)})")
    if given.picture:
        event_curves(curves, f"scalpnet on every folder, {given.hold_out}s held out").savefig(
            given.picture
        )


if __name__ == "__main__":
    main()
