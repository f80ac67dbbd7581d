"""`eegops replay`: play a recording into the service's `/stream` as if it were live."""

import json
import os
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from websockets.exceptions import ConnectionClosed, InvalidStatus, WebSocketException
from websockets.sync.client import ClientConnection, connect

from eegops.errors import EegopsError
from eegops.recordings.montage import unused_channels, usable_channels
from eegops.recordings.read import read
from eegops.recordings.recording import Recording, Segment, block_duration_s
from eegops.reporting import argument, logger, warn

_BLOCK_S, _FULL_SPEED_BLOCK_S = 1.0, 60.0
# A message holds its samples as JSON text.
_MESSAGE_SAMPLES = 50_000
_REPLY_TIMEOUT_S = 120.0


@dataclass(frozen=True)
class Replay:
    """What the service sent back. `trace` has `time_s` and `probability`."""

    file: Path
    events: list[dict[str, Any]]
    trace: dict[str, list[float]]
    duration_s: float
    warnings: list[str]
    model: dict[str, Any]


def replay_file(path: Path, url: str, speed: float = 1.0, rate_hz: float | None = None) -> Replay:
    """Play a file at `speed` times real time, or for 0 as fast as possible, and log each alarm.

    Each contiguous segment is a stream of its own.
    """
    recording = read(path, rate_hz=rate_hz)
    if not recording.segments:
        raise EegopsError(f"{recording.name} holds no samples. Give a recording that does.")
    indices = _channels_to_send(recording)
    events, warnings = [], list(recording.warnings)
    trace: dict[str, list[float]] = {"time_s": [], "probability": []}
    for segment in recording.segments:
        for reply in _stream_segment(recording, indices, segment, url, speed):
            for name, values in trace.items():
                values += reply[name]
            for alarm in reply["alarms"]:
                if alarm.pop("state") == "start":
                    logger.info(f"Alarm: a seizure from {alarm['onset_s']:.1f} s.")
                else:
                    logger.info(f"It ended after {alarm['duration_s']:.1f} s.")
                    events.append(alarm)
        warnings += reply["warnings"]
    warnings = list(dict.fromkeys(warnings))
    for warning in warnings:
        warn(warning)
    return Replay(path, events, trace, recording.end_s, warnings, reply["model"])


def _channels_to_send(recording: Recording) -> list[int]:
    """Choose the EEG channels at the commonest sampling rate, since a stream has one rate."""
    channels = recording.channels
    eeg = usable_channels(channels)
    if not eeg:
        raise EegopsError(f"{recording.name} has no readable EEG channel. See 'eegops inspect'.")
    if unused := unused_channels(channels, eeg):
        warn(f"These channels are not sent: {', '.join(unused)}.")
    rate_hz = Counter(channels[i].rate_hz for i in eeg).most_common(1)[0][0]
    if others := [channels[i].name for i in eeg if channels[i].rate_hz != rate_hz]:
        warn(f"Left out, since their rate is not {rate_hz:g} Hz: {', '.join(others)}.")
    return [i for i in eeg if channels[i].rate_hz == rate_hz]


def _stream_segment(
    recording: Recording, indices: list[int], segment: Segment, url: str, speed: float
) -> Iterator[dict[str, Any]]:
    rate_hz = recording.channels[indices[0]].rate_hz
    channels = [recording.channels[index] for index in indices]
    # A label alone would lose a reference that the file declares beside it.
    labels = [channel.name if channel.reference else channel.label for channel in channels]
    fits_s = block_duration_s(channels, _MESSAGE_SAMPLES)
    block_s = min(fits_s, _BLOCK_S if speed else _FULL_SPEED_BLOCK_S)
    with _connection(url) as socket:
        header = {"rate_hz": rate_hz, "channels": labels, "onset_s": segment.onset_s}
        ready = _exchange(socket, header)
        model = ready["model"]
        logger.info(
            f"Playing into {model['name']}"
            + (f" version {model['version']}" if model["version"] else "")
            + (" (trained on simulated EEG)" if model["simulated"] else "")
            + f". An alarm comes up to {ready['alarm_delay_s']:.1f} s after its onset."
        )
        due = time.monotonic()
        for rows in recording.blocks(indices, segment, block_s):
            if speed:
                due += len(rows[0]) / rate_hz / speed
                time.sleep(max(due - time.monotonic(), 0))
            if len(rows[0]):
                yield _exchange(socket, {"signal": [row.tolist() for row in rows]})
        yield _exchange(socket, {"end": True})


def _exchange(socket: ClientConnection, message: dict[str, Any]) -> dict[str, Any]:
    # If the service has closed the stream, its reason is waiting to be read.
    with suppress(ConnectionClosed):
        socket.send(json.dumps(message))
    reply: dict[str, Any] = json.loads(socket.recv(_REPLY_TIMEOUT_S))
    if reply["type"] == "error":
        raise EegopsError(f"The service refused the stream: {reply['error']}")
    return reply


@contextmanager
def _connection(url: str) -> Iterator[ClientConnection]:
    token = os.environ.get("EEGOPS_API_TOKEN")
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    try:
        parts = urlsplit(url)
        if parts.scheme not in ("http", "https", "ws", "wss"):
            raise EegopsError(
                f"{argument('url')} takes an address such as http://127.0.0.1:3000, not '{url}'."
            )
        path = parts.path.rstrip("/").removesuffix("/stream") + "/stream"
        address = parts._replace(scheme=parts.scheme.replace("http", "ws"), path=path).geturl()
        with connect(address, additional_headers=headers, compression=None) as socket:
            yield socket
    except InvalidStatus as error:
        cause = f"status {error.response.status_code}. Check {argument('url')}."
        with suppress(ValueError, KeyError, TypeError):
            cause = json.loads(error.response.body)["error"]
        if error.response.status_code == 401:
            cause = "the token is missing or wrong. Set EEGOPS_API_TOKEN."
        raise EegopsError(f"{url} refused the stream: {cause}") from None
    except (OSError, ValueError, WebSocketException) as error:
        raise EegopsError(
            f"The stream to {url} failed ({error}). Check that 'eegops serve' runs there."
        ) from None
