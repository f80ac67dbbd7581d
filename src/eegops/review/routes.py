"""The review page's API, as both servers offer it.

Each call is a POST of JSON to `/review/api/NAME`. It names a recording by a key, never by a path.
"""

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
from eegops.review.viewer import PageView, Viewer
from eegops.review.web import API_PREFIX, uncached_response

Text = Annotated[str, Field(max_length=20_000)]
Hertz = Annotated[float, Field(ge=0, le=100_000)]
# A function of `session` and `request` that returns JSON or bytes. The annotation of `request` is
# the model that the body is validated against.
Handler = Callable[[Any, Any], Any]


class ReviewSession(Protocol):
    """The recordings under review: those of a folder, or those uploaded to the service."""

    def info(self) -> dict[str, Any]:
        """Describe the server and its model."""

    def viewer(self, key: str) -> Viewer: ...

    def recording_info(self, key: str) -> dict[str, Any]:
        """Describe a recording: `Viewer.info`, with its labels."""

    def detection(self, key: str, threshold: float | None, with_trace: bool) -> dict[str, Any]:
        """Return the state of a recording's detection and, once that is done, its events.

        `state` is off, waiting, running (with `progress`), failed (with `error`) or done.
        """


class RecordingRequest(Strict):
    recording: Name


class MontageRequest(RecordingRequest):
    text: Text


class PageRequest(RecordingRequest):
    montage: Name
    text: Text | None = None
    start_s: Time
    span_s: Annotated[float, Field(gt=0, le=600)]
    high_pass_hz: Hertz = 0
    low_pass_hz: Hertz = 0
    notch_hz: Hertz = 0
    pixels: Annotated[int, Field(ge=1, le=20_000)] = 2000

    @property
    def view(self) -> PageView:
        filters = DisplayFilters(self.high_pass_hz, self.low_pass_hz, self.notch_hz)
        return PageView(self.montage, self.text, self.start_s, self.start_s + self.span_s, filters)


class MeasureRequest(PageRequest):
    row: Annotated[int, Field(ge=0)]


class DetectionRequest(RecordingRequest):
    threshold: float | None = None
    trace: bool = False


class EventRow(Strict):
    onset_s: Time
    end_s: Time
    type: Name = ""
    confidence: float | None = None
    channels: tuple[Name, ...] = ()


class ExportRequest(RecordingRequest):
    name: Text
    events: tuple[EventRow, ...]


def _get_info(session: ReviewSession, request: Strict) -> Any:
    return session.info()


def _get_recording_info(session: ReviewSession, request: RecordingRequest) -> Any:
    return session.recording_info(request.recording)


def _parse_montage(session: ReviewSession, request: MontageRequest) -> Any:
    return session.viewer(request.recording).parse_montage(request.text)


def _get_page(session: ReviewSession, request: PageRequest) -> Any:
    return session.viewer(request.recording).page(request.view, request.pixels)


def _measure_row(session: ReviewSession, request: MeasureRequest) -> Any:
    return session.viewer(request.recording).measure_row(request.view, request.row)


def _get_spectrogram(session: ReviewSession, request: RecordingRequest) -> Any:
    return session.viewer(request.recording).spectrogram()


def _get_detection(session: ReviewSession, request: DetectionRequest) -> Any:
    return session.detection(request.recording, request.threshold, request.trace)


def _export_events(session: ReviewSession, request: ExportRequest) -> Any:
    """Format events as an SzCORE table, with the file name under which eegops looks for it."""
    recording = session.viewer(request.recording).recording
    events = [
        Event(row.onset_s, row.end_s - row.onset_s, row.type, row.confidence, row.channels)
        for row in request.events
    ]
    text = format_events(events, recording.end_s, recording.start, gaps_of(recording.segments))
    file_name = PurePosixPath(request.name).name or "_"
    return {"name": event_file_names(Path(file_name))[0], "text": text}


COMMON_HANDLERS: dict[str, Handler] = {
    "about": _get_info,
    "facts": _get_recording_info,
    "montage": _parse_montage,
    "page": _get_page,
    "measure": _measure_row,
    "spectrogram": _get_spectrogram,
    "findings": _get_detection,
    "table": _export_events,
}


def api_routes(
    handlers: Mapping[str, Handler],
    get_session: Callable[[Request], ReviewSession],
    read_body: Callable[[Request], Awaitable[bytes | bytearray]],
) -> list[Route]:
    """Build a route for each named handler, which validates the body and runs it on a thread."""

    def route(name: str, handler: Handler) -> Route:
        schema = get_type_hints(handler)["request"]

        async def endpoint(request: Request) -> Response:
            session, body = get_session(request), await read_body(request)
            return await run_in_threadpool(_respond, handler, schema, session, body)

        return api_route(name, endpoint)

    return [route(name, handler) for name, handler in handlers.items()]


def api_route(name: str, endpoint: Callable[[Request], Awaitable[Response]]) -> Route:
    return Route(API_PREFIX + name, endpoint, methods=["POST"], include_in_schema=False)


def _respond(
    handler: Handler, schema: type[Strict], session: ReviewSession, body: bytes | bytearray
) -> Response:
    try:
        return uncached_response(handler(session, schema.model_validate_json(body)))
    except ValidationError as error:
        first = error.errors()[0]
        field = ".".join(map(str, first["loc"])) or "The request"
        raise EegopsError(f"{field}: {first['msg'].removeprefix('Value error, ')}.") from None
    except OSError as error:
        name = Path(error.filename or "A file").name
        raise EegopsError(f"{name} cannot be read: {error.strerror}. Check it.") from error
