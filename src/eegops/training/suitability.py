"""Whether a family can use a task's recordings, and how they are prepared for it."""

from collections.abc import Sequence
from dataclasses import replace

from eegops.datasets.dataset import recording_kind
from eegops.datasets.task import Task
from eegops.dsp.preparation import Preparation
from eegops.dsp.steps import Layout
from eegops.errors import EegopsError
from eegops.models.families import families
from eegops.models.family import Family
from eegops.models.user_code.code import running
from eegops.recordings.montage import derivable_channels
from eegops.reporting import warn
from eegops.settings import PrepareSettings, Settings

Channels = tuple[str, ...]


class UnsuitedError(EegopsError):
    """A family was given data that it cannot use."""


def choose_preparation(family: Family, task: Task, settings: Settings) -> Preparation:
    """Choose the rate, channels and filters for a family, or raise and say which families suit."""
    headers = [entry.open().channels for entry in task.entries]
    by_montage = {
        montage: [derivable_channels(channels, montage) for channels in headers]
        for montage in {settings.prepare.montage, "double-banana"}
    }

    def prepare(candidate: Family) -> Preparation:
        usable = by_montage["double-banana" if candidate.any_channels else settings.prepare.montage]
        channels = max(usable, key=len) if candidate.any_channels else _shared_channels(usable)
        rate_hz = task.dataset.rate_hz or settings.prepare.rate_hz
        usual = Preparation(rate_hz, channels, any_channels=candidate.any_channels)
        if task.dataset.continuous:
            filters = settings.prepare.model_dump(include={"highpass_hz", "lowpass_hz", "notch_hz"})
            usual = replace(usual, **filters, mute_saturated=True)
        elif candidate.notches_short_recordings:
            usual = replace(usual, notch_hz=settings.prepare.notch_hz)
        return candidate.preparation(usual, task.dataset.continuous)

    with running(family):
        preparation = prepare(family)
        reason = _refusal(family, task, preparation)
    if reason:
        suited = [f.name for f in families().values() if not _refusal(f, task, prepare(f))]
        raise UnsuitedError(
            f"{family.name} cannot use '{task.dataset.name}': {reason}. "
            f"These families can: {', '.join(suited) or 'none'}."
        )
    if task.dataset.continuous:
        _warn_of_overruled_settings(family, preparation, settings.prepare)
    if not family.any_channels:
        _warn_of_lost_channels(task, by_montage[settings.prepare.montage], preparation.channels)
    return preparation


def _refusal(family: Family, task: Task, preparation: Preparation) -> str | None:
    kind = recording_kind(task.dataset.continuous)
    if kind not in family.takes:
        return f"it takes {family.takes[0]} recordings, and these are {kind}"
    if not preparation.channels:
        return "it needs the same channels in every recording, and these have none in common"
    layout = Layout(preparation.rate_hz, preparation.channels)
    return family.refusal(layout, task.grid(preparation.rate_hz)[0])


def _shared_channels(usable: Sequence[Channels]) -> Channels:
    shared = tuple(name for name in usable[0] if all(name in names for names in usable))
    return ("#1",) if not shared and all(len(names) == 1 for names in usable) else shared


def _warn_of_overruled_settings(
    family: Family, preparation: Preparation, given: PrepareSettings
) -> None:
    used = vars(preparation) | {
        "montage": "double-banana" if family.any_channels else given.montage
    }
    changed = given.model_dump(exclude_defaults=True)
    if overruled := [f"prepare.{key}" for key, value in changed.items() if used[key] != value]:
        warn(f"{family.name} prepares its input itself, and does not use {', '.join(overruled)}.")


def _warn_of_lost_channels(task: Task, usable: Sequence[Channels], used: Channels) -> None:
    lost = {name for names in usable for name in names} - set(used)
    if lost and used != ("#1",):
        poorest = min(range(len(usable)), key=lambda index: len(usable[index]))
        warn(
            f"Some recordings, such as {task.entries[poorest].id}, lack {', '.join(sorted(lost))}. "
            f"The model uses the {len(used)} channels that all have."
        )
