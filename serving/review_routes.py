"""The review page's calls. They are the page's own, and no part of the public API."""

from typing import Any

from pydantic import Base64Bytes
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from eegops.review.routes import API, VIEWING, OfRecording, call_route, reply
from serving import bodies, schemas
from serving.review_uploads import UploadSession
from serving.runtime import runtime_of


class TableGiven(OfRecording):
    base64: Base64Bytes


def load(desk: UploadSession, asked: TableGiven) -> Any:
    return desk.read_table(asked.recording, asked.base64)


def keep(desk: UploadSession, asked: OfRecording) -> Any:
    desk.viewer(asked.recording)
    return {}


def close(desk: UploadSession, asked: OfRecording) -> Any:
    desk.drop(asked.recording)
    return {}


async def upload(request: Request) -> Response:
    return reply({"recording": await runtime_of(request).uploads.take(request)})


async def detect(request: Request) -> Response:
    runtime, asked = runtime_of(request), schemas.parse(OfRecording, await _body(request))
    with runtime.detections.take():
        return reply(await runtime.uploads.detect(asked.recording, runtime.detect_threads))


async def _body(request: Request) -> bytearray:
    return await bodies.read_json(request, runtime_of(request).config)


ROUTES = [
    *(call_route(c, lambda r: runtime_of(r).uploads, _body) for c in (*VIEWING, load, keep, close)),
    *(
        Route(API + f.__name__, f, methods=["POST"], include_in_schema=False)
        for f in (upload, detect)
    ),
]
