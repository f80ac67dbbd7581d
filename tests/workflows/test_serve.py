import socket
import subprocess
import sys

import psutil
import pytest

from eegops.errors import EegopsError
from eegops.settings import load_settings
from eegops.tracking.store import open_store
from eegops.workflows.serve import free_port, running_service, stop_process_tree
from tests.bundles import make_bundle, short_task
from tests.commands import error_of
from tests.serving.services import client_of, eventually, listening_on, request


def test_with_nothing_to_show_they_say_what_to_run(home):
    assert "eegops promote" in error_of("serve", "--port", 0)
    assert "eegops train" in error_of("ui", "--port", 0)
    assert not list(home.iterdir())


def test_a_bad_address_is_refused():
    assert "IP address" in error_of("serve", "--host", "my laptop")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "in use" in error_of("serve", "--port", taken.getsockname()[1])


@pytest.mark.parametrize(
    ("name", "value"),
    [("MAX_STREAMS", "-7"), ("WEBHOOK_URL", "file:secret"), ("API_TOKEN", "two words")],
)
def test_a_bad_variable_is_named_and_not_shown(monkeypatch, name, value):
    monkeypatch.setenv(f"EEGOPS_{name}", value)
    message = error_of("serve")
    assert f"EEGOPS_{name}" in message
    assert value not in message


@pytest.mark.slow
def test_a_service_that_cannot_load_says_why_and_leaves_no_process():
    before = psutil.Process().children(recursive=True)
    with pytest.raises(EegopsError, match="neither a bundle"), running_service("missing"):
        pass
    assert psutil.Process().children(recursive=True) == before


def stopped_cleanly(arguments, check):
    port = free_port()
    main = "from eegops.cli.app import main; main()"
    process = subprocess.Popen([sys.executable, "-c", main, *arguments, "--port", str(port)])
    try:
        with client_of(f"http://127.0.0.1:{port}") as client:
            eventually(lambda: check(client))
        family = psutil.Process(process.pid).children(recursive=True)
        assert set().union(*(listening_on(one.pid, port) for one in family)) == {"127.0.0.1"}
        process.terminate()
        return process.wait(60) == 0 and not psutil.wait_procs(family, 10)[1]
    finally:
        stop_process_tree(process)


@pytest.mark.slow
def test_serve_runs_until_it_is_stopped(home):
    make_bundle(home / "bundle", short_task(home / "short"))
    assert stopped_cleanly(
        ["serve", "--model", "bundle"], lambda c: c.post("/predict", json=request()).is_success
    )


@pytest.mark.slow
def test_ui_shows_the_store_of_the_workspace(mlflow_home, monkeypatch, tmp_path):
    open_store(load_settings().workspace).experiment_id("ours")
    monkeypatch.chdir(tmp_path)
    path = "/api/2.0/mlflow/experiments/get-by-name?experiment_name=ours"
    assert stopped_cleanly(["ui"], lambda client: client.get(path).is_success)
