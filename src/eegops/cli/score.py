"""`eegops score`."""

from pathlib import Path
from typing import Annotated

import typer

from eegops.cli.command import Overrides, Reply
from eegops.cli.scores import site_lines, with_interval
from eegops.cli.tables import table


def score(
    reference: Annotated[
        str,
        typer.Argument(
            metavar="TRUE",
            help="The true seizures: an events file, a manifest, or what --dataset takes.",
        ),
    ],
    hypothesis: Annotated[
        Path,
        typer.Argument(metavar="DETECTED", help="What 'eegops detect' wrote: a file or a folder."),
    ],
    allow_missing: Annotated[
        bool,
        typer.Option(
            "--allow-missing",
            help="Count a recording with no events file as one with no detection.",
        ),
    ] = False,
    overrides: Overrides = None,
) -> Reply:
    """Score detected seizures against true ones, by SzCORE's rules."""
    from eegops.evaluation.event_files import read_pairs
    from eegops.evaluation.event_scoring import SCORES, false_alarm_note, score_events
    from eegops.settings import load_settings

    pairs = read_pairs(reference, hypothesis, allow_missing, load_settings(overrides or ()))
    scores, note = score_events(pairs), false_alarm_note(pairs)
    names = SCORES[:-1] if note else SCORES
    patients, delay_s = scores["by_patient"], scores["detection_delay_s"]
    intervals = {"event": scores["intervals"], "sample": {}}
    overall = [
        [kind, *(with_interval(scores[kind][name], own.get(name)) for name in names)]
        for kind, own in intervals.items()
    ]
    lines = [
        f"Recordings: {len(pairs)}. Patients: {len(patients)}. "
        f"Background: {scores['background_hours']:.2f} h.",
        table(["scoring (95% interval)", *names], overall),
        *site_lines(scores),
    ]
    if len(patients) > 1:
        counts = ("seizures", "detected", "false_alarms")
        rows = [
            [patient, *map(own.get, counts), *map(own["event"].get, names)]
            for patient, own in patients.items()
        ]
        lines.append(table(["patient", *counts, *names], rows, "Events by patient"))
    if delay_s is not None:
        lines.append(f"Median detection delay: {delay_s:.1f} s.")
    return Reply(
        {**scores, "recordings": len(pairs), "note": note}, [*lines, *filter(None, [note])]
    )


COMMANDS = [score]
