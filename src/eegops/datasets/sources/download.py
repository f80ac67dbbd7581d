"""Get a published file: from the mirror folder, else from each of its addresses in turn."""

import os
import shutil
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from multiprocessing.pool import ThreadPool
from pathlib import Path
from typing import TYPE_CHECKING, Self
from urllib.parse import urlsplit

from eegops.datasets.sources.raw_folder import move_in
from eegops.errors import EegopsError, some
from eegops.files import sha256_file, sha256_json
from eegops.reporting import progress, warn
from eegops.workspace import Workspace

if TYPE_CHECKING:
    import httpx

ATTEMPTS = 4
AT_ONCE = 4
FIRST_PAUSE_S = 0.5
CONNECT_TIMEOUT_S = 4.0
READ_TIMEOUT_S = 30.0


class DownloadError(EegopsError):
    """A data set can be neither found in the mirror nor downloaded."""


@dataclass(frozen=True)
class Address:
    """Where a file is published, and its hash there. Only a list of hashes has none itself."""

    url: str
    sha256: str | None


@dataclass(frozen=True)
class RemoteFile:
    """`name` is its path in the data set's mirror folder, where `other_names` serve too.

    A copy in the mirror may have the hash of any address, or one of `other_hashes`.
    """

    name: str
    addresses: tuple[Address, ...]
    other_names: tuple[str, ...] = ()
    other_hashes: tuple[str | None, ...] = ()


class _AddressError(Exception):
    """This address does not give the file."""


class _PassingError(_AddressError):
    """This address may give the file if it is asked again."""


class _StoppedError(Exception):
    """Another file failed, or the user interrupted."""


def mirror_folder(dataset: str) -> Path | None:
    mirror = os.environ.get("EEGOPS_DATA_MIRROR")
    return Path(mirror).expanduser() / dataset if mirror else None


def in_mirror(dataset: str, file: RemoteFile) -> list[Path]:
    folder = mirror_folder(dataset)
    paths = [folder / name for name in (file.name, *file.other_names)] if folder else []
    return [path for path in paths if path.is_file()]


def offline() -> bool:
    return os.environ.get("EEGOPS_OFFLINE", "").lower() not in ("", "0", "false", "no")


def readable_size(size_bytes: float) -> str:
    unit, scale = next(u for u in (("GB", 1e9), ("MB", 1e6), ("kB", 0)) if size_bytes >= u[1])
    return f"{size_bytes / (scale or 1e3):.1f} {unit}"


