import hashlib
import socket
from types import SimpleNamespace

import pytest

from eegops.datasets.sources import download
from eegops.datasets.sources.download import Address, DownloadError, Fetcher, RemoteFile
from eegops.settings import load_settings
from tests.datasets.file_server import serving
from tests.datasets.sample_folders import contents

BODY = bytes(range(256)) * 40
SHA256 = hashlib.sha256(BODY).hexdigest()


@pytest.fixture
def server(monkeypatch):
    with serving(monkeypatch) as running:
        running.files["/a.zip"] = BODY
        yield running


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    monkeypatch.setenv("EEGOPS_DATA_MIRROR", str(tmp_path))
    (tmp_path / "set").mkdir()
    return tmp_path / "set"


@pytest.fixture
def pauses(monkeypatch):
    """The pauses that were asked for, on a clock that only they advance."""
    taken = []
    monkeypatch.setattr(Fetcher, "_pause", lambda _, seconds: seconds and taken.append(seconds))
    monkeypatch.setattr(download, "time", SimpleNamespace(monotonic=lambda: sum(taken)))
    return taken


def fetch(*urls):
    file = RemoteFile("a.zip", tuple(Address(url, SHA256) for url in urls))
    with Fetcher("set", load_settings().workspace) as fetcher:
        return fetcher.get(file).read_bytes()


def test_a_download_leaves_nothing_in_the_cache(server, home):
    assert fetch(f"{server.url}/a.zip") == BODY
    assert contents(home) == {}


def test_the_mirror_comes_before_any_address(server, mirror):
    (mirror / "a.zip").write_bytes(BODY)
    assert fetch(f"{server.url}/a.zip") == BODY
    assert server.requests == []
    assert contents(mirror) == {"a.zip": BODY}


def test_a_corrupt_mirror_file_is_named_and_downloaded_instead(server, mirror, reported):
    (mirror / "a.zip").write_bytes(BODY[:-1])
    assert fetch(f"{server.url}/a.zip") == BODY
    assert f"{mirror / 'a.zip'} is corrupt" in reported()


def test_addresses_are_tried_in_turn(server):
    server.files["/bad.zip"] = b"<html>Moved</html>"
    assert fetch(*(f"{server.url}/{name}.zip" for name in ("gone", "bad", "a"))) == BODY
    assert [path for path, _ in server.requests] == ["/gone.zip", "/bad.zip", "/a.zip"]


def test_a_corrupt_download_is_named_and_not_kept(server, home):
    server.files["/a.zip"] = BODY[::-1]
    with pytest.raises(DownloadError, match=r"download of a\.zip is corrupt"):
        fetch(f"{server.url}/a.zip")
    assert contents(home) == {}


def test_a_broken_transfer_resumes_for_as_long_as_it_advances(server):
    server.faults = ["cut"] * 6
    assert fetch(f"{server.url}/a.zip") == BODY
    assert [wanted for _, wanted in server.requests[:3]] == [None, "bytes=5120-", "bytes=7680-"]


def test_the_next_command_resumes_too(server):
    server.faults = ["cut", *[503] * download.ATTEMPTS]
    with pytest.raises(DownloadError, match="HTTP status 503"):
        fetch(f"{server.url}/a.zip")
    assert fetch(f"{server.url}/a.zip") == BODY
    assert server.requests[-1] == ("/a.zip", "bytes=5120-")


@pytest.mark.parametrize("faults", [[503, 429], ["cut", "no ranges"], ["stall"]])
def test_transient_faults_are_overcome(server, faults, monkeypatch):
    monkeypatch.setattr(download, "READ_TIMEOUT_S", 0.5)
    server.faults = list(faults)
    assert fetch(f"{server.url}/a.zip") == BODY
    assert server.faults == []


@pytest.mark.parametrize("left", [b"wrong start", BODY + b"too long"], ids=["wrong", "long"])
def test_a_bad_partial_download_is_started_again(server, left):
    part = load_settings().workspace.cache / "downloads" / "set" / f"{SHA256}.part"
    part.parent.mkdir(parents=True)
    part.write_bytes(left)
    assert fetch(f"{server.url}/a.zip") == BODY


@pytest.mark.parametrize("status", [429, 503])
@pytest.mark.parametrize(
    "asked",
    [
        "40",
        "Sun, 06 Nov 1994 08:49:40 GMT",
        "Sunday, 06-Nov-94 08:49:40 GMT",
        "Sun Nov  6 08:49:40 1994",
    ],
)
def test_a_busy_server_is_left_alone_for_as_long_as_it_asks(
    server, pauses, reported, status, asked
):
    server.faults, server.retry_after = [status], asked
    assert fetch(f"{server.url}/a.zip") == BODY
    assert pauses == [40]
    assert "is busy. Waiting 40 s" in reported()


@pytest.mark.parametrize(
    ("status", "asked"),
    [(500, "40"), (503, "soon"), (503, "-5"), (503, "nan"), (429, "Sun, 06 Nov 1994 08:00:00 GMT")],
)
def test_a_wait_that_is_past_or_makes_no_sense_is_ignored(server, pauses, status, asked):
    server.faults, server.retry_after = [status], asked
    assert fetch(f"{server.url}/a.zip") == BODY
    assert pauses == []


def test_waiting_is_bounded(server, pauses):
    server.faults, server.retry_after = [429] * 9, "300"
    with pytest.raises(DownloadError, match="HTTP status 429"):
        fetch(f"{server.url}/a.zip")
    assert pauses == [300] * 3
    server.requests, server.retry_after = [], "7200"
    with pytest.raises(DownloadError, match="try again in 120 minutes"):
        fetch(f"{server.url}/a.zip", f"{server.url}/b.zip")
    assert (len(pauses), len(server.requests)) == (3, 1)


def test_a_host_that_never_answered_is_not_waited_for(server, pauses):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(DownloadError, match=r"(?s)no connection.*Put a\.zip in .*MIRROR/set"):
            fetch(f"http://127.0.0.1:{closed.getsockname()[1]}/a.zip")
    assert pauses == []


def test_offline_forbids_downloads(server, mirror, monkeypatch):
    monkeypatch.setenv("EEGOPS_OFFLINE", "1")
    with pytest.raises(DownloadError, match="EEGOPS_OFFLINE") as caught:
        fetch(f"{server.url}/a.zip")
    assert f"Put a.zip in {mirror}" in str(caught.value)
    assert server.requests == []
