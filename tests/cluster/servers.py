"""Ray, PostgreSQL and an MLflow server, started on loopback and stopped again."""

import os
import secrets
import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import httpx
import pytest

from eegops.workflows.serve import free_port, stop_process_tree
from tests.serving.services import eventually

RAY_ON_LOOPBACK = {
    # Ray looks for an outward address unless told that it is on one machine.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    # It also asks the name server for localhost in IPv6, where /etc/hosts does not list that.
    "RES_OPTIONS": "attempts:0",
    # At their usual low priority, workers would starve beside the other tests.
    "RAY_worker_niceness": "0",
    "RAY_AUTH_TOKEN": secrets.token_hex(),
}


@contextmanager
def running(*command, **options):
    with tempfile.TemporaryFile() as log:
        process = subprocess.Popen(list(map(str, command)), stdout=log, stderr=log, **options)
        try:
            yield process
        finally:
            stop_process_tree(process)


@contextmanager
def ray_cluster():
    """Yields the address of a head with a second node."""
    pytest.importorskip("ray", reason="needs the extra 'cluster'")
    with ExitStack() as stack:
        # Short, since Ray's sockets lie in it.
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="ray")))
        # Without this file the head asks cloud metadata services where it runs, even with usage
        # statistics off.
        (folder / "ray_bootstrap_config.yaml").write_text("max_workers: 0\n")
        env = {**os.environ, **RAY_ON_LOOPBACK, "HOME": str(folder), "RAY_TMPDIR": str(folder)}
        script, address = Path(__file__).with_name("ray_nodes.py"), folder / "address"
        stack.enter_context(running(sys.executable, script, address, env=env))
        yield eventually(lambda: address.exists() and address.read_text())


@contextmanager
def postgresql():
    """Yields the address of an empty database."""
    binaries = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    if not binaries:
        pytest.skip("needs PostgreSQL: install Debian's package postgresql")
    # It refuses to run as root.
    user = {"user": "postgres"} if os.geteuid() == 0 else {}
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, "postgres")
        tools, port, options = binaries[-1].parent, free_port(), {"cwd": folder, **user}
        create = [tools / "initdb", "--no-sync", "--auth=trust", "--username=team", "data"]
        subprocess.run(create, check=True, capture_output=True, **options)
        listen = "-h", "127.0.0.1", "-p", str(port)
        with running(tools / "postgres", "-D", "data", "-k", folder, *listen, **options):
            eventually(lambda: not subprocess.run([tools / "pg_isready", "-q", *listen]).returncode)
            for name in ("mlflow", "optuna"):
                subprocess.run([tools / "createdb", *listen, "-U", "team", name], check=True)
            yield f"postgresql+psycopg2://team@127.0.0.1:{port}"


@contextmanager
def mlflow_server(database, artifacts):
    port = free_port()
    command = sys.executable, "-m", "mlflow", "server", "--port", port, "--workers", 1
    stores = "--backend-store-uri", database, "--artifacts-destination", artifacts
    env = {**os.environ, "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    with running(*command, *stores, env=env) as process:
        url = f"http://127.0.0.1:{port}"
        eventually(lambda: httpx.get(f"{url}/health", trust_env=False).is_success)
        yield url, process
