"""The changes that a review's log holds, and the state that they add up to."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Annotated, Literal, Self

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, model_validator

from eegops.recordings.limits import MAX_DURATION_S, MIN_SEIZURE_S
from eegops.recordings.spans import Span, Spans, merge_spans, subtract_spans

Seconds = Annotated[float, Field(ge=0, le=MAX_DURATION_S)]
ShortText = Annotated[str, Field(max_length=200)]


class StrictModel(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class EventVerdict(StrictModel):
    """A reader's verdict on one event. A later verdict with the same `id` replaces it.

    `origin` says whether the event began as a detection of `model`, as one of the folder's labels,
    or with the reader. For the first two, `was` holds its original onset and end. The status
    "removed" undoes an added event.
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
        shortest_s = MIN_SEIZURE_S - 0.011 if self.status == "accepted" else 0
        if self.end_s - self.onset_s <= shortest_s:
            raise ValueError("an event ends after its onset, and a seizure lasts a second or more")
        return self

    @property
    def span(self) -> tuple[float, float]:
        return self.onset_s, self.end_s

    @property
    def seizure(self) -> Span | None:
        """The seizure that this verdict puts in the labels. A label stands until it is rejected."""
        stands = (self.origin, self.status) == ("label", "unreviewed")
        return self.span if stands or self.status == "accepted" else None


class ReviewChange(StrictModel):
    """One action of a reader. `model` is the model whose detections were on show.

    A change to an event has a `model` only in the review of a run's errors.
    """

    event: EventVerdict | None = None
    read: tuple[tuple[Seconds, Seconds], ...] = ()
    unread: tuple[tuple[Seconds, Seconds], ...] = ()
    model: ShortText | None = None
    patient: ShortText | None = None

    @model_validator(mode="after")
    def _check_spans(self) -> Self:
        if any(end_s < start_s for start_s, end_s in (*self.read, *self.unread)):
            raise ValueError("a span ends before it starts")
        return self


class LoggedChange(ReviewChange):
    at: AwareDatetime
    by: ShortText


@dataclass(frozen=True)
class Review:
    """The state of one recording's review.

    `recorded` is the time that the recording holds, and `read` the part that was read. `verdicts`
    holds the last change to each event, by its id. `shown` names the models whose detections were
    on show during reading. `steps` counts the changes. `before_runs` holds, by a run's model and an
    event's id, the event's `seizure` before its first change among that run's errors.
    """

    recorded: Spans = ()
    verdicts: dict[str, LoggedChange] = field(default_factory=dict)
    read: Spans = ()
    shown: tuple[str, ...] = ()
    patient: str = ""
    steps: int = 0
    last: LoggedChange | None = None
    before_runs: dict[tuple[str, str], Span | None] = field(default_factory=dict)

    @property
    def events(self) -> list[EventVerdict]:
        return [change.event for change in self.verdicts.values() if change.event]

    @property
    def relabelled_for(self) -> list[str]:
        """The models whose errors led a reader to add, move or remove a seizure."""
        seizures = {event.id: event.seizure for event in self.events}
        return [model for (model, id_), was in self.before_runs.items() if seizures[id_] != was]

    def after(self, changes: Iterable[LoggedChange]) -> "Review":
        """Return the state after further changes."""
        verdicts, read, shown = dict(self.verdicts), list(self.read), dict.fromkeys(self.shown)
        patient, count, last = self.patient, self.steps, self.last
        before_runs = dict(self.before_runs)
        for last in changes:
            if last.event and last.model:
                was = _seizure_before(last.event, verdicts.get(last.event.id))
                before_runs.setdefault((last.model, last.event.id), was)
            if last.event:
                verdicts[last.event.id] = last
            read += last.read
            if last.unread:
                read = list(subtract_spans(read, last.unread))
            if last.read and last.model:
                shown[last.model] = None
            patient = patient if last.patient is None else last.patient.strip()
            count += 1
        return Review(
            self.recorded,
            verdicts,
            merge_spans(read),
            tuple(shown),
            patient,
            count,
            last,
            before_runs,
        )


def _seizure_before(event: EventVerdict, earlier: LoggedChange | None) -> Span | None:
    if earlier and earlier.event:
        return earlier.event.seizure
    return event.was if event.origin == "label" else None
