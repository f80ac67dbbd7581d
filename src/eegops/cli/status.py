"""`eegops status`."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from eegops.cli.command import Overrides, Reply, TaskName
from eegops.cli.scores import headline_measures, validation_measure, with_interval

if TYPE_CHECKING:
    from eegops.workflows.status import Data


def status(name: TaskName = None, overrides: Overrides = None) -> Reply:
    """Show the workspace's data, best run and champion, and the next step.

    It is about the data set and task that were trained last. The best run is chosen on validation
    scores, never on test scores.
    """
    from eegops.settings import load_settings
    from eegops.tracking.runs import short_id
    from eegops.workflows.status import workspace_status

    found = workspace_status(name, load_settings(overrides or ()))
    champion = "none yet"
    if one := found.champion:
        run = f", run {short_id(one['run_id'])}" if one["run_id"] else ""
        champion = f"{one['name']} version {one['version']} ({one['model'] or 'a model'}{run})"
    lines = [
        f"Workspace: {found.workspace}",
        *(_data_lines(found.data) if found.data else ["Data: none used yet"]),
        *(_run_lines(found.best_run, found.runs) if found.best_run else ["Best run: none yet"]),
        f"Champion: {champion}",
        *[f"Also trained here: {', '.join(found.others)}"] * bool(found.others),
        "",
        f"Next: {found.next.why}",
        f"  {found.next.command}",
    ]
    return Reply(asdict(found), lines)


def _data_lines(data: "Data") -> list[str]:
    from eegops.datasets.catalogue import CATALOGUE

    task = f", task {data.task}" if data.task else ""
    lines = [f"Data: {data.name}{task}{' (simulated EEG)' * data.simulated}"]
    lines += [f"  {CATALOGUE[r].description if r in CATALOGUE else r}" for r in data.references]
    if data.recordings is not None:
        groups = "patient(s)" if data.continuous else "group(s)"
        seizures = "" if data.seizures is None else f", with {data.seizures} seizure(s)"
        lines.append(f"  {data.recordings} recording(s) of {data.groups} {groups}{seizures}")
    return lines + [f"  Problem: {data.problem}"] * bool(data.problem)


def _run_lines(row: dict[str, Any], runs: int) -> list[str]:
    from eegops.tracking.runs import short_id

    key, ranked_by = validation_measure(row)
    return [
        f"Best run: {short_id(row['run_id'])} ({row['model']}), of {runs}, chosen on validation",
        f"  {ranked_by}: {with_interval(row[key], None)}",
        *(f"  {words}: {figure}" for words, figure in headline_measures(row).items()),
    ]


COMMANDS = [status]
