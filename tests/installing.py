"""Empty Python environments, filled from the package index."""

import subprocess
import sys

import pytest

from tests.processes import call

UV = sys.executable, "-m", "uv"


def new_environment(folder):
    """Returns its Python."""
    call(*UV, "venv", folder / "venv", "--python", sys.executable)
    return folder / "venv" / "bin" / "python"


def install(python, *what):
    done = subprocess.run([*UV, "pip", "install", "--python", python, *what], capture_output=True)
    if done.returncode and b"Failed to fetch" in done.stderr:
        pytest.skip("needs a package index")
    assert done.returncode == 0, done.stderr.decode()
