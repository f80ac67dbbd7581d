"""`eegops serve`, and the handling of ports and server processes that other commands share."""

import ipaddress
import os
import runpy
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import httpx
import psutil

from eegops.errors import EegopsError
from eegops.reporting import argument, logger, warn
from eegops.tracking.references import resolve
from eegops.workspace import shipped

LOOPBACK = "127.0.0.1"

_START_TIMEOUT_S = 180.0
_STOP_TIMEOUT_S = 10.0


def serve(reference: str | None, host: str, port: int) -> str:
    """Serve until stopped, and return the URL."""
    # Run from its file, since the service's folder is not a package of eegops.
    config = runpy.run_path(str(shipped("serving") / "config.py"))["read_config"]()
    host = ip_address(host)
    port = free_port(host, port)
    resolve(reference or config.model)
    if not ipaddress.ip_address(host).is_loopback and not config.api_token:
        warn(f"Anyone who can reach {host} may use the service. Set EEGOPS_API_TOKEN.")
    url = base_url(host, port)
    with until_stopped(), service_process(reference, host, port) as process:
        wait_until_ready(url, process)
        logger.info(f"Serving on {url}, with the review page at {url}/review. Ctrl-C stops it.")
        wait_for_exit(process, "The service")
    return url


@contextmanager
def running_service(
    reference: str | Path | None = None, environment: Mapping[str, str] | None = None
) -> Iterator[str]:
    """Serve on loopback for the length of the block, and yield the base URL once it is ready."""
    port = free_port()
    url = base_url(LOOPBACK, port)
    with (
        tempfile.TemporaryFile("a+", errors="replace") as log,
        service_process(reference, LOOPBACK, port, environment, log) as process,
    ):
        try:
            wait_until_ready(url, process)
        except EegopsError as error:
            if process.poll() is None:
                raise
            log.seek(0)
            raise EegopsError(f"{error}\n{log.read()[-2000:]}") from None
        yield url


@contextmanager
def service_process(
    reference: str | Path | None,
    host: str,
    port: int,
    environment: Mapping[str, str] | None = None,
    log: IO[str] | None = None,
) -> Iterator[subprocess.Popen[bytes]]:
    """Run `bentoml serve` in the current folder, so that it finds the same workspace as we do."""
    address = ["--host", host, "--port", str(port)]
    command = ["bentoml", "serve", "serving.service:SeizureService", *address]
    search_path = [str(shipped("serving").parent), os.environ.get("PYTHONPATH")]
    # Each BentoML server empties the metrics folder of its home, so two must not share one.
    with tempfile.TemporaryDirectory(prefix="eegops-bentoml-") as home:
        variables = {
            "BENTOML_HOME": home,
            "PYTHONPATH": os.pathsep.join(filter(None, search_path)),
            **({"EEGOPS_MODEL": str(reference)} if reference else {}),
            **(environment or {}),
        }
        with running_module(command, variables, log) as process:
            yield process


def wait_until_ready(url: str, process: subprocess.Popen[bytes]) -> None:
    """Poll the service's `/readyz`, and raise if it fails, stops or takes too long."""
    deadline = time.monotonic() + _START_TIMEOUT_S
    with httpx.Client(trust_env=False, timeout=2) as client:
        while process.poll() is None and time.monotonic() < deadline:
            with suppress(httpx.TransportError):
                response = client.get(f"{url}/readyz")
                if response.is_success:
                    return
                # The service responds only after its first try at loading, so that has failed.
                raise EegopsError(response.text)
            time.sleep(0.1)
    if process.poll() is None:
        raise EegopsError(
            f"The service was not ready in {_START_TIMEOUT_S:g} s. Try 'eegops serve'."
        )
    raise EegopsError("The service stopped while it was starting. Its log gives the cause.")


def free_port(host: str = LOOPBACK, port: int = 0) -> int:
    """Check that `port` can be listened on, and return it. For 0, return any free port."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        with socket.create_server((host, port), family=family) as probe:
            return int(probe.getsockname()[1])
    except OSError as error:
        cause = os.strerror(error.errno or 0)
        raise EegopsError(
            f"Cannot listen on {host}, port {port}: {cause}. "
            f"Choose another {argument('port')} or {argument('host')}."
        ) from None


def base_url(host: str, port: int) -> str:
    host = {"0.0.0.0": LOOPBACK, "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def stop_process_tree(process: subprocess.Popen[Any]) -> None:
    """Ask a process to end, and then kill what is left of it and its descendants."""
    descendants = []
    if process.poll() is None:
        with suppress(psutil.NoSuchProcess):
            descendants = psutil.Process(process.pid).children(recursive=True)
    try:
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(_STOP_TIMEOUT_S)
    finally:
        for child in descendants:
            with suppress(psutil.NoSuchProcess):
                child.kill()
        process.kill()
        process.wait()


def ip_address(host: str) -> str:
    """Parse an IP address or `localhost`, and return it in its canonical form."""
    try:
        return str(ipaddress.ip_address(LOOPBACK if host == "localhost" else host))
    except ValueError:
        raise EegopsError(
            f"{argument('host')} takes an IP address, such as 127.0.0.1 or 0.0.0.0, not '{host}'."
        ) from None


@contextmanager
def running_module(
    command: Sequence[str], variables: Mapping[str, str], log: IO[str] | None = None
) -> Iterator[subprocess.Popen[bytes]]:
    """Run `python -m` with `command` for the length of the block, then stop it."""
    # Its output never goes to ours, which is for a command's result alone.
    output = log or sys.__stderr__
    process = subprocess.Popen(
        [sys.executable, "-m", *command],
        env={**os.environ, **variables},
        stdin=subprocess.DEVNULL,
        stdout=output,
        stderr=output,
    )
    try:
        yield process
    finally:
        stop_process_tree(process)


@contextmanager
def until_stopped() -> Iterator[None]:
    """End the block quietly on Ctrl-C or SIGTERM, which is how a server is meant to stop."""
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with suppress(KeyboardInterrupt):
            yield
    finally:
        signal.signal(signal.SIGTERM, previous)


def wait_for_exit(process: subprocess.Popen[bytes], what: str) -> None:
    """Wait for a process to exit, and raise if it failed. `what` names it in the message."""
    if process.wait():
        raise EegopsError(f"{what} stopped with code {process.returncode}. Its log is above.")
