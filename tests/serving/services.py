"""Helpers that start a real service on loopback and talk to it."""

import json
import time
from contextlib import contextmanager
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

import httpx
import psutil
import pytest
from websockets.sync.client import connect

from eegops.tracking.logged_model import log_model
from eegops.workflows.serve import running_service
from tests.bundles import RATE_HZ, wave


@dataclass(frozen=True)
class Service:
    url: str
    client: httpx.Client

    def stream(self, **options):
        headers = {k: v for k, v in self.client.headers.items() if k == "authorization"}
        options = {"additional_headers": headers, "proxy": None} | options
        return connect(f"{self.url.replace('http', 'ws')}/stream", **options)

    def metric(self, sample):
        lines = self.client.get("/metrics").text.splitlines()
        return next(float(line.split()[-1]) for line in lines if line.startswith(f"{sample} "))


@contextmanager
def service(reference, **settings):
    """Run a service. `settings` are fields of its `Config`, or other variables in capitals."""
    environment = {
        name if name.isupper() else f"EEGOPS_{name.upper()}": str(value)
        for name, value in settings.items()
    }
    token = settings.get("api_token")
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    with (
        running_service(reference, environment=environment) as url,
        client_of(url, headers) as client,
    ):
        yield Service(url, client)


def client_of(url, headers=None):
    return httpx.Client(base_url=url, headers=headers, timeout=60, trust_env=False)


@contextmanager
def own_workspace(folder):
    """Make `folder` the workspace, for a fixture of a wider scope than `home`."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("EEGOPS_HOME", str(folder))
        patch.chdir(folder)
        yield folder


def request(seizure=False):
    return {"signal": wave(seizure).tolist(), "rate_hz": RATE_HZ}


def ask(socket, message):
    socket.send(json.dumps(message))
    return json.loads(socket.recv(30))


def eventually(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while True:
        try:
            if value := condition():
                return value
        except httpx.TransportError:
            pass
        assert time.monotonic() < deadline, "it never came true"
        time.sleep(0.05)


def register(store, bundle, name):
    """Register a bundle without the gate, and return its model version."""
    client, experiment = store.client, store.experiment_id(name)
    model_id = log_model(store, experiment, client.create_run(experiment).info.run_id, bundle)
    if not client.search_registered_models(f"name = '{name}'"):
        client.create_registered_model(name)
    return client.create_model_version(name, f"models:/{model_id}", model_id=model_id)


def listening_on(pid, port):
    return {
        connection.laddr.ip
        for connection in psutil.Process(pid).net_connections("tcp")
        if connection.laddr.port == port and connection.status == psutil.CONN_LISTEN
    }


@contextmanager
def receiver(*statuses):
    """Run a webhook receiver that responds with these statuses, then 204. Yield (url, posts)."""
    posts, remaining = [], iter(statuses)

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            posts.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(next(remaining, 204))
            self.send_header("Location", "/elsewhere")
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/alarm", posts
        finally:
            server.shutdown()
