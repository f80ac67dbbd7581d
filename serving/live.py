"""`WS /stream`: a header, then blocks of samples. Each message gets exactly one reply."""

from contextlib import ExitStack, suppress
from typing import Any

from anyio import to_thread
from fastapi import WebSocket, WebSocketDisconnect
from starlette.status import WS_1008_POLICY_VIOLATION

from eegops.errors import EegopsError
from eegops.inference.trace import Trace
from eegops.recordings.arrays import from_array, named_channels
from eegops.recordings.montage import unused_channel_warnings
from serving.bodies import json_too_large, receive_in_time
from serving.champion import LoadedModel, for_patient
from serving.config import Config
from serving.errors import ServiceError, http_status, too_large
from serving.runtime import Runtime, get_runtime
from serving.schemas import StreamBlock, StreamHeader, parse


class LiveSession:
    """One client's stream. It keeps the model that it began with, whose filters hold its past."""

    def __init__(self, served: LoadedModel, config: Config, text: str) -> None:
        self.header = header = parse(StreamHeader, text)
        served = for_patient(served, header.patient)
        self.model = {"model": served.identity.model_dump()}
        self._served, self._config, self._n_samples = served, config, 0
        detector, manifest = served.detector, served.detector.manifest
        self._channels = named_channels(header.channels or [""], header.rate_hz)
        onset_s, observe = header.onset_s, served.drift.observer()
        self._stream = detector.stream(self._channels, "The stream", onset_s, observe)
        self._unused_warnings = unused_channel_warnings(self._channels, self._stream.sources)
        self._decision = manifest.decision.with_overrides(header.threshold, header.min_duration_s)
        self._tracker = detector.alarm_tracker(
            onset_s, threshold=header.threshold, min_duration_s=header.min_duration_s
        )

    def ready(self) -> dict[str, Any]:
        """Make the reply to the header."""
        detector = self._served.detector
        return {
            "type": "ready",
            "step_s": detector.step_s,
            "delay_s": self._stream.delay_s,
            "alarm_delay_s": detector.step_s / 2 + self._stream.delay_s + self._tracker.delay_s,
            "threshold": self._decision.threshold,
            "decision": self._decision.model_dump(),
            "channels_used": list(self._stream.sources),
        }

    def reply_to(self, text: str) -> dict[str, Any]:
        """Run the model on a block, and make the reply with its probabilities and alarms."""
        block = parse(StreamBlock, text)
        if block.signal is None and not block.end:
            raise EegopsError('A block must hold "signal", or be {"end": true}.')
        traces = [] if block.signal is None else [self._push(block.signal)]
        if block.end:
            traces.append(self._stream.finish())
        trace = Trace.join(traces)
        self._served.record_decisions(trace)
        alarms = self._tracker.push(trace)
        if block.end:
            end_s = self.header.onset_s + self._n_samples / self.header.rate_hz
            alarms += self._tracker.finish(end_s)
        warnings = self._unused_warnings + self._stream.warnings() + self._tracker.warnings()
        return {
            "type": "end" if block.end else "steps",
            "time_s": trace.time_s.tolist(),
            "probability": trace.probabilities[:, self._served.detector.manifest.positive].tolist(),
            "alarms": [vars(alarm) for alarm in alarms],
            "warnings": list(dict.fromkeys(warnings)),
        }

    def _push(self, signal: list[float] | list[list[float]]) -> Trace:
        block = from_array(signal, self.header.rate_hz, name="The block")
        if len(block.channels) != len(self._channels):
            raise EegopsError(
                f"The block has {len(block.channels)} channel(s), and the header named "
                f"{len(self._channels)}. Send a list of samples for each channel of the header."
            )
        if block.duration_s > (max_s := self._config.max_signal_s):
            raise too_large("The block", max_s, "s", "MAX_SIGNAL_S", "Send shorter blocks.")
        rows = block.read(self._stream.sources)
        self._n_samples += len(rows[0])
        return self._stream.push(rows)


async def stream(socket: WebSocket) -> None:
    runtime = get_runtime(socket)
    # A refusal before `accept` reaches the client as an HTTP status.
    served = runtime.champion.require()
    model = {"model": served.identity.model_dump()}
    with ExitStack() as slot, suppress(WebSocketDisconnect):
        slot.enter_context(runtime.streams.take())
        await socket.accept()
        try:
            last, code = await _exchange_messages(socket, runtime, served), 1000
        except EegopsError as error:
            last = {"type": "error", "status": http_status(error), "error": str(error)}
            code = WS_1008_POLICY_VIOLATION
        # Freed first, so that a client may open its next stream as soon as it has this reply.
        slot.close()
        await socket.send_json(model | last)
        await socket.close(code)


async def _exchange_messages(
    socket: WebSocket, runtime: Runtime, served: LoadedModel
) -> dict[str, Any]:
    """Reply to every message but the last, whose reply is returned."""
    config, threads = runtime.config, runtime.stream_threads
    header = await _receive(socket, config)
    session = await to_thread.run_sync(LiveSession, served, config, header, limiter=threads)
    reply, model = session.ready(), session.model
    while reply["type"] != "end":
        await socket.send_json(reply | model)
        block = await _receive(socket, config)
        reply = await to_thread.run_sync(session.reply_to, block, limiter=threads)
        for alarm in reply["alarms"]:
            if alarm["state"] == "start":
                runtime.alarms += 1
                if runtime.webhook:
                    runtime.webhook.post({"stream": session.header.name, "alarm": alarm, **model})
    return reply | model


async def _receive(socket: WebSocket, config: Config) -> str:
    message = await receive_in_time(socket.receive(), config, "Open a new stream.")
    if message["type"] == "websocket.disconnect":
        raise WebSocketDisconnect
    text: str | None = message.get("text")
    if text is None:
        raise ServiceError(415, "Binary messages are not taken. Send JSON as text.")
    if len(text) > config.max_json_bytes:
        raise json_too_large(config)
    return text
