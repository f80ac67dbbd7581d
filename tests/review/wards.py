"""`eegops review` running on a folder."""

import signal
from contextlib import contextmanager

from eegops.workflows.serve import free_port, stop_tree
from tests.processes import EEGOPS, start
from tests.serving.services import client_of, eventually


@contextmanager
def reviewing(*arguments, port=None, **options):
    """Yields the page's address and the process."""
    port = port or free_port()
    process = start(*EEGOPS, "review", *arguments, "--port", port, **options)

    def is_up():
        assert process.poll() is None, process.communicate()
        return client.get("/review").is_success

    try:
        with client_of(f"http://127.0.0.1:{port}") as client:
            eventually(is_up)
        yield f"http://127.0.0.1:{port}/review", process
    finally:
        process.send_signal(signal.SIGINT)
        stop_tree(process)
    assert "Traceback" not in (log := process.communicate()[1]), log
