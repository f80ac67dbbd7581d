"""HTTP code that the review server and the service share: static files, headers and the token."""

import hmac
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.requests import Request
from starlette.responses import FileResponse, RedirectResponse, Response
from starlette.routing import Route
from starlette.types import Message, Send

API_PREFIX = "/review/api/"
CONTENT_SECURITY_POLICY = (
    "default-src 'self'; img-src 'self' data:; worker-src 'self' blob:; object-src 'none'; "
    "base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
)
SECURITY_HEADERS = {
    "Content-Security-Policy": CONTENT_SECURITY_POLICY,
    "X-Content-Type-Options": "nosniff",
}
BAD_TOKEN = "The token is missing or wrong. Send 'Authorization: Bearer <token>'."

_STATIC_FOLDER = Path(__file__).resolve().with_name("static")


def page_routes() -> list[Route]:
    """Build the routes that serve the review page at `/review`, and its files below that."""
    files = files_by_url("/review", _STATIC_FOLDER)
    files["/review"] = files.pop("/review/index.html")

    async def send_file(request: Request) -> Response:
        # The request's path is only a key, so it cannot lead to any other file.
        return FileResponse(files[request.scope["path"]], headers={"Cache-Control": "no-cache"})

    routes = [Route(url, send_file, include_in_schema=False) for url in files]
    for url in ("/review/", "/review/index.html"):  # the page's links are relative to /review
        routes.append(Route(url, lambda _: RedirectResponse("../review"), include_in_schema=False))
    return routes


def files_by_url(prefix: str, folder: Path) -> dict[str, Path]:
    """Map the URL path of each file below `folder` to that file."""
    files = (path for path in folder.rglob("*") if path.is_file())
    return {f"{prefix}/{path.relative_to(folder).as_posix()}": path for path in files}


def uncached_response(content: bytes | Mapping[str, Any], status: int = 200) -> Response:
    """Respond with bytes or JSON that the browser must not cache, since it is patients' data."""
    headers = {"Cache-Control": "no-store"}
    if isinstance(content, bytes):
        return Response(content, status, headers, "application/octet-stream")
    return Response(json.dumps(content, allow_nan=False), status, headers, "application/json")


def with_headers(send: Send, headers: Mapping[str, str]) -> Send:
    """Wrap an ASGI `send`, so that it sets these headers on every HTTP response."""

    async def send_with_headers(message: Message) -> None:
        if message["type"] == "http.response.start":
            MutableHeaders(scope=message).update(headers)
        await send(message)

    return send_with_headers


def has_bearer_token(headers: Headers, token: str) -> bool:
    scheme, _, credentials = headers.get("authorization", "").partition(" ")
    matches = hmac.compare_digest(credentials.strip().encode(), token.encode())
    return matches and scheme.lower() == "bearer"


def is_cross_origin(headers: Headers) -> bool:
    try:
        return "origin" in headers and urlsplit(headers["origin"]).netloc != headers.get("host")
    except ValueError:
        return True
