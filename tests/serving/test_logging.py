"""The library's notes and warnings, in the log of the service."""

import logging
import warnings
from base64 import b64encode

from eegops.recordings.formats.edf_writer import write_edf
from eegops.reporting import logger, warn
from eegops.workflows.serve import LOOPBACK, base_url, free_port, service_process, wait_until_ready
from serving.runtime import configure_logging
from tests.bundles import RATE_HZ, SCALP_CHANNELS, scalp_signal
from tests.inference.scalp_bundles import STORED
from tests.serving.services import client_of


def test_every_warning_is_logged_and_none_is_remembered(caplog):
    caplog.set_level(logging.NOTSET, "eegops")  # restores the level afterwards
    with warnings.catch_warnings(record=True) as shown:
        warnings.simplefilter("default")
        configure_logging()
        logger.info("a note")
        for text in ("first", "first", "second"):
            warn(text)
        assert set(globals().get("__warningregistry__", ())) <= {"version"}
        warnings.warn("from another library", stacklevel=1)
    assert caplog.messages == ["a note", "first", "first", "second"]
    assert [str(warning.message) for warning in shown] == ["from another library"]


def test_a_warning_reaches_the_log_of_a_running_service(home):
    write_edf(home / "a.edf", [scalp_signal()], SCALP_CHANNELS, RATE_HZ)
    table = b64encode(b"onset\tduration\teventType\n1\t-5\timpd\n").decode()
    url = base_url(LOOPBACK, port := free_port())
    with (
        (home / "log").open("w") as log,
        service_process(STORED, LOOPBACK, port, log=log) as process,
        client_of(f"{url}/review/api") as client,
    ):
        wait_until_ready(url, process)
        upload = client.post("/upload", files={"file": (home / "a.edf").read_bytes()}).json()
        assert client.post("/load", json=upload | {"base64": table}).is_success
    (line,) = [line for line in (home / "log").read_text().splitlines() if "negative" in line]
    assert "[WARNING]" in line
