"""The calls that the page makes of any server. Each is a POST of JSON, and names no path."""

import json
from collections.abc import Awaitable, Callable, Mapping
from pathlib import Path, PurePosixPath
from typing import Annotated, Any, Protocol, get_type_hints

from pydantic import Field, ValidationError
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from eegops.datasets.reviews.records import Name, Strict, Time
from eegops.dsp.display_signal import DisplayFilters
from eegops.errors import EegopsError
from eegops.evaluation.predictions import gaps_of
from eegops.recordings.labels.label_tables import event_file_names
from eegops.recordings.labels.szcore import format_events
from eegops.recordings.recording import Event
from eegops.review.viewer import MontageChoice, Viewer

STATIC_FOLDER = Path(__file__).resolve().with_name("static")
API = "/review/api/"

Text = Annotated[str, Field(max_length=20_000)]
Hertz = Annotated[float, Field(ge=0, le=100_000)]
Call = Callable[[Any, Any], Any]


class ReviewSession(Protocol):
    """Where the recordings come from: a folder, or uploads."""

    def about(self) -> dict[str, Any]: ...

    def viewer(self, recording: str) -> Viewer: ...

    def facts(self, recording: str) -> dict[str, Any]: ...

    def findings(self, recording: str, threshold: float | None, trace: bool) -> dict[str, Any]:
        """`state` is off, waiting, running (with `progress`), failed (with `error`) or done."""


class OfRecording(Strict):
    recording: Name


class MontageAsked(OfRecording):
    text: Text


class PageAsked(OfRecording):
    montage: Name
    text: Text | None = None
    start_s: Time
    span_s: Annotated[float, Field(gt=0, le=600)]
    high_pass_hz: Hertz = 0
    low_pass_hz: Hertz = 0
    notch_hz: Hertz = 0
    pixels: Annotated[int, Field(ge=1, le=20_000)] = 2000

    @property
    def view(self) -> MontageChoice:
        filters = DisplayFilters(self.high_pass_hz, self.low_pass_hz, self.notch_hz)
        return MontageChoice(
            self.montage, self.text, self.start_s, self.start_s + self.span_s, filters
        )


class MeasureAsked(PageAsked):
    row: Annotated[int, Field(ge=0)]


class FindingsAsked(OfRecording):
    threshold: float | None = None
    trace: bool = False


class TableRow(Strict):
    onset_s: Time
    end_s: Time
    type: Name = ""
    confidence: float | None = None
    channels: tuple[Name, ...] = ()


class TableAsked(OfRecording):
    name: Text
    events: tuple[TableRow, ...]


def about(desk: ReviewSession, asked: Strict) -> Any:
    return desk.about()


def facts(desk: ReviewSession, asked: OfRecording) -> Any:
    return desk.facts(asked.recording)


def montage(desk: ReviewSession, asked: MontageAsked) -> Any:
    return desk.viewer(asked.recording).custom(asked.text)


def page(desk: ReviewSession, asked: PageAsked) -> Any:
    return desk.viewer(asked.recording).page(asked.view, asked.pixels)


def measure(desk: ReviewSession, asked: MeasureAsked) -> Any:
    return desk.viewer(asked.recording).measure(asked.view, asked.row)


def spectrogram(desk: ReviewSession, asked: OfRecording) -> Any:
    return desk.viewer(asked.recording).spectrogram()


def findings(desk: ReviewSession, asked: FindingsAsked) -> Any:
    return desk.findings(asked.recording, asked.threshold, asked.trace)


def table(desk: ReviewSession, asked: TableAsked) -> Any:
    """These seizures as an SzCORE table, and the name under which eegops looks for it."""
    recording = desk.viewer(asked.recording).recording
    events = [
        Event(row.onset_s, row.end_s - row.onset_s, row.type, row.confidence, row.channels)
        for row in asked.events
    ]
    text = format_events(events, recording.end_s, recording.start, gaps_of(recording.segments))
    return {"name": event_file_names(Path(PurePosixPath(asked.name).name or "_"))[0], "text": text}


VIEWING: tuple[Call, ...] = (about, facts, montage, page, measure, spectrogram, findings, table)


def call_route(
    call: Call, desk_of: Callable[[Request], Any], body_of: Callable[[Request], Awaitable[Any]]
) -> Route:
    """The route of a function that takes a desk and what is `asked`. It runs on a thread."""
    shape = get_type_hints(call)["asked"]

    def answer(desk: Any, body: bytes) -> Response:
        try:
            return reply(call(desk, shape.model_validate_json(body)))
        except ValidationError as error:
            fault = error.errors()[0]
            where = ".".join(map(str, fault["loc"])) or "The request"
            raise EegopsError(f"{where}: {fault['msg'].removeprefix('Value error, ')}.") from None
        except OSError as error:
            name = Path(error.filename or "A file").name
            raise EegopsError(f"{name} cannot be read: {error.strerror}. Check it.") from error

    async def endpoint(request: Request) -> Response:
        return await run_in_threadpool(answer, desk_of(request), await body_of(request))

    return Route(API + call.__name__, endpoint, methods=["POST"], include_in_schema=False)


def reply(value: bytes | Mapping[str, Any], status: int = 200) -> Response:
    """Patients' data is kept out of the browser's cache."""
    headers = {"Cache-Control": "no-store"}
    if isinstance(value, bytes):
        return Response(value, status, headers, "application/octet-stream")
    return Response(json.dumps(value, allow_nan=False), status, headers, "application/json")
