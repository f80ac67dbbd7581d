"""The FastAPI application that BentoML mounts: routes, error responses and the review page."""

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.openapi.utils import get_openapi
from starlette.exceptions import HTTPException
from starlette.requests import HTTPConnection
from starlette.responses import JSONResponse

import eegops
from eegops.errors import EegopsError
from serving import live, routes
from serving.errors import http_status
from serving.review import review_routes
from serving.runtime import get_runtime

DESCRIPTION = """Seizure detection in EEG. Research software, not a medical device.

Besides these routes there are the [review page](review), `/readyz`, `/livez`, `/metrics`, and the
WebSocket `/stream`. It takes `{"rate_hz": 256, "channels": ["Fp1-F7"]}`, then blocks
`{"signal": [[1.5, -2.0]]}` in µV, then `{"end": true}`, and gives probabilities and alarms.
"""


def create_app() -> FastAPI:
    """Build the application. The caller sets `state.runtime` before the first request."""
    app = FastAPI(title="eegops", version=eegops.__version__, openapi_url=None)
    app.router.routes.extend(routes.router.routes)
    app.router.routes.extend(review_routes(lambda request: get_runtime(request).uploads))
    app.add_api_websocket_route("/stream", live.stream)
    # BentoML's API page reads this. Its own version would leave out the token and the examples.
    specification = get_openapi(
        title=app.title, version=app.version, description=DESCRIPTION, routes=app.routes
    )
    specification["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    specification["security"] = [{"token": []}, {}]

    async def send_specification(_: Request) -> JSONResponse:
        return JSONResponse(specification)

    app.router.add_route("/docs.json", send_specification, include_in_schema=False)
    for error_type in (EegopsError, HTTPException, RequestValidationError):
        app.add_exception_handler(error_type, _error_response)
    return app


async def _error_response(connection: HTTPConnection, error: Exception) -> JSONResponse:
    status, message, headers = http_status(error), str(error), {}
    if isinstance(error, HTTPException):
        status, message, headers = error.status_code, f"{error.detail}.", dict(error.headers or {})
    elif isinstance(error, RequestValidationError):
        first = error.errors()[0]
        message = f"The parameter '{first['loc'][-1]}': {first['msg']}."
    if status in (429, 503):
        headers["Retry-After"] = "5"
    served = get_runtime(connection).champion.served
    model = served.identity.model_dump() if served else None
    return JSONResponse({"error": message, "model": model}, status, headers)
