"""The scalp detector's figures, on people and on sites that it has not seen.

    cd pipelines/pretrained
    PYTHONPATH=../.. python -m benchmarks.detector patient --seeds 5 6 7 8
    PYTHONPATH=../.. python -m benchmarks.detector site --seeds 5

It takes that folder's settings. Each fold chooses its decision on validation groups of its own.
The same predictions are then scored at the shipped decision, and along their pooled curve.
"""

import argparse
import statistics

import numpy as np

import eegops
from benchmarks.calibrating import one_seizure_figures
from benchmarks.held_out import ONSETS, SIENA, WHOLE_SEIZURES, held_out_models
from benchmarks.robustness import altered_peaks, extents, spliced_seizures
from eegops.evaluation.event_curve import event_curve
from eegops.evaluation.event_scoring import score_events
from eegops.evaluation.plots import event_curves
from eegops.evaluation.scored_set import ScoredSet
from eegops.evaluation.scoring import event_summary, scores_with_candidates
from eegops.evaluation.tables import site_rows
from eegops.models.families import get_family
from eegops.parallel import Workers

CLEAR_OF_ONSET_S = 15
FALSE_ALARMS, ITEMS = 5, 48
AS_IT_IS = "as it is"


def whole_seizures(scored):
    return scored.where(lambda entry: entry.site in WHOLE_SEIZURES)


def controls(scored):
    """Whether each stretch of background from a database of seizures raised an alarm."""
    for entry, detection in scored.items():
        if entry.site == SIENA and not entry.events:
            yield bool(detection.events)
        elif entry.site == ONSETS and (end_s := entry.events[0].onset_s - CLEAR_OF_ONSET_S) > 0:
            yield bool((alarm_times_s(detection) < end_s).any())


def alarm_times_s(detection):
    return detection.trace.time_s[detection.probability >= detection.decision.threshold]


def live_delays_s(scored):
    """From each onset to the moment when a stream would first be over the threshold in it."""
    for entry, detection in scored.where(lambda entry: entry.site == ONSETS).items():
        onset_s, times_s = entry.events[0].onset_s, alarm_times_s(detection)
        if len(times_s := times_s[times_s >= onset_s]):
            stream = eegops.load("pretrained").stream(entry.open().channels)
            yield times_s[0] + stream.delay_s - onset_s


def at_a_decision(scored):
    seizure_sites = {entry.site for entry in scored.task.entries if entry.events}
    whole = score_events(whole_seizures(scored).event_pairs)
    free = score_events(scored.where(lambda e: e.site not in seizure_sites).event_pairs)["totals"]
    alarmed, delays_s = list(controls(scored)), list(live_delays_s(scored))
    listed = scores_with_candidates(whole_seizures(scored))
    rate = "false_alarms_per_day"
    return {
        "seizures found, mean over patients (%)": 100 * whole["totals"]["sensitivity"],
        "of Siena's alone (%)": 100 * whole["by_site"][SIENA]["sensitivity"],
        "false alarms a day, all background": score_events(scored.event_pairs)["totals"][rate],
        "false alarms a day, seizure-free sites": free[rate],
        "seizures among events and candidates (%)": 100 * listed["sensitivity"],
        "other items to review a day": scores_with_candidates(scored)["items_per_day"],
        f"control stretches with an alarm, of {len(alarmed)}": sum(alarmed),
        "onsets with a live alarm": len(delays_s),
        "their median delay (s)": statistics.median(delays_s or [np.nan]),
    }


def on_the_curve(models, unsmoothed):
    """Read the pooled curve, and try its threshold for `FALSE_ALARMS` on altered recordings."""
    decision = get_family("scalpnet").decision
    scored = unsmoothed.with_decision(decision)
    curve, found = event_curve(scored), event_curve(whole_seizures(scored)).sensitivity
    quiet = np.maximum.accumulate(curve.false_alarms_per_day) <= FALSE_ALARMS
    listed = np.maximum.accumulate(curve.items_per_day) <= ITEMS
    decision = decision.at_threshold(float(curve.thresholds[quiet].min()))
    spliced = [one for model in models for one in spliced_seizures(model)]
    events, covered, outside_s = np.transpose(list(extents(spliced, decision)))
    return {
        f"seizures found at {FALSE_ALARMS} false alarms a day (%)": 100 * found[quiet].max(),
        f"seizures listed at {ITEMS} items a day (%)": 100 * found[listed].max(),
        "found seizures with more than one event (%)": 100 * np.mean(events > 1),
        "median share of one that is covered (%)": 100 * np.median(covered),
        "median time outside it (s)": np.median(outside_s),
        **robustness([altered_peaks(model) for model in models], decision.threshold),
        **one_seizure_figures(unsmoothed, decision),
    }


def robustness(by_fold, threshold):
    seizures, background = (
        [clip for fold in by_fold for clip in fold[kind]] for kind in ("seizures", "background")
    )
    found = [clip for clip in seizures if clip[AS_IT_IS] >= threshold]
    quiet = [clip for clip in background if clip[AS_IT_IS] < threshold]
    lost = {
        f"found seizures lost {change} (%)": 100 * np.mean([c[change] < threshold for c in found])
        for change in list(found[0])[1:]
    }
    alarms = [100 * np.mean([c[noise] >= threshold for c in quiet]) for noise in list(quiet[0])[1:]]
    return lost | {
        "quiet clips that alarm with a noisy electrode (%)": np.mean(alarms),
        "the same, with the worst kind and strength (%)": max(alarms),
    }


def print_figures(title, by_seed):
    print(title)
    for name in by_seed[0]:
        values = [figures[name] for figures in by_seed]
        print(f"  {name:72} {np.mean(values):5.1f}  ({', '.join(f'{v:.1f}' for v in values)})")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("hold_out", choices=("patient", "site"))
    parser.add_argument("--seeds", type=int, nargs="+", default=[5])
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--set", action="append", default=[])
    parser.add_argument("--picture", help="Where to draw the curves.")
    given, shipped = parser.parse_args(), eegops.load("pretrained").manifest.decision
    at_own, at_shipped, along, curves = [], [], [], {}
    for seed in given.seeds:
        with Workers(given.jobs) as workers:
            models = held_out_models(given.hold_out, seed, given.set, workers)
        unsmoothed = ScoredSet.pool([model.unsmoothed("test") for model in models])
        own = ScoredSet.pool([m.unsmoothed("test").with_decision(m.decision) for m in models])
        at_own.append(at_a_decision(own))
        at_shipped.append(at_a_decision(scored := unsmoothed.with_decision(shipped)))
        curves[f"seed {seed}"] = event_summary(scored)
        for name, events in (("own", event_summary(own)), ("shipped", curves[f"seed {seed}"])):
            print(f"Seed {seed}, {name}", *map(" | ".join, site_rows(events)), sep="\n")
        if given.hold_out == "patient":
            along.append(on_the_curve(models, unsmoothed))
    print_figures("At each fold's own decision", at_own)
    print_figures("At the shipped decision", at_shipped)
    if along:
        print_figures("Along the curve", along)
    if given.picture:
        title = f"scalpnet on every folder, {given.hold_out}s held out"
        event_curves(curves, title).savefig(given.picture)


if __name__ == "__main__":
    main()
