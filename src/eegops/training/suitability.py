"""Whether a family can use a task's recordings, and how they are prepared for it."""

from collections.abc import Sequence
from dataclasses import replace

from eegops.datasets.dataset import kind_of
from eegops.datasets.task import Task
from eegops.dsp.preparation import Preparation
from eegops.dsp.steps import Layout
from eegops.errors import EegopsError
from eegops.models.families import families
from eegops.models.family import Family
from eegops.recordings.montage import available
from eegops.reporting import warn
from eegops.settings import Settings

Names = tuple[str, ...]


class UnsuitedError(EegopsError):
    """A family was given data that it cannot use."""


def preparation_for(family: Family, task: Task, settings: Settings) -> Preparation:
    """How this family's input is prepared. If it cannot use the data, say which families can."""
    headers = [entry.open().channels for entry in task.entries]
    by_montage = {
        montage: [available(channels, montage) for channels in headers]
        for montage in {settings.prepare.montage, "double-banana"}
    }

    def prepare(candidate: Family) -> Preparation:
        allowed = by_montage[
            "double-banana" if candidate.any_channels else settings.prepare.montage
        ]
        channels = max(allowed, key=len) if candidate.any_channels else _shared(allowed)
        rate_hz = task.dataset.rate_hz or settings.prepare.rate_hz
        usual = Preparation(rate_hz, channels, any_channels=candidate.any_channels)
        if task.dataset.continuous:
            filters = settings.prepare.model_dump(include={"highpass_hz", "lowpass_hz", "notch_hz"})
            usual = replace(usual, **filters, mute_saturated=True)
        elif candidate.notches_short_recordings:
            usual = replace(usual, notch_hz=settings.prepare.notch_hz)
        return candidate.preparation(usual, task.dataset.continuous)

    preparation = prepare(family)
    if reason := _refusal(family, task, preparation):
        able = [
            name for name, other in families().items() if not _refusal(other, task, prepare(other))
        ]
        raise UnsuitedError(
            f"{family.name} cannot use '{task.dataset.name}': {reason}. "
            f"These families can: {', '.join(able) or 'none'}."
        )
    if not family.any_channels:
        _warn_of_lost_channels(task, by_montage[settings.prepare.montage], preparation.channels)
    return preparation


def _refusal(family: Family, task: Task, preparation: Preparation) -> str | None:
    kind = kind_of(task.dataset.continuous)
    if kind not in family.takes:
        return f"it takes {family.takes[0]} recordings, and these are {kind}"
    if not preparation.channels:
        return "it needs the same channels in every recording, and these have none in common"
    layout = Layout(preparation.rate_hz, preparation.channels)
    return family.refusal(layout, task.grid(preparation.rate_hz)[0])


def _shared(allowed: Sequence[Names]) -> Names:
    shared = tuple(name for name in allowed[0] if all(name in names for names in allowed))
    return ("#1",) if not shared and all(len(names) == 1 for names in allowed) else shared


def _warn_of_lost_channels(task: Task, allowed: Sequence[Names], used: Names) -> None:
    lost = {name for names in allowed for name in names} - set(used)
    if lost and used != ("#1",):
        poorest = min(range(len(allowed)), key=lambda index: len(allowed[index]))
        warn(
            f"Some recordings, such as {task.entries[poorest].id}, lack {', '.join(sorted(lost))}. "
            f"The model uses the {len(used)} channels that all have."
        )
