"""`eegops score`."""

from pathlib import Path
from typing import Annotated

import typer

from eegops.cli.command import Reply, table


def score(
    reference: Annotated[Path, typer.Argument(help="The true seizures: a TSV file or a folder.")],
    hypothesis: Annotated[Path, typer.Argument(help="The detected ones, laid out the same way.")],
    allow_missing: Annotated[
        bool, typer.Option("--allow-missing", help="Count a missing hypothesis as no detection.")
    ] = False,
) -> Reply:
    """Score detected seizures against true ones, by SzCORE's rules."""
    from eegops.evaluation.event_files import read_pairs
    from eegops.evaluation.event_scores import SCORES, false_alarm_note, score_events

    pairs = read_pairs(reference, hypothesis, allow_missing)
    scores, note = score_events(pairs), false_alarm_note(pairs)
    names = SCORES[:-1] if note else SCORES
    patients, delay_s = scores["by_patient"], scores["detection_delay_s"]
    overall = [[kind, *map(scores[kind].get, names)] for kind in ("event", "sample")]
    lines = [
        f"Recordings: {len(pairs)}. Patients: {len(patients)}. "
        f"Background: {scores['background_hours']:.2f} h.",
        table(["scoring", *names], overall),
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
