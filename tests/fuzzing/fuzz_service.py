"""Run Schemathesis against a service on loopback. `make fuzz` runs this."""

import os
import subprocess

from eegops.workflows.serve import running_service
from tests.installing import install, new_environment

EXAMPLES = os.environ.get("FUZZ_EXAMPLES", "500")
# The schema cannot say which signals a model takes, so a refusal of valid JSON is no fault.
CHECKS = "not_a_server_error,content_type_conformance,response_schema_conformance"


def test_no_request_breaks_the_service_or_its_schema(tmp_path):
    python = new_environment(tmp_path)
    install(python, "schemathesis>=4,<5")
    with running_service("pretrained") as url:
        command = python.with_name("schemathesis"), "run", f"{url}/docs.json"
        options = "--checks", CHECKS, "--max-examples", EXAMPLES
        result = subprocess.run([*command, *options], env=os.environ | {"no_proxy": "127.0.0.1"})
    assert result.returncode == 0
