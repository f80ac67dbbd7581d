"""Fetch published files from the mirror folder or their addresses, verify them and unpack them."""

import math
import os
import re
import shutil
import threading
import time
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from email.utils import mktime_tz, parsedate_tz
from functools import cached_property
from multiprocessing.pool import ThreadPool
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, Self
from urllib.parse import urlsplit

from eegops.datasets.sources.raw_folder import leads_outside, move_in
from eegops.errors import EegopsError, some
from eegops.files import sha256_file, sha256_json
from eegops.reporting import Advance, logger, progress, warn
from eegops.workspace import Workspace

if TYPE_CHECKING:
    import httpx

ATTEMPTS = 4
PARALLEL_DOWNLOADS = 4
FIRST_PAUSE_S = 0.5
LONGEST_WAIT_S = 300.0
CONNECT_TIMEOUT_S = 4.0
READ_TIMEOUT_S = 30.0

_CHECKSUM = re.compile(r"([0-9a-fA-F]{64})\s+\*?(?:\./)?(.+)")


class DownloadError(EegopsError):
    """A data set can be neither found in the mirror nor downloaded."""


@dataclass(frozen=True)
class Address:
    """A file's URL, and its hash there. Only a list of checksums has no hash."""

    url: str
    sha256: str | None


@dataclass(frozen=True)
class RemoteFile:
    """A published file. In the data set's mirror folder, it is at `name` or one of `other_names`.

    A copy in the mirror may have the hash of any address, or one of `other_hashes`.
    """

    name: str
    addresses: tuple[Address, ...]
    other_names: tuple[str, ...] = ()
    other_hashes: tuple[str | None, ...] = ()


class _AddressError(Exception):
    """This address does not give the file."""


class _TransientError(_AddressError):
    """This address may give the file on a retry."""


class _StoppedError(Exception):
    """Another file failed, or the user interrupted."""


def mirror_folder(dataset: str) -> Path | None:
    mirror = os.environ.get("EEGOPS_DATA_MIRROR")
    return Path(mirror).expanduser() / dataset if mirror else None


def mirror_copies(dataset: str, file: RemoteFile) -> list[Path]:
    folder = mirror_folder(dataset)
    paths = [folder / name for name in (file.name, *file.other_names)] if folder else []
    return [path for path in paths if path.is_file()]


def is_offline() -> bool:
    return os.environ.get("EEGOPS_OFFLINE", "").lower() not in ("", "0", "false", "no")


def format_size(size_bytes: float) -> str:
    if size_bytes >= 1e9:
        return f"{size_bytes / 1e9:.1f} GB"
    if size_bytes >= 1e6:
        return f"{size_bytes / 1e6:.1f} MB"
    return f"{size_bytes / 1e3:.1f} kB"


