"""The changes that a review's log holds, and the state that they add up to."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, model_validator

from eegops.recordings.labels.raters import name_key
from eegops.recordings.limits import MAX_DURATION_S, MIN_SEIZURE_S
from eegops.recordings.spans import Span, Spans, intersect_spans, merge_spans, subtract_spans

Seconds = Annotated[float, Field(ge=0, le=MAX_DURATION_S)]
ShortText = Annotated[str, Field(max_length=200)]

# Times are rounded to hundredths of a second.
_SHORTEST_S = MIN_SEIZURE_S - 0.011


class StrictModel(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class EventVerdict(StrictModel):
    """A reader's verdict on one event. Their own later one with the same `id` replaces it.

    `origin` says whether the event began as a detection of `model`, as one of the folder's labels,
    or with a reader. Unless this reader added it, `was` holds its original onset and end. The
    status "removed" undoes an added event, or marks one that was merged into another.
    """

    id: ShortText
    onset_s: Seconds
    end_s: Seconds
    status: Literal["accepted", "rejected", "unreviewed", "removed"]
    origin: Literal["model", "label", "reader"]
    was: tuple[Seconds, Seconds] | None = None
    type: ShortText = ""
    comment: Annotated[str, Field(max_length=4000)] = ""
    model: ShortText | None = None
    confidence: float | None = None
    channels: tuple[ShortText, ...] = ()

    @model_validator(mode="after")
    def _check_duration(self) -> Self:
        shortest_s = _SHORTEST_S if self.status == "accepted" else 0
        if self.end_s - self.onset_s <= shortest_s:
            raise ValueError("an event ends after its onset, and a seizure lasts a second or more")
        return self

    @property
    def span(self) -> tuple[float, float]:
        return self.onset_s, self.end_s

    @property
    def is_decided(self) -> bool:
        return self.status in ("accepted", "rejected")

    @property
    def is_open(self) -> bool:
        return self.status == "unreviewed" and self.origin != "label"

    @property
    def seizure(self) -> Span | None:
        """The seizure that this verdict puts in the labels. A label stands until it is rejected."""
        stands = (self.origin, self.status) == ("label", "unreviewed")
        return self.span if stands or self.status == "accepted" else None


class Settlement(StrictModel):
    """The final word on a `span` where readers differ: these `seizures`, and background between."""

    id: ShortText
    span: tuple[Seconds, Seconds]
    seizures: tuple[tuple[Seconds, Seconds], ...] = ()

    @model_validator(mode="after")
    def _check_seizures(self) -> Self:
        for onset_s, end_s in self.seizures:
            if not self.span[0] <= onset_s < end_s - _SHORTEST_S < end_s <= self.span[1]:
                raise ValueError(
                    "a seizure lasts a second or more, within the span that is settled"
                )
        return self


class ReviewChange(StrictModel):
    """One action of a reader. `model` is the model whose detections were on show.

    `reopen` holds the ids of settlements that no longer stand. A `blind` reader could see no
    detections, and nobody else's labels.
    """

    events: tuple[EventVerdict, ...] = ()
    read: tuple[tuple[Seconds, Seconds], ...] = ()
    unread: tuple[tuple[Seconds, Seconds], ...] = ()
    settle: Settlement | None = None
    reopen: tuple[ShortText, ...] = ()
    model: ShortText | None = None
    blind: bool = False
    patient: ShortText | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_version_1(cls, fields: Any) -> Any:
        if isinstance(fields, dict) and "event" in fields:
            fields = dict(fields)
            fields["events"] = [event] if (event := fields.pop("event")) else []
        return fields

    @model_validator(mode="after")
    def _check_spans(self) -> Self:
        if any(end_s < start_s for start_s, end_s in (*self.read, *self.unread)):
            raise ValueError("a span ends before it starts")
        return self


class LoggedChange(ReviewChange):
    """`once` identifies the change. One of format version 1 has none."""

    at: AwareDatetime
    by: ShortText
    once: ShortText | None = None


class SignedVerdict(NamedTuple):
    """An event, and the change that last gave it its times or its status."""

    event: EventVerdict
    change: LoggedChange


@dataclass(frozen=True)
class Reading:
    """One reader's work on one recording.

    `verdicts` are by their events' ids. `read_blind` is the part of `read` that was read blind, and
    `shown` names the models whose detections were on show during the rest. `before_models` holds,
    by a model and an event's id, the event's `seizure` before its first change beside that model.
    """

    name: str
    verdicts: dict[str, SignedVerdict] = field(default_factory=dict)
    read: Spans = ()
    read_blind: Spans = ()
    shown: frozenset[str] = frozenset()
    before_models: dict[tuple[str, str], Span | None] = field(default_factory=dict)

    @property
    def events(self) -> list[EventVerdict]:
        return [verdict.event for verdict in self.verdicts.values()]

    @property
    def decided(self) -> list[SignedVerdict]:
        return [one for one in self.verdicts.values() if one.event.is_decided]

    @property
    def left_open(self) -> Spans:
        """The detections, and other readers' seizures, that were passed over."""
        return tuple(e.span for e in self.events if e.is_open)

    @property
    def judged(self) -> Spans:
        """The time that was read or decided, without the events that are left open."""
        decided = [verdict.event for verdict in self.decided]
        seen = [*self.read, *(event.was for event in decided if event.was)]
        return merge_spans([*subtract_spans(seen, self.left_open), *(e.span for e in decided)])

    @property
    def relabelled_for(self) -> list[str]:
        """The models beside whose detections the reader added, moved or removed a seizure."""
        return [
            model
            for (model, id_), was in self.before_models.items()
            if self.verdicts[id_].event.seizure != was
        ]

    def after(self, changes: Iterable[LoggedChange]) -> "Reading":
        """Return the state after further changes."""
        verdicts, before_models = dict(self.verdicts), dict(self.before_models)
        read, read_blind, shown = list(self.read), list(self.read_blind), self.shown
        for change in changes:
            for event in change.events:
                earlier = verdicts.get(event.id)
                if change.model:
                    before_models.setdefault(
                        (change.model, event.id), _seizure_before(event, earlier)
                    )
                if earlier and (earlier.event.span, earlier.event.status) == (
                    event.span,
                    event.status,
                ):
                    verdicts[event.id] = earlier._replace(event=event)
                else:
                    verdicts[event.id] = SignedVerdict(event, change)
            read += change.read
            if change.blind:
                read_blind += change.read
            if change.unread:
                read = list(subtract_spans(read, change.unread))
                read_blind = list(subtract_spans(read_blind, change.unread))
            if change.read and change.model:
                shown |= {change.model}
        spans = merge_spans(read), merge_spans(read_blind)
        return Reading(self.name, verdicts, *spans, shown, before_models)


