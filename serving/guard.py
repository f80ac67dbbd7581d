"""The outermost layer: the token, unknown paths, and the headers that browsers obey."""

from collections.abc import Collection

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from eegops.review.folder_guard import POLICY, bears, is_foreign
from eegops.review.routes import API
from serving.refusals import RefusalError

_HEALTH_CHECKS = ("/livez", "/healthz", "/readyz")
# Swagger UI styles its elements inline. Inline scripts stay barred, which is what stops the
# Google Tag Manager that BentoML puts in that page.
_API_PAGE_POLICY = f"{POLICY}; style-src 'self' 'unsafe-inline'"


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
                policy = _API_PAGE_POLICY if scope["path"] == "/" else POLICY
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
        page = f"{path}/".startswith("/review/") and not path.startswith(API)
        public = page or path in _HEALTH_CHECKS
        if self._token and not public and not bears(headers, self._token):
            return RefusalError(
                401, "The token is missing or wrong. Send 'Authorization: Bearer <token>'."
            )
        if path not in self._paths or (scope["type"] == "websocket" and path != "/stream"):
            return RefusalError(404, "There is no such route. The page at / lists them.")
        if scope["type"] == "http" and path == "/stream":
            return RefusalError(400, "/stream is a WebSocket. Try 'eegops replay FILE'.")
        # Browsers let any site open a WebSocket to loopback, and a stream can call the webhook.
        if scope["type"] == "websocket" and not self._token and is_foreign(headers):
            return RefusalError(403, "A page from another site may not open a stream.")
        # Not by the Origin, which differs from the Host behind a proxy.
        if path.startswith(API) and headers.get("sec-fetch-site") == "cross-site":
            return RefusalError(
                403, "A page from another site may not use the review page's calls."
            )
        return None
