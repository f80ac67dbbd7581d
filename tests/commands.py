"""Run `eegops` commands in this process, which spares each test the imports."""

import json

from typer.testing import CliRunner

from eegops.cli.app import app


def run(*arguments):
    return CliRunner().invoke(app, [str(a) for a in arguments], catch_exceptions=False)


def run_json(*arguments, exit_code=0):
    result = run(*arguments, "--json")
    assert result.exit_code == exit_code, result.output
    return json.loads(result.stdout)


def error_of(*arguments, exit_code=2):
    """Run a command that must fail, and return its message."""
    result = run(*arguments)
    assert result.exit_code == exit_code, result.output
    return result.stderr
