"""The outermost layer: the token, unknown paths, and the headers that browsers obey."""

import hmac
from collections.abc import Collection
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from serving.refusals import RefusalError

_HEALTH_CHECKS = ("/livez", "/healthz", "/readyz")
_POLICY = (
    "default-src 'self'; img-src 'self' data:; worker-src 'self' blob:; object-src 'none'; "
    "base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
)
# Swagger UI styles its elements inline. Inline scripts stay barred, which is what stops the
# Google Tag Manager that BentoML puts in that page.
_API_PAGE_POLICY = f"{_POLICY}; style-src 'self' 'unsafe-inline'"


class Guard:
    """`paths` are all that exist. BentoML would keep metrics for ever for any other it saw."""

    def __init__(self, app: ASGIApp, token: str | None, paths: Collection[str]) -> None:
        self._app, self._token, self._paths = app, token, paths

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self._app(scope, receive, send)

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                policy = _API_PAGE_POLICY if scope["path"] == "/" else _POLICY
                headers["Content-Security-Policy"] = policy
                headers["X-Content-Type-Options"] = "nosniff"
            await send(message)

        app = self._app
        if refusal := self._refusal(scope):
            challenge = {"WWW-Authenticate": "Bearer"} if refusal.status == 401 else None
            app = JSONResponse({"error": str(refusal), "model": None}, refusal.status, challenge)
        await app(scope, receive, send_with_headers)

    def _refusal(self, scope: Scope) -> RefusalError | None:
        path, headers = scope["path"], Headers(scope=scope)
        public = path in _HEALTH_CHECKS or f"{path}/".startswith("/review/")
        if self._token and not public and not _bears(headers, self._token):
            return RefusalError(
                401, "The token is missing or wrong. Send 'Authorization: Bearer <token>'."
            )
        if path not in self._paths or (scope["type"] == "websocket" and path != "/stream"):
            return RefusalError(404, "There is no such route. The page at / lists them.")
        if scope["type"] == "http" and path == "/stream":
            return RefusalError(400, "/stream is a WebSocket. Try 'eegops replay FILE'.")
        # Browsers let any site open a WebSocket to loopback, and a stream can call the webhook.
        if scope["type"] == "websocket" and not self._token and _is_foreign(headers):
            return RefusalError(403, "A page from another site may not open a stream.")
        return None


def _bears(headers: Headers, token: str) -> bool:
    scheme, _, given = headers.get("authorization", "").partition(" ")
    same = hmac.compare_digest(given.strip().encode(), token.encode())
    return same and scheme.lower() == "bearer"


def _is_foreign(headers: Headers) -> bool:
    try:
        return "origin" in headers and urlsplit(headers["origin"]).netloc != headers.get("host")
    except ValueError:
        return True