class Fetcher:
    """Fetches one data set's files. Downloads stay in the cache until the `with` block succeeds."""

    def __init__(self, dataset: str, workspace: Workspace) -> None:
        self._dataset = dataset
        self._folder = workspace.cache / "downloads" / dataset
        self._downloaded: list[Path] = []
        self._responding_hosts: set[str] = set()
        self._unreachable_hosts: dict[str, str] = {}
        self._busy_until: dict[str, float] = {}  # by host, on the monotonic clock
        self._stopped = threading.Event()
        self._advance_all: Advance | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        if "_client" in self.__dict__:
            self._client.close()
        if failure is None:
            for path in self._downloaded:
                path.unlink(missing_ok=True)

    def get(self, file: RemoteFile, needed: Sequence[RemoteFile] = ()) -> Path:
        """Return the path of a verified copy. On failure, the error asks for all of `needed`."""
        hashes = {*(address.sha256 for address in file.addresses), *file.other_hashes}
        causes = []
        for path in mirror_copies(self._dataset, file):
            if None in hashes or sha256_file(path) in hashes:
                return path
            causes.append(f"{path} is corrupt: its SHA-256 is not the published one")
            if not is_offline():
                warn(f"{causes[-1]}. Downloading it instead.")
        if is_offline():
            raise self._error(file, needed, [*causes, "EEGOPS_OFFLINE forbids downloads"])
        for address in file.addresses:
            try:
                self._downloaded.append(self._download(file.name, address))
                return self._downloaded[-1]
            except _AddressError as error:
                causes.append(f"{address.url}: {error}")
        raise self._error(file, needed, causes)

    def save(self, path: Path, target: Path) -> None:
        """Put a file from `get` at `target`, atomically. The mirror keeps its own copy."""
        if not path.is_relative_to(self._folder):
            self._folder.mkdir(parents=True, exist_ok=True)
            path = shutil.copyfile(path, self._folder / f"{sha256_json(str(target))}.copy")
        move_in(path, target)

    def save_all(self, files: Sequence[RemoteFile], folder: Path) -> Iterator[RemoteFile]:
        """Fetch files into `folder`, several at once, and yield them in order as they arrive."""
        # A download in progress is named by its hash, which two files may share.
        locks = {file.addresses[0].sha256: threading.Lock() for file in files}

        def fetch(number: int) -> RemoteFile:
            file = files[number]
            with locks[file.addresses[0].sha256]:
                self._pause(0)
                self.save(self.get(file, files[number:]), folder / file.name)
            advance(1)
            return file

        # This pool's threads are daemons, so Ctrl-C does not wait for a stalled server.
        with progress("Fetching", len(files)) as advance, ThreadPool(PARALLEL_DOWNLOADS) as pool:
            self._advance_all = advance
            try:
                yield from pool.imap(fetch, range(len(files)))
            except BaseException as error:
                self._stopped.set()
                if isinstance(error, Exception):
                    pool.close()
                    pool.join()
                raise
            finally:
                self._advance_all = None

    def partial_bytes(self, files: Sequence[RemoteFile]) -> int:
        """Count the bytes of these files that interrupted downloads already hold."""
        return sum(_size(self._partial_path(file.addresses[0])) for file in files)

    def size_bytes(self, files: Sequence[RemoteFile]) -> int | None:
        """Return the total size that the files' first addresses report, or None if one does not."""
        import httpx

        client = self._client

        def content_length(file: RemoteFile) -> int:
            url = file.addresses[0].url
            response = client.head(url)
            self._note_retry_after(urlsplit(url).netloc, response)
            return int(response.raise_for_status().headers["content-length"])

        with suppress(httpx.HTTPError, KeyError, ValueError), ThreadPoolExecutor(8) as pool:
            return sum(pool.map(content_length, files))
        return None

    @cached_property
    def _client(self) -> "httpx.Client":
        import httpx

        return httpx.Client(
            follow_redirects=True,
            timeout=httpx.Timeout(READ_TIMEOUT_S, connect=CONNECT_TIMEOUT_S),
            # A range counts the bytes that are sent, so they must be the file's own.
            headers={"Accept-Encoding": "identity"},
        )

    def _partial_path(self, address: Address) -> Path:
        return self._folder / f"{address.sha256 or sha256_json(address.url)}.part"

    def _download(self, name: str, address: Address) -> Path:
        self._folder.mkdir(parents=True, exist_ok=True)
        part = self._partial_path(address)
        if address.sha256 and part.exists() and sha256_file(part) == address.sha256:
            return part
        failures, most_bytes = 0, _size(part)
        while True:
            if address.sha256 is None:
                part.unlink(missing_ok=True)  # nothing would show that two halves do not match
            try:
                resumed = self._transfer(name, address.url, part)
                if address.sha256 in (None, sha256_file(part)):
                    return part
                part.unlink()
                cause = f"the download of {name} is corrupt: its SHA-256 is not the published one"
                raise _TransientError(cause) if resumed else _AddressError(cause)
            except _TransientError:
                # On a poor line, an attempt that got further than any before it is no failure.
                if _size(part) <= most_bytes:
                    failures += 1
                most_bytes = max(most_bytes, _size(part))
                if failures >= ATTEMPTS:
                    raise
                self._pause(FIRST_PAUSE_S * 2 ** max(failures - 1, 0))

    def _transfer(self, name: str, url: str, part: Path) -> bool:
        """Download `url` into `part`, and return whether that resumed an earlier attempt."""
        import httpx

        host, offset = urlsplit(url).netloc, _size(part)
        if host in self._unreachable_hosts:
            raise _AddressError(self._unreachable_hosts[host])
        self._wait_for(host)
        try:
            headers = {"Range": f"bytes={offset}-"} if offset else {}
            with self._client.stream("GET", url, headers=headers) as response:
                self._responding_hosts.add(host)
                self._note_retry_after(host, response)
                _check_status(response.status_code, part)
                offset = offset if response.status_code == 206 else 0
                total = offset + int(response.headers.get("content-length", 0))
                mode = "ab" if offset else "wb"
                with self._progress(name, total) as advance, part.open(mode) as file:
                    advance(offset)
                    for chunk in response.iter_bytes():
                        self._pause(0)
                        file.write(chunk)
                        advance(len(chunk))
        except (httpx.ConnectError, httpx.ConnectTimeout, httpx.ProxyError) as error:
            cause = f"no connection ({str(error) or 'timed out'})"
            if host in self._responding_hosts:
                raise _TransientError(cause) from error
            # Not asking a silent host again is what ends the attempt in seconds with no network.
            self._unreachable_hosts[host] = cause
            raise _AddressError(cause) from error
        except (httpx.InvalidURL, httpx.UnsupportedProtocol, httpx.TooManyRedirects) as error:
            raise _AddressError(str(error)) from error
        except httpx.HTTPError as error:
            cause = f"the transfer broke off ({str(error) or 'timed out'})"
            raise _TransientError(cause) from error
        return offset > 0

    def _note_retry_after(self, host: str, response: "httpx.Response") -> None:
        """Hold back every download from `host` for as long as the response asks."""
        if wait_s := _retry_after_s(response):
            until = time.monotonic() + wait_s
            self._busy_until[host] = max(until, self._busy_until.get(host, until))

    def _wait_for(self, host: str) -> None:
        """Wait until a busy host may be asked again, or give it up if that is too far off."""
        wait_s = self._busy_until.get(host, 0) - time.monotonic()
        if wait_s > LONGEST_WAIT_S:
            raise _AddressError(
                f"the server is busy, and asks to try again in {wait_s / 60:,.0f} minutes. eegops "
                f"waits {LONGEST_WAIT_S / 60:g} at most, so run the same command then"
            )
        if wait_s > 0:
            logger.info(f"{host} is busy. Waiting {math.ceil(wait_s)} s more, as it asks.")
            self._pause(wait_s)

    @contextmanager
    def _progress(self, name: str, total_bytes: int) -> Iterator[Advance]:
        """Report to the file's own bar or, in `save_all`, to its share of the common one."""
        if not (advance_all := self._advance_all):
            with progress(f"Downloading {name}", total_bytes) as advance:
                yield advance
            return
        share = 0.0

        def advance_share(size_bytes: float) -> None:
            nonlocal share
            step = min(size_bytes / total_bytes, 1 - share) if total_bytes else 0
            share += step
            advance_all(step)

        try:
            yield advance_share
        finally:
            advance_all(-share)

    def _pause(self, seconds: float) -> None:
        if self._stopped.wait(seconds):
            raise _StoppedError

    def _error(
        self, file: RemoteFile, needed: Sequence[RemoteFile], causes: Sequence[str]
    ) -> DownloadError:
        dataset = self._dataset
        names = [f.name for f in needed or [file] if f == file or not mirror_copies(dataset, f)]
        new_mirror = f"a folder MIRROR/{dataset}, and set EEGOPS_DATA_MIRROR=MIRROR"
        where = mirror_folder(dataset) or new_mirror
        return DownloadError(
            f"The data set '{dataset}' needs {file.name}, which could be neither taken "
            "from the mirror nor downloaded:\n"
            + "".join(f"  - {cause}\n" for cause in causes)
            + f"Put {some(names)} in {where}. {file.name} is published at {file.addresses[0].url}"
        )


