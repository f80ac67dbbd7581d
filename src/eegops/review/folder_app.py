"""The web application of `eegops review`, and its access control."""

import ipaddress
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from urllib.parse import urlsplit

from starlette.applications import Starlette
from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import RedirectResponse, Response
from starlette.routing import Route
from starlette.types import ASGIApp, Receive, Scope, Send

from eegops.datasets.reviews.rebasing import ConflictError
from eegops.datasets.reviews.store import NotSavedError
from eegops.errors import EegopsError
from eegops.review.folder_files import MisdirectedError
from eegops.review.folder_session import FolderSession
from eegops.review.routes import api_routes
from eegops.review.web import (
    API_PREFIX,
    BAD_TOKEN,
    SECURITY_HEADERS,
    has_bearer_token,
    is_cross_origin,
    page_routes,
    uncached_response,
    with_headers,
)

_MAX_BODY_BYTES = 4 * 2**20
# The page sends a change again after 421 and 503, and asks the reader after 400 and 409.
_STATUSES: dict[type, int] = {ConflictError: 409, MisdirectedError: 421, NotSavedError: 503}
_HEADERS = SECURITY_HEADERS | {"Cross-Origin-Resource-Policy": "same-origin"}


def folder_app(session: FolderSession, token: str | None = None, loopback: bool = True) -> ASGIApp:
    """Build the ASGI application, which runs the session's detections for as long as it is up.

    With a `token`, every API call must send it. `loopback` says that the server listens there only.
    """

    @asynccontextmanager
    async def lifespan(_: Starlette) -> AsyncIterator[None]:
        session.detections.start()
        try:
            yield
        finally:
            session.detections.stop()

    routes = [
        Route("/", lambda _: RedirectResponse("/review")),
        *page_routes(),
        *api_routes(session.handlers(), lambda _: session, _read_body),
    ]
    handlers = dict.fromkeys((EegopsError, HTTPException, ClientDisconnect), _error_response)
    app = Starlette(routes=routes, exception_handlers=handlers, lifespan=lifespan)
    return _AccessMiddleware(app, token, loopback)


async def _read_body(request: Request) -> bytes:
    # Another site cannot send this type from a form, or without a CORS preflight.
    if request.headers.get("content-type", "").partition(";")[0] != "application/json":
        raise HTTPException(415, "The body must be JSON.")
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > _MAX_BODY_BYTES:
            raise HTTPException(413, "The request is too large.")
    return bytes(body)


async def _error_response(_: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return _error(error.status_code, error.detail)
    return _error(_STATUSES.get(type(error), 400), str(error))


def _error(status: int, message: str) -> Response:
    return uncached_response({"error": message}, status)


class _AccessMiddleware:
    """Refuses other hosts, other sites and wrong tokens, and sets the security headers."""

    def __init__(self, app: ASGIApp, token: str | None, loopback: bool) -> None:
        self._app, self._token, self._loopback = app, token, loopback
        self._host_names = {"localhost"}
        if not loopback:
            self._host_names |= {socket.gethostname().lower(), socket.getfqdn().lower()}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        app = self._rejection(scope["path"], Headers(scope=scope)) or self._app
        await app(scope, receive, with_headers(send, _HEADERS))

    def _rejection(self, path: str, headers: Headers) -> Response | None:
        # Against DNS rebinding: another site's name can be made to resolve to this machine.
        if not self._is_allowed_host(headers.get("host", "")):
            return _error(403, "The Host is not this machine. Use the address that eegops printed.")
        if not path.startswith(API_PREFIX):
            return None
        if is_cross_origin(headers) or headers.get("sec-fetch-site") in ("cross-site", "same-site"):
            return _error(403, "A page from another site may not use this server.")
        if self._token and not has_bearer_token(headers, self._token):
            return _error(401, BAD_TOKEN)
        return None

    def _is_allowed_host(self, host: str) -> bool:
        """Allow this machine's names, a loopback address and, beyond loopback, any IP address."""
        try:
            name = urlsplit(f"//{host}").hostname or ""
            if name in self._host_names:
                return True
            return ipaddress.ip_address(name).is_loopback or not self._loopback
        except ValueError:
            return False
