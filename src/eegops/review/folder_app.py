"""The web application of `eegops review`: the page's files, and its calls."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import FileResponse, RedirectResponse, Response
from starlette.routing import Route
from starlette.types import ASGIApp

from eegops.datasets.reviews.store import NotSavedError
from eegops.errors import EegopsError
from eegops.review.folder_guard import FolderGuard
from eegops.review.folder_session import FOLDER_CALLS, FolderSession
from eegops.review.routes import STATIC_FOLDER, call_route, reply

_MOST_BYTES = 4 * 2**20


def folder_app(desk: FolderSession, token: str | None = None, loopback: bool = True) -> ASGIApp:
    page = STATIC_FOLDER
    # A request's path is only ever a key to this.
    files = {f"/review/{path.name}": path for path in page.iterdir() if path.is_file()}
    files["/review"] = files.pop("/review/index.html")

    async def static(request: Request) -> Response:
        return FileResponse(files[request.scope["path"]], headers={"Cache-Control": "no-cache"})

    @asynccontextmanager
    async def searching(_: Starlette) -> AsyncIterator[None]:
        desk.searches.start()
        try:
            yield
        finally:
            desk.searches.stop()

    routes = [
        *(Route(path, lambda _: RedirectResponse("/review")) for path in ("/", "/review/")),
        *(Route(path, static) for path in files),
        *(call_route(call, lambda _: desk, _body) for call in FOLDER_CALLS),
    ]
    refusing = dict.fromkeys((EegopsError, HTTPException, ClientDisconnect), _refuse)
    app = Starlette(routes=routes, exception_handlers=refusing, lifespan=searching)
    return FolderGuard(app, token, loopback)


async def _body(request: Request) -> bytes:
    # No form and no plain request of another site can have this type.
    if request.headers.get("content-type", "").partition(";")[0] != "application/json":
        raise HTTPException(415, "The body must be JSON.")
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > _MOST_BYTES:
            raise HTTPException(413, "The request is too large.")
    return bytes(body)


async def _refuse(_: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return reply({"error": error.detail}, error.status_code)
    return reply({"error": str(error)}, 503 if isinstance(error, NotSavedError) else 400)
