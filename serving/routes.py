"""The public HTTP routes: `/predict`, `/detect`, `/model` and `/drift`.

They read their own bodies. BentoML's inputs would fetch a URL that is given in a file's place,
and FastAPI's would take in a whole body before any limit could refuse it.
"""

import asyncio
import tempfile
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from anyio import to_thread
from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel

from eegops.errors import EegopsError
from eegops.inference.detection import events_json
from eegops.inference.manifest import Decision
from eegops.recordings.arrays import from_array
from serving import bodies, schemas
from serving.champion import LoadedModel, for_patient
from serving.config import Config
from serving.errors import too_large
from serving.runtime import get_runtime

router = APIRouter(tags=["Seizure detection"])

_STATUS_DESCRIPTIONS: dict[int | str, str] = {
    400: "Bad input. The message names the cause.",
    401: "The bearer token is missing or wrong.",
    408: "The body stopped arriving.",
    413: "Over a limit on size or length.",
    415: "Another media type than the route takes.",
    429: "Too many detections are running.",
    503: "There is no model yet. The message says what to run.",
    "4XX": "Any other refusal.",
}
_UPLOAD_SCHEMA = {
    "type": "object",
    "required": ["file"],
    "additionalProperties": False,
    "properties": {
        "file": {"type": "string", "format": "binary", "description": "EDF or BDF, or its gzip."}
    },
}


def _error_responses(*statuses: int | str) -> dict[int | str, dict[str, Any]]:
    # "4XX" keeps FastAPI from listing its own 422, which these routes never give.
    return {
        status: {"model": schemas.ErrorReply, "description": _STATUS_DESCRIPTIONS[status]}
        for status in (*statuses, 401, 503, "4XX")
    }


def _request_body(media_type: str, schema: dict[str, Any]) -> dict[str, Any]:
    return {"requestBody": {"required": True, "content": {media_type: {"schema": schema}}}}


@router.post(
    "/predict",
    response_model=schemas.PredictReply,
    responses=_error_responses(400, 408, 413, 415),
    openapi_extra=_request_body("application/json", schemas.PredictRequest.model_json_schema()),
)
async def predict(request: Request) -> Response:
    """The class of a short signal, by the mean over its segments."""
    runtime = get_runtime(request)
    served = runtime.champion.require()
    body = await bodies.read_json(request, runtime.config)
    run = partial(_predict, served, runtime.config, body)
    return await to_thread.run_sync(run, limiter=runtime.predict_threads)


@router.post(
    "/detect",
    response_model=schemas.DetectReply,
    responses=_error_responses(400, 408, 413, 415, 429),
    openapi_extra=_request_body("multipart/form-data", _UPLOAD_SCHEMA),
)
async def detect(
    request: Request,
    trace: Annotated[bool, Query(description="Add the probability of every window.")] = False,
    threshold: Annotated[float | None, Query(description="Overrule the model's own.")] = None,
    min_duration_s: Annotated[float | None, Query(description="The shortest event.")] = None,
    patient: Annotated[
        str | None, Query(max_length=200, description="Use this patient's own calibration.")
    ] = None,
    min_duration: Annotated[float | None, Query(include_in_schema=False)] = None,
) -> Response:
    """The seizures in an EDF or BDF file of any length."""
    runtime = get_runtime(request)
    served, config = runtime.champion.require(), runtime.config
    served = await to_thread.run_sync(for_patient, served, patient)
    # `min_duration` is how the command line spells it, and would otherwise be ignored in silence.
    if min_duration_s is None:
        min_duration_s = min_duration
    decision = served.detector.manifest.decision.with_overrides(threshold, min_duration_s)
    with runtime.detections.take(), tempfile.TemporaryDirectory(prefix="eegops-upload-") as folder:
        path = Path(folder) / "upload"
        await bodies.save_upload(request, config, path)
        # After the body, the only message that can come is that the client has disconnected.
        disconnect = asyncio.ensure_future(request.receive())
        run = partial(_detect, served, config, path, decision, trace, disconnect)
        try:
            return await to_thread.run_sync(run, limiter=runtime.detect_threads)
        finally:
            disconnect.cancel()


@router.get("/model", responses=_error_responses())
async def model(request: Request) -> schemas.CardReply:
    """The card of the model that is being served: its data, scores and limits."""
    served = get_runtime(request).champion.require()
    identity = {"name": served.identity.name, "version": served.identity.version}
    return schemas.CardReply.model_validate({**served.card, **identity, "model": served.identity})


@router.get("/drift", responses=_error_responses())
def drift(request: Request) -> schemas.DriftReply:
    """Recent input and the alarm rate, against the training data."""
    served = get_runtime(request).champion.require()
    return schemas.DriftReply(**vars(served.drift.report()), model=served.identity)


def _predict(served: LoadedModel, config: Config, body: bytearray) -> Response:
    request = schemas.parse(schemas.PredictRequest, body)
    recording = from_array(request.signal, request.rate_hz, request.channels, "The signal")
    if recording.duration_s > config.max_signal_s:
        remedy = "Check rate_hz, or send a file to /detect."
        raise too_large("The signal", config.max_signal_s, "s", "MAX_SIGNAL_S", remedy)
    detector = served.detector
    prediction = detector.predict(recording, observe=served.drift.observer())
    served.drift.decided([prediction.label == detector.classes[detector.manifest.positive]])
    return _json_response(schemas.PredictReply(**vars(prediction), model=served.identity))


def _detect(
    served: LoadedModel,
    config: Config,
    path: Path,
    decision: Decision,
    with_trace: bool,
    disconnect: asyncio.Future[Any],
) -> Response:
    def stop_if_disconnected(_: float) -> None:
        if disconnect.done():
            raise EegopsError("The client went away, so the detection was stopped.")

    recording = bodies.open_upload(path, config)
    detection = served.detector.detect(
        recording,
        threshold=decision.threshold,
        min_duration_s=decision.min_duration_s,
        advance=stop_if_disconnected,
        observe=served.drift.observer(),
    )
    served.record_decisions(detection.trace)
    reply = schemas.DetectReply(
        channels_used=list(detection.channels_used),
        events=[schemas.Seizure(**event) for event in detection.events_json()],
        candidates=[schemas.Seizure(**one) for one in events_json(detection.candidates)],
        warnings=list(detection.warnings),
        duration_s=recording.end_s,
        start=recording.start.isoformat(" ", "seconds") if recording.start else None,
        threshold=decision.threshold,
        decision=decision.model_dump(),
        model=served.identity,
    )
    if with_trace:
        time_s, probability = detection.trace.time_s.tolist(), detection.probability.tolist()
        reply.trace = schemas.ProbabilityTrace(time_s=time_s, probability=probability)
    return _json_response(reply)


def _json_response(reply: BaseModel) -> Response:
    """Serialise on the calling worker thread, since a day's trace would block the event loop."""
    return Response(reply.model_dump_json(exclude_unset=True), media_type="application/json")