@dataclass(frozen=True)
class Review:
    """The state of one recording's review.

    `recorded` is the time that the recording holds. `readings` are by the `name_key` of their
    readers, and the changes that made the `settlements` by those settlements' ids. `steps` counts
    the changes. With `damage`, the log cannot be read, and that says why.
    """

    recorded: Spans = ()
    readings: dict[str, Reading] = field(default_factory=dict)
    settlements: dict[str, tuple[Settlement, LoggedChange]] = field(default_factory=dict)
    patient: str = ""
    steps: int = 0
    last: LoggedChange | None = None
    damage: str = ""

    @property
    def judged(self) -> Spans:
        """The time that anyone has read, decided or settled."""
        settled = [settlement.span for settlement, _ in self.settlements.values()]
        return merge_spans(settled + [s for one in self.readings.values() for s in one.judged])

    def reading(self, name: str) -> Reading:
        return self.readings.get(name_key(name)) or Reading(name)

    def after(self, changes: Sequence[LoggedChange]) -> "Review":
        """Return the state after further changes. Those of format version 1 come all at once."""
        readings = self.readings | _apportion([change for change in changes if not change.once])
        settlements, patient = dict(self.settlements), self.patient
        by_reader: dict[str, list[LoggedChange]] = {}
        for change in changes:
            if change.once:
                by_reader.setdefault(name_key(change.by), []).append(change)
            for id_ in change.reopen:
                settlements.pop(id_, None)
            if change.settle:
                settlements[change.settle.id] = change.settle, change
            if change.patient is not None:
                patient = change.patient.strip()
        for key, own in by_reader.items():
            readings[key] = (readings.get(key) or Reading(own[0].by)).after(own)
        steps, last = self.steps + len(changes), changes[-1] if changes else self.last
        return Review(self.recorded, readings, settlements, patient, steps, last)


def _apportion(changes: Sequence[LoggedChange]) -> dict[str, Reading]:
    """Share out a review of format version 1, in which all readers changed the same events.

    A verdict goes to whoever gave it last. An event that was left open is so for all.
    """
    joint, readings = Reading("").after(changes), {}
    for key, name in {name_key(change.by): change.by for change in changes}.items():
        own = {
            id_: verdict
            for id_, verdict in joint.verdicts.items()
            if name_key(verdict.change.by) == key or verdict.event.is_open
        }
        before_models = {pair: was for pair, was in joint.before_models.items() if pair[1] in own}
        read = intersect_spans(
            joint.read, (s for c in changes if name_key(c.by) == key for s in c.read)
        )
        readings[key] = Reading(name, own, read, (), joint.shown, before_models)
    return readings


def _seizure_before(event: EventVerdict, earlier: SignedVerdict | None) -> Span | None:
    if earlier:
        return earlier.event.seizure
    return event.was if event.origin == "label" else None
