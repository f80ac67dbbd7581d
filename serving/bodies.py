"""Read request bodies within their size and time limits. An upload is streamed to a file."""

import asyncio
import gzip
import zlib
from collections.abc import AsyncIterator, Awaitable
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, TypeVar

from python_multipart.exceptions import FormParserError
from python_multipart.multipart import MultipartParser, parse_options_header
from starlette.requests import ClientDisconnect, Request

from eegops.errors import EegopsError
from eegops.recordings.formats.byte_stores import CHUNK_BYTES, GZIP_MAGIC
from eegops.recordings.formats.edf import read_edf
from eegops.recordings.recording import Recording
from serving.config import Config
from serving.errors import ServiceError, too_large

Received = TypeVar("Received")

_UPLOAD_HELP = "Send one EDF or BDF file as the multipart field 'file': curl -F file=@recording.edf"
_UPLOAD_NAME = "The uploaded file"
_MAX_HEADER_BYTES = 16_384


def json_too_large(config: Config) -> ServiceError:
    remedy = "Send less at once, or a file to /detect."
    return too_large("The JSON", config.max_json_bytes, "bytes", "MAX_JSON_BYTES", remedy)


async def receive_in_time(receiving: Awaitable[Received], config: Config, remedy: str) -> Received:
    try:
        async with asyncio.timeout(config.idle_s):
            return await receiving
    except TimeoutError:
        cause = f"Nothing arrived for {config.idle_s:g} s (EEGOPS_IDLE_S)."
        raise ServiceError(408, f"{cause} {remedy}") from None


async def read_json(request: Request, config: Config) -> bytearray:
    media_type = request.headers.get("content-type", "application/json").partition(";")[0]
    if media_type.strip().lower() != "application/json":
        raise ServiceError(415, "The body must be JSON. Send 'Content-Type: application/json'.")
    body = bytearray()
    async for chunk in _read_chunks(request, config, config.max_json_bytes, json_too_large(config)):
        body += chunk
    return body


async def save_upload(request: Request, config: Config, path: Path) -> None:
    """Write the `file` part of a multipart body to `path`, as it arrives."""
    media_type, options = parse_options_header(request.headers.get("content-type"))
    if media_type.lower() != b"multipart/form-data":
        raise ServiceError(415, f"The body is not multipart/form-data. {_UPLOAD_HELP}")
    if not options.get(b"boundary"):
        raise EegopsError(f"The Content-Type names no multipart boundary. {_UPLOAD_HELP}")
    size_error = _upload_too_large("The upload", config)
    try:
        with path.open("wb") as file:
            form = _MultipartWriter(options[b"boundary"], file)
            async for chunk in _read_chunks(request, config, config.max_upload_bytes, size_error):
                form.parser.write(chunk)
    except FormParserError as error:
        raise EegopsError(f"The multipart body is broken ({error}). {_UPLOAD_HELP}") from error
    except OSError as error:
        raise ServiceError(
            413, f"The service cannot store the upload: {error.strerror}. Free space in its TMPDIR."
        ) from error
    if not form.ended or not form.parts:
        raise EegopsError(f"The multipart body is empty or cut off. {_UPLOAD_HELP}")


def open_upload(path: Path, config: Config) -> Recording:
    """Open an uploaded EDF or BDF file, or its gzip. Only these formats are read in blocks."""
    with path.open("rb") as file:
        magic = file.read(len(GZIP_MAGIC))
    if not magic:
        raise EegopsError(f"{_UPLOAD_NAME} is empty. Send an EDF or BDF file that holds EEG.")
    if magic == GZIP_MAGIC:
        # `read_edf` has a better message for a damaged file, and reads what a cut one holds.
        with suppress(gzip.BadGzipFile, zlib.error, EOFError), gzip.open(path) as unpacked:
            while unpacked.read(CHUNK_BYTES):
                if unpacked.tell() > config.max_upload_bytes:
                    raise _upload_too_large("Unpacked, the upload", config)
    recording = read_edf(path, _UPLOAD_NAME, gzipped=magic == GZIP_MAGIC)
    if recording.duration_s > (max_s := config.max_recording_s):
        raise too_large("The recording", max_s, "s", "MAX_RECORDING_S", "Send it in parts.")
    return recording


class _MultipartWriter:
    """Writes the one part of a form, which must be `file`. The client's file name is ignored."""

    def __init__(self, boundary: bytes, file: BinaryIO) -> None:
        self.parts, self.ended = 0, False
        self._headers = bytearray()
        self.parser = MultipartParser(
            boundary,
            {
                "on_header_field": self._add_header,
                "on_header_value": self._add_header,
                "on_header_end": lambda: self._headers.extend(b"\n"),
                "on_headers_finished": self._check_part,
                "on_part_data": lambda data, start, end: file.writelines([data[start:end]]),
                "on_end": self._end,
            },
        )

    def _add_header(self, data: bytes, start: int, end: int) -> None:
        self._headers += data[start:end]
        if len(self._headers) > _MAX_HEADER_BYTES:
            raise FormParserError("a part's headers are too long")

    def _check_part(self) -> None:
        self.parts += 1
        if self.parts > 1:
            raise EegopsError(f"The form has more than one part. {_UPLOAD_HELP}")
        names = [
            parse_options_header(line.removeprefix(b"content-disposition"))[1].get(b"name")
            for line in bytes(self._headers).lower().splitlines()
            if line.startswith(b"content-disposition")
        ]
        if names != [b"file"]:
            raise EegopsError(f"The form's part is not named 'file'. {_UPLOAD_HELP}")

    def _end(self) -> None:
        self.ended = True


def _upload_too_large(what: str, config: Config) -> ServiceError:
    remedy = "Send it in parts, or use 'eegops detect'."
    return too_large(what, config.max_upload_bytes, "bytes", "MAX_UPLOAD_BYTES", remedy)


async def _read_chunks(
    request: Request, config: Config, max_bytes: int, size_error: ServiceError
) -> AsyncIterator[bytes]:
    if request.headers.get("content-encoding", "identity").lower() != "identity":
        raise ServiceError(415, "A Content-Encoding is not taken. Send the body as it is.")
    if int(request.headers.get("content-length", 0)) > max_bytes:
        raise size_error
    stream, size = request.stream(), 0
    try:
        # Starlette yields an empty chunk only at the end.
        while chunk := await receive_in_time(anext(stream, b""), config, "Send it again."):
            if (size := size + len(chunk)) > max_bytes:
                raise size_error
            yield chunk
    except ClientDisconnect:
        raise EegopsError("The connection was closed before the whole body arrived.") from None
