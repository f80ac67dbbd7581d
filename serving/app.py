"""The FastAPI application that BentoML mounts: routes, error replies and the review page."""

from pathlib import Path
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.openapi.utils import get_openapi
from starlette.exceptions import HTTPException
from starlette.requests import HTTPConnection
from starlette.responses import FileResponse, JSONResponse, RedirectResponse

import eegops
from eegops.errors import EegopsError
from eegops.review.routes import STATIC_FOLDER
from serving import live, review_routes, routes
from serving.refusals import status_of
from serving.runtime import runtime_of

DESCRIPTION = """Seizure detection in EEG. Research software, not a medical device.

Besides these routes there are the [review page](review), `/readyz`, `/livez`, `/metrics`, and the
WebSocket `/stream`. It takes `{"rate_hz": 256, "channels": ["Fp1-F7"]}`, then blocks
`{"signal": [[1.5, -2.0]]}` in µV, then `{"end": true}`, and gives probabilities and alarms.
"""


def static_files(prefix: str, folder: Path) -> dict[str, Path]:
    """Each file of a folder by its URL path. A request's path is only ever a key to this."""
    files = (path for path in folder.rglob("*") if path.is_file())
    return {f"{prefix}/{path.relative_to(folder).as_posix()}": path for path in files}


def create_app() -> FastAPI:
    """The caller sets `state.runtime` before the first request."""
    app = FastAPI(title="eegops", version=eegops.__version__, openapi_url=None)
    app.router.routes.extend([*routes.router.routes, *review_routes.ROUTES])
    app.add_api_websocket_route("/stream", live.stream)
    pages = static_files("/review", STATIC_FOLDER) | {"/review": STATIC_FOLDER / "index.html"}
    # The page's links are relative to /review.
    for path in ("/review/", "/review/index.html"):
        app.router.add_route(path, lambda _: RedirectResponse("../review"), include_in_schema=False)
    # BentoML's API page reads this. Its own version would leave out the token and the examples.
    specification = _specification(app)

    async def review(request: Request) -> FileResponse:
        return FileResponse(pages[request.scope["path"]], headers={"Cache-Control": "no-cache"})

    async def document(_: Request) -> JSONResponse:
        return JSONResponse(specification)

    for path in pages:
        app.router.add_route(path, review, include_in_schema=False)
    app.router.add_route("/docs.json", document, include_in_schema=False)
    for kind in (EegopsError, HTTPException, RequestValidationError):
        app.add_exception_handler(kind, _refuse)
    return app


def _specification(app: FastAPI) -> dict[str, Any]:
    specification = get_openapi(
        title=app.title, version=app.version, description=DESCRIPTION, routes=app.routes
    )
    specification["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    return specification | {"security": [{"token": []}, {}]}


async def _refuse(connection: HTTPConnection, error: Exception) -> JSONResponse:
    status, message, headers = status_of(error), str(error), {}
    if isinstance(error, HTTPException):
        status, message, headers = error.status_code, f"{error.detail}.", dict(error.headers or {})
    elif isinstance(error, RequestValidationError):
        fault = error.errors()[0]
        message = f"The parameter '{fault['loc'][-1]}': {fault['msg']}."
    if status in (429, 503):
        headers["Retry-After"] = "5"
    served = runtime_of(connection).champion.served
    model = served.identity.model_dump() if served else None
    return JSONResponse({"error": message, "model": model}, status, headers)