class Fetcher:
    """Gets the files of one data set. Downloads wait in the cache until the block succeeds."""

    def __init__(self, dataset: str, workspace: Workspace) -> None:
        self._dataset = dataset
        self._folder = workspace.cache / "downloads" / dataset
        self._downloaded: list[Path] = []
        self._answered: set[str] = set()
        self._unreachable: dict[str, str] = {}
        self._stopped = threading.Event()
        self._advance_all: Callable[[float], None] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        if "_client" in self.__dict__:
            self._client.close()
        if failure is None:
            for path in self._downloaded:
                path.unlink(missing_ok=True)

    def get(self, file: RemoteFile, needed: Sequence[RemoteFile] = ()) -> Path:
        """A copy with the right hash, to read. An error asks for all of `needed`."""
        hashes = {*(address.sha256 for address in file.addresses), *file.other_hashes}
        causes = []
        for path in in_mirror(self._dataset, file):
            if None in hashes or sha256_file(path) in hashes:
                return path
            causes.append(f"{path} is corrupt: its SHA-256 is not the published one")
            if not offline():
                warn(f"{causes[-1]}. Downloading it instead.")
        if offline():
            raise self._error(file, needed, [*causes, "EEGOPS_OFFLINE forbids downloads"])
        for address in file.addresses:
            try:
                self._downloaded.append(self._download(file.name, address))
                return self._downloaded[-1]
            except _AddressError as error:
                causes.append(f"{address.url}: {error}")
        raise self._error(file, needed, causes)

    def keep(self, path: Path, target: Path) -> None:
        """Put what `get` gave at `target`, whole or not at all. The mirror keeps its own copy."""
        if not path.is_relative_to(self._folder):
            self._folder.mkdir(parents=True, exist_ok=True)
            path = shutil.copyfile(path, self._folder / f"{sha256_json(str(target))}.copy")
        move_in(path, target)

    def keep_all(self, files: Sequence[RemoteFile], folder: Path) -> Iterator[RemoteFile]:
        """Put these files into `folder`, several at once. Yields them in order, as they land."""
        # A download in progress is named by its hash, which two files may share.
        turns = {file.addresses[0].sha256: threading.Lock() for file in files}

        def fetch(number: int) -> RemoteFile:
            file = files[number]
            with turns[file.addresses[0].sha256]:
                self._pause(0)
                self.keep(self.get(file, files[number:]), folder / file.name)
            advance(1)
            return file

        # This pool's threads are daemons, so Ctrl-C does not wait for a stalled server.
        with progress("Fetching", len(files)) as advance, ThreadPool(AT_ONCE) as pool:
            self._advance_all = advance
            try:
                yield from pool.imap(fetch, range(len(files)))
            except Exception:
                self._stopped.set()
                pool.close()
                pool.join()
                raise
            except BaseException:
                self._stopped.set()
                raise
            finally:
                self._advance_all = None

    def waiting_bytes(self, files: Sequence[RemoteFile]) -> int:
        """What broken-off downloads hold of these already."""
        return sum(_size(self._part(file.addresses[0])) for file in files)

    def size_bytes(self, files: Sequence[RemoteFile]) -> int | None:
        """The size of these files together, if their first address tells it."""
        import httpx

        client = self._client

        def ask(file: RemoteFile) -> int:
            reply = client.head(file.addresses[0].url).raise_for_status()
            return int(reply.headers["content-length"])

        with suppress(httpx.HTTPError, KeyError, ValueError), ThreadPoolExecutor(8) as pool:
            return sum(pool.map(ask, files))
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

    def _part(self, address: Address) -> Path:
        return self._folder / f"{address.sha256 or sha256_json(address.url)}.part"

    def _download(self, name: str, address: Address) -> Path:
        self._folder.mkdir(parents=True, exist_ok=True)
        part = self._part(address)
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
                raise (_PassingError if resumed else _AddressError)(
                    f"the download of {name} is corrupt: its SHA-256 is not the published one"
                )
            except _PassingError:
                # On a poor line, an attempt that got further than any before it is no failure.
                failures += _size(part) <= most_bytes
                most_bytes = max(most_bytes, _size(part))
                if failures >= ATTEMPTS:
                    raise
                self._pause(FIRST_PAUSE_S * 2 ** max(failures - 1, 0))

    def _transfer(self, name: str, url: str, part: Path) -> bool:
        """Fill `part` from `url`, and say whether that continued an earlier attempt."""
        import httpx

        host, have = urlsplit(url).netloc, _size(part)
        if host in self._unreachable:
            raise _AddressError(self._unreachable[host])
        try:
            headers = {"Range": f"bytes={have}-"} if have else {}
            with self._client.stream("GET", url, headers=headers) as reply:
                self._answered.add(host)
                _check_status(reply.status_code, part)
                have = have if reply.status_code == 206 else 0
                total = have + int(reply.headers.get("content-length", 0))
                with self._progress(name, total) as advance:
                    self._write(reply, part, have, advance)
        except (httpx.ConnectError, httpx.ConnectTimeout, httpx.ProxyError) as error:
            cause = f"no connection ({str(error) or 'timed out'})"
            if host in self._answered:
                raise _PassingError(cause) from error
            # Not asking a silent host again is what ends the attempt in seconds with no network.
            self._unreachable[host] = cause
            raise _AddressError(cause) from error
        except (httpx.InvalidURL, httpx.UnsupportedProtocol, httpx.TooManyRedirects) as error:
            raise _AddressError(str(error)) from error
        except httpx.HTTPError as error:
            raise _PassingError(f"the transfer broke off ({str(error) or 'timed out'})") from error
        return have > 0

    def _write(
        self, reply: "httpx.Response", part: Path, have: int, advance: Callable[[float], None]
    ) -> None:
        advance(have)
        with part.open("ab" if have else "wb") as file:
            for chunk in reply.iter_bytes():
                self._pause(0)
                file.write(chunk)
                advance(len(chunk))

    @contextmanager
    def _progress(self, name: str, total_bytes: int) -> Iterator[Callable[[float], None]]:
        """A bar of its own or, among several files, a share of theirs until this attempt ends."""
        if not (advance_all := self._advance_all):
            with progress(f"Downloading {name}", total_bytes) as advance:
                yield advance
            return
        share = 0.0

        def advance_share(size_bytes: float) -> None:
            nonlocal share
            share += (step := min(size_bytes / total_bytes, 1 - share) if total_bytes else 0)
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
        names = [f.name for f in needed or [file] if f == file or not in_mirror(self._dataset, f)]
        where = mirror_folder(self._dataset) or (
            f"a folder MIRROR/{self._dataset}, and set EEGOPS_DATA_MIRROR=MIRROR"
        )
        return DownloadError(
            f"The data set '{self._dataset}' needs {file.name}, which could be neither taken "
            "from the mirror nor downloaded:\n"
            + "".join(f"  - {cause}\n" for cause in causes)
            + f"Put {some(names)} in {where}. {file.name} is published at {file.addresses[0].url}"
        )


def _check_status(status: int, part: Path) -> None:
    if status == 416:  # what we hold is longer than the file
        part.unlink(missing_ok=True)
    if status not in (200, 206):
        passing = status in (408, 416, 429) or status >= 500
        raise (_PassingError if passing else _AddressError)(f"HTTP status {status}")


def _size(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0