def _check_status(status: int, part: Path) -> None:
    if status == 416:  # the partial download is longer than the file
        part.unlink(missing_ok=True)
    if status in (408, 416, 429) or status >= 500:
        raise _TransientError(f"HTTP status {status}")
    if status not in (200, 206):
        raise _AddressError(f"HTTP status {status}")


def _retry_after_s(response: "httpx.Response") -> float | None:
    """Read the `Retry-After` of a 429 or 503, in seconds or as a date. None if there is none."""
    if response.status_code not in (429, 503):
        return None
    value = response.headers.get("retry-after", "").strip()
    if re.fullmatch(r"[0-9]{1,12}(\.[0-9]+)?", value):
        return float(value)
    if (then := _http_time(value)) is None:
        return None
    # The server's clock may differ from ours.
    return max(then - (_http_time(response.headers.get("date", "")) or time.time()), 0)


def _http_time(text: str) -> float | None:
    with suppress(ValueError, OverflowError):
        if parts := parsedate_tz(text):
            return mktime_tz(parts)
    return None


def _size(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0


def zip_members(archive: Path, pattern: re.Pattern[str]) -> Iterator[tuple[re.Match[str], bytes]]:
    """Yield the match and content of each file whose name matches, in any folder of an archive."""
    try:
        with zipfile.ZipFile(archive) as opened:
            names = sorted(opened.namelist())
            if outside := next(filter(leads_outside, names), None):
                raise EegopsError(
                    f"{archive} is refused: its path {outside!r} leads outside its folder. "
                    "Get the archive again from its publisher."
                )
            for name in names:
                if match := pattern.fullmatch(PurePosixPath(name.replace("\\", "/")).name):
                    yield match, opened.read(name)
    except (zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise EegopsError(f"{archive} is a damaged archive ({error}). Get it again.") from error


def read_checksums(path: Path) -> dict[str, str]:
    """Parse a list such as `sha256sum` writes, into the hash of each file."""
    lines = path.read_text(encoding="utf-8-sig", errors="replace").splitlines()
    matches = [_CHECKSUM.fullmatch(line.strip()) for line in lines if line.strip()]
    if not matches or not all(matches):
        raise EegopsError(f"{path} is not a list of SHA-256 hashes and file names. Get it again.")
    return {match[2]: match[1].lower() for match in matches if match}
