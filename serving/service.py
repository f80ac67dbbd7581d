"""The BentoML service that `bentofile.yaml` names, and its access control."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import bentoml
from bentoml._internal import server
from bentoml._internal.server.http.traffic import TimeoutMiddleware
from bentoml._internal.utils.analytics import usage_stats
from prometheus_client import generate_latest
from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.responses import JSONResponse, Response
from starlette.types import ASGIApp, Receive, Scope, Send

from eegops.review.web import (
    API_PREFIX,
    BAD_TOKEN,
    CONTENT_SECURITY_POLICY,
    SECURITY_HEADERS,
    files_by_url,
    has_bearer_token,
    is_cross_origin,
    with_headers,
)
from serving.app import create_app
from serving.champion import load_model
from serving.config import read_config
from serving.packaged import ChampionModel, packaged_model
from serving.runtime import Runtime, configure_logging

_HEALTH_CHECKS = ("/livez", "/healthz", "/readyz")
# Swagger UI styles its elements inline. Inline scripts stay barred, which is what stops the
# Google Tag Manager that BentoML puts in that page.
_API_PAGE_HEADERS = SECURITY_HEADERS | {
    "Content-Security-Policy": f"{CONTENT_SECURITY_POLICY}; style-src 'self' 'unsafe-inline'"
}

# Importing eegops has switched telemetry off, but a bare `bentoml` command has already read the
# switch. It reports only after loading this module, and now reads it again first.
usage_stats.do_not_track.cache_clear()

app = create_app()


class GuardedService(bentoml.Service[Any]):
    """A BentoML service with our access control, and without BentoML's time-out."""

    def to_asgi(self, is_main: bool = True) -> Any:
        outer: Any = super().to_asgi(is_main)
        # BentoML's time-out would end a long detection with a 504, and keeps a timer for each
        # request until it runs out, so a long one leaks memory. EEGOPS_IDLE_S takes its place.
        outer.user_middleware = [m for m in outer.user_middleware if m.cls is not TimeoutMiddleware]
        routes: list[Any] = [*outer.routes, *app.routes]
        paths = {route.path for route in routes}
        paths |= set(files_by_url("/static_content", Path(*server.__path__) / "static_content"))
        outer.add_middleware(_AccessMiddleware, token=read_config().api_token, paths=paths)
        return outer


# One worker, since the limits, the drift figures and the model live in its memory.
@bentoml.service(name="eegops", workers=1, http={"host": "127.0.0.1"}, service_class=GuardedService)
@bentoml.asgi_app(app)
class SeizureService:
    """Seizure detection in EEG. Research software, not a medical device."""

    bundle = ChampionModel()
    bento_service: GuardedService

    @bentoml.on_startup
    def start(self) -> None:
        configure_logging()
        self.runtime = app.state.runtime = Runtime(read_config())
        bento = self.bento_service.bento
        if bento and not self.runtime.config.model:
            self.runtime.champion.served = load_model(packaged_model(bento))
        else:
            self.runtime.champion.start()

    @bentoml.on_shutdown
    async def stop(self) -> None:
        self.runtime.champion.stop()
        self.runtime.uploads.drop_all()
        if self.runtime.webhook:
            await self.runtime.webhook.close()

    async def __is_ready__(self) -> bool:
        if self.runtime.champion.served is None:
            raise HTTPException(503, self.runtime.champion.load_error)
        return True

    def __metrics__(self, content: str) -> str:
        return content + generate_latest(self.runtime).decode()


class _AccessMiddleware:
    """Refuses wrong tokens, unknown paths and other sites, and sets the security headers.

    `paths` lists all that exist. BentoML would keep metrics for ever for any other that it saw.
    """

    def __init__(self, app: ASGIApp, token: str | None, paths: Collection[str]) -> None:
        self._app, self._token, self._paths = app, token, paths

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self._app(scope, receive, send)
        headers = _API_PAGE_HEADERS if scope["path"] == "/" else SECURITY_HEADERS
        app = self._rejection(scope) or self._app
        await app(scope, receive, with_headers(send, headers))

    def _rejection(self, scope: Scope) -> Response | None:
        path, headers = scope["path"], Headers(scope=scope)
        is_review_api = path.startswith(API_PREFIX)
        is_review_page = f"{path}/".startswith("/review/") and not is_review_api
        is_public = is_review_page or path in _HEALTH_CHECKS
        if self._token and not is_public and not has_bearer_token(headers, self._token):
            return _error(401, BAD_TOKEN, {"WWW-Authenticate": "Bearer"})
        if path not in self._paths or (scope["type"] == "websocket" and path != "/stream"):
            return _error(404, "There is no such route. The page at / lists them.")
        if scope["type"] == "http" and path == "/stream":
            return _error(400, "/stream is a WebSocket. Try 'eegops replay FILE'.")
        # Browsers let any site open a WebSocket to loopback, and a stream can call the webhook.
        if scope["type"] == "websocket" and not self._token and is_cross_origin(headers):
            return _error(403, "A page from another site may not open a stream.")
        # Not by the Origin, which differs from the Host behind a proxy.
        if is_review_api and headers.get("sec-fetch-site") == "cross-site":
            return _error(403, "A page from another site may not use the review page's calls.")
        return None


def _error(status: int, message: str, headers: dict[str, str] | None = None) -> Response:
    return JSONResponse({"error": message, "model": None}, status, headers)
