"""Applying a reader's change to events that they have since changed in another tab."""

from collections.abc import Sequence

from eegops.datasets.reviews.records import EventVerdict, Reading
from eegops.errors import EegopsError

# A verdict is about its times, so those change together. `static/events.js` has the same groups.
_GROUPS = (("status", "onset_s", "end_s", "was"), ("type",), ("comment",))


class ConflictError(EegopsError):
    """A change would overwrite one that its reader has not seen."""


def rebase(
    events: Sequence[EventVerdict], before: Sequence[EventVerdict], reading: Reading
) -> list[EventVerdict]:
    """Apply to the logged events only what differs between `before` and `events`.

    An event that is not in `before` replaces the logged one whole.
    """
    seen, rebased = {event.id: event for event in before}, []
    for event in events:
        if event.id in seen and (logged := reading.verdicts.get(event.id)):
            rebased.append(_rebased(event, seen[event.id], logged.event, reading.name))
        else:
            rebased.append(event)
    return rebased


def _rebased(
    wanted: EventVerdict, seen: EventVerdict, logged: EventVerdict, reader: str
) -> EventVerdict:
    fields = logged.model_dump()
    for group in _GROUPS:
        old, now, new = (one.model_dump(include=set(group)) for one in (seen, logged, wanted))
        if new == old:
            continue
        if now not in (old, new) and now.get("status") != "unreviewed":
            state = f"is {logged.status} at {logged.onset_s:g}-{logged.end_s:g} s"
            if "status" not in group:
                state = f"has the {group[0]} {now[group[0]]!r}"
            raise ConflictError(f"{reader} has changed this event elsewhere, and it now {state}.")
        fields |= new
    return EventVerdict.model_validate(fields)
