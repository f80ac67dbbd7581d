"""Commands in real processes, for the slow tests."""

import json
import os
import resource
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

EEGOPS = (sys.executable, "-m", "eegops")
CHECKOUT = Path(__file__).parents[1]
PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
GIT_IDENTITY = {
    f"GIT_{role}_{field}": value
    for role in ("AUTHOR", "COMMITTER")
    for field, value in (("NAME", "eegops tests"), ("EMAIL", "tests@example.invalid"))
}


def start(*command, cwd=None, env=None, **options):
    variables = {**os.environ, **GIT_IDENTITY, "PATH": PATH, **(env or {})}
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    # Tests that a shell started in the background ignore Ctrl-C, and children would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    return subprocess.Popen(list(map(str, command)), cwd=cwd, env=variables, **options)


def finish(process, exit_code=0):
    """Its standard output and standard error, in which there is never a traceback."""
    output, log = process.communicate(timeout=900)
    assert process.returncode == exit_code, output + log
    assert "Traceback" not in log, log
    return output, log


def call(*command, exit_code=0, **options):
    return "".join(finish(start(*command, **options), exit_code))


def call_json(*command, **options):
    return json.loads(finish(start(*command, "--json", **options))[0])


@contextmanager
def file_size_limit(size):
    """Have this process's writes fail beyond `size` bytes of a file, as on a full disk."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def wait_for(condition, process):
    while not condition():
        assert process.poll() is None, process.communicate()
        time.sleep(0.005)
