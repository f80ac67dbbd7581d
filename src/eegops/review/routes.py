"""The review page's API, as both servers offer it.

Each call is a POST of JSON to `/review/api/NAME`. It names a recording by a key, never by a path.
"""

from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Mapping
from pathlib import Path, PurePosixPath
from typing import Annotated, Any, get_type_hints

from pydantic import Field, ValidationError
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from eegops.datasets.reviews.records import Seconds, ShortText, StrictModel
from eegops.errors import EegopsError
from eegops.evaluation.predictions import gaps_of
from eegops.recordings.label_files import event_file_names
from eegops.recordings.recording import Event
from eegops.recordings.szcore import Attribution, format_events
from eegops.review.viewer import PageView, Text, Viewer
from eegops.review.web import API_PREFIX, uncached_response

# A session's method that takes a `request`, and returns JSON or bytes. The annotation of `request`
# is the model that the body is validated against.
Handler = Callable[[Any, Any], Any]


class RecordingRequest(StrictModel):
    recording: ShortText


class MontageRequest(RecordingRequest):
    text: Text


class PageRequest(PageView, RecordingRequest):
    pixels: Annotated[int, Field(ge=1, le=20_000)] = 2000


class MeasureRequest(PageRequest):
    row: Annotated[int, Field(ge=0)]


class SampleRequest(MeasureRequest):
    time_s: Seconds


class DetectionRequest(RecordingRequest):
    threshold: float | None = None
    trace: bool = False


class EventRow(StrictModel):
    """Only a detection that nobody has decided has a `confidence`, and its `model` if known."""

    onset_s: Seconds
    end_s: Seconds
    type: ShortText = ""
    confidence: float | None = None
    channels: tuple[ShortText, ...] = ()
    model: ShortText | None = None


class ExportRequest(RecordingRequest):
    name: Text
    events: tuple[EventRow, ...]
    threshold: float | None = None

    def attribution(self) -> Attribution | None:
        """Name the models of the undecided detections. With none of those, the table is labels."""
        undecided = [row for row in self.events if row.confidence is not None]
        if not undecided:
            return None
        models = sorted({row.model or "unknown" for row in undecided})
        decision = "not fully reviewed"
        if self.threshold is not None and any(row.model for row in undecided):
            decision = f"threshold {self.threshold:g}, {decision}"
        return Attribution(", ".join(models), decision)


class ReviewSession(ABC):
    """The recordings under review: those of a folder, or those uploaded to the service."""

    @classmethod
    def handlers(cls) -> dict[str, Handler]:
        """Map the name of each call to its method."""
        return {
            "about": cls.info,
            "facts": cls.recording_info,
            "montage": cls.parse_montage,
            "page": cls.page,
            "sample": cls.sample,
            "measure": cls.measure_row,
            "spectrogram": cls.spectrogram,
            "findings": cls.detection,
            "table": cls.export_events,
        }

    @abstractmethod
    def viewer(self, key: str) -> Viewer: ...

    @abstractmethod
    def info(self, request: StrictModel) -> dict[str, Any]:
        """Describe the server and its model."""

    @abstractmethod
    def recording_info(self, request: RecordingRequest) -> dict[str, Any]:
        """Describe a recording: `Viewer.info`, with its labels."""

    @abstractmethod
    def detection(self, request: DetectionRequest) -> dict[str, Any]:
        """Return a `state`: off, waiting, running (`progress`), failed (`error`) or done."""

    def parse_montage(self, request: MontageRequest) -> dict[str, Any]:
        return self.viewer(request.recording).parse_montage(request.text)

    def page(self, request: PageRequest) -> bytes:
        return self.viewer(request.recording).page(request, request.pixels)

    def sample(self, request: SampleRequest) -> dict[str, Any]:
        return self.viewer(request.recording).sample(request, request.row, request.time_s)

    def measure_row(self, request: MeasureRequest) -> dict[str, Any]:
        return self.viewer(request.recording).measure_row(request, request.row)

    def spectrogram(self, request: RecordingRequest) -> dict[str, Any]:
        return self.viewer(request.recording).spectrogram()

    def export_events(self, request: ExportRequest) -> dict[str, Any]:
        """Format events as an SzCORE table, with the file name under which eegops looks for it."""
        recording = self.viewer(request.recording).recording
        events = [
            Event(row.onset_s, row.end_s - row.onset_s, row.type, row.confidence, row.channels)
            for row in request.events
        ]
        gaps, made_by = gaps_of(recording.segments), request.attribution()
        text = format_events(events, recording.end_s, recording.start, gaps, made_by)
        file_name = PurePosixPath(request.name).name or "_"
        return {"name": event_file_names(Path(file_name))[0], "text": text}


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
    handler: Handler, schema: type[StrictModel], session: ReviewSession, body: bytes | bytearray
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
