"""The HTTP routes.

They read their own bodies. BentoML's inputs would fetch a URL that is given in a file's place,
and FastAPI's would take in a whole body before any limit could refuse it.
"""

import asyncio
import tempfile
from pathlib import Path
from typing import Annotated, Any

from anyio import to_thread
from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel

from eegops.errors import EegopsError
from eegops.inference.manifest import Decision
from eegops.recordings.read import from_array
from serving import bodies, schemas
from serving.champion import Served
from serving.config import Config
from serving.refusals import too_large
from serving.runtime import runtime_of

router = APIRouter(tags=["Seizure detection"])

_STATUSES = {
    400: "Bad input. The message names the cause.",
    401: "The bearer token is missing or wrong.",
    408: "The body stopped arriving.",
    413: "Over a limit on size or length.",
    415: "Another media type than the route takes.",
    429: "Too many detections are running.",
    503: "There is no model yet. The message says what to run.",
}
_FORM = {
    "type": "object",
    "required": ["file"],
    "additionalProperties": False,
    "properties": {
        "file": {"type": "string", "format": "binary", "description": "EDF or BDF, or its gzip."}
    },
}


def _errors(*statuses: int) -> dict[int | str, dict[str, Any]]:
    listed: dict[int | str, str] = {status: _STATUSES[status] for status in (*statuses, 401, 503)}
    # "4XX" keeps FastAPI from listing its own 422, which these routes never give.
    listed["4XX"] = "Any other refusal."
    return {key: {"model": schemas.ErrorReply, "description": text} for key, text in listed.items()}


def _body(media_type: str, schema: dict[str, Any]) -> dict[str, Any]:
    return {"requestBody": {"required": True, "content": {media_type: {"schema": schema}}}}


@router.post(
    "/predict",
    response_model=schemas.PredictReply,
    responses=_errors(400, 408, 413, 415),
    openapi_extra=_body("application/json", schemas.PredictRequest.model_json_schema()),
)
async def predict(request: Request) -> Response:
    """The class of a short signal, by the mean over its segments."""
    runtime = runtime_of(request)
    served = runtime.champion.require()
    body = await bodies.read_json(request, runtime.config)
    return await to_thread.run_sync(
        _predict, served, runtime.config, body, limiter=runtime.predict_threads
    )


@router.post(
    "/detect",
    response_model=schemas.DetectReply,
    responses=_errors(400, 408, 413, 415, 429),
    openapi_extra=_body("multipart/form-data", _FORM),
)
async def detect(
    request: Request,
    trace: Annotated[bool, Query(description="Add the probability of every window.")] = False,
    threshold: Annotated[float | None, Query(description="Overrule the model's own.")] = None,
    min_duration_s: Annotated[float | None, Query(description="The shortest event.")] = None,
    min_duration: Annotated[float | None, Query(include_in_schema=False)] = None,
) -> Response:
    """The seizures in an EDF or BDF file of any length."""
    runtime = runtime_of(request)
    served, config = runtime.champion.require(), runtime.config
    # The second spelling is that of the command's flag, and would otherwise be passed over.
    shortest_s = min_duration if min_duration_s is None else min_duration_s
    decision = served.detector.manifest.decision.overruled(threshold, shortest_s)
    with runtime.detections.take(), tempfile.TemporaryDirectory(prefix="eegops-upload-") as folder:
        path = Path(folder) / "upload"
        await bodies.save_upload(request, config, path)
        # After the body, the only message that can come is that the client has gone.
        gone = asyncio.ensure_future(request.receive())
        try:
            return await to_thread.run_sync(
                _detect, served, config, path, decision, trace, gone, limiter=runtime.detect_threads
            )
        finally:
            gone.cancel()


@router.get("/model", responses=_errors())
async def model(request: Request) -> schemas.CardReply:
    """The card of the model that is being served: its data, scores and limits."""
    served = runtime_of(request).champion.require()
    identity = {"name": served.identity.name, "version": served.identity.version}
    return schemas.CardReply.model_validate({**served.card, **identity, "model": served.identity})


@router.get("/drift", responses=_errors())
def drift(request: Request) -> schemas.DriftReply:
    """Recent input and the alarm rate, against the training data."""
    served = runtime_of(request).champion.require()
    return schemas.DriftReply(**vars(served.drift.report()), model=served.identity)


def _predict(served: Served, config: Config, body: bytearray) -> Response:
    asked = schemas.parse(schemas.PredictRequest, body)
    recording = from_array(asked.signal, asked.rate_hz, asked.channels, "The signal")
    if recording.duration_s > config.max_signal_s:
        remedy = "Check rate_hz, or send a file to /detect."
        raise too_large("The signal", config.max_signal_s, "s", "MAX_SIGNAL_S", remedy)
    detector = served.detector
    found = detector.predict(recording, observe=served.drift.observer())
    served.drift.decided([found.label == detector.classes[detector.manifest.positive]])
    return _json(schemas.PredictReply(**vars(found), model=served.identity))


def _detect(
    served: Served,
    config: Config,
    path: Path,
    decision: Decision,
    trace: bool,
    gone: asyncio.Future[Any],
) -> Response:
    def stop_if_gone(_: float) -> None:
        if gone.done():
            raise EegopsError("The client went away, so the detection was stopped.")

    recording, manifest = bodies.open_upload(path, config), served.detector.manifest
    found = served.detector.detect(
        recording,
        threshold=decision.threshold,
        min_duration_s=decision.min_duration_s,
        advance=stop_if_gone,
        observe=served.drift.observer(),
    )
    served.note_decisions(found.trace)
    reply = schemas.DetectReply(
        channels_used=list(found.channels_used),
        events=[schemas.Seizure(**event) for event in found.events_json()],
        warnings=list(found.warnings),
        duration_s=recording.end_s,
        start=recording.start.isoformat(" ", "seconds") if recording.start else None,
        threshold=decision.threshold,
        decision=decision.model_dump(),
        model=served.identity,
    )
    if trace:
        reply.trace = schemas.ProbabilityTrace(
            time_s=found.trace.time_s.tolist(),
            probability=found.trace.probabilities[:, manifest.positive].tolist(),
        )
    return _json(reply)


def _json(reply: BaseModel) -> Response:
    """Written out here, on a worker thread: a day's trace would hold up the event loop."""
    return Response(reply.model_dump_json(exclude_unset=True), media_type="application/json")
