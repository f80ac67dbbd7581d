"""Folders of simulated recordings with no labels, and `eegops review` running on them."""

import signal
from contextlib import contextmanager

import numpy as np

from eegops.datasets.sources.scalp_simulator import RATE_HZ, write_scalp_recording
from eegops.recordings.channels import ELECTRODES
from eegops.recordings.formats.edf_writer import write_edf
from eegops.recordings.read import read
from eegops.recordings.recording import Event
from eegops.workflows.server import free_port, stop_tree
from tests.processes import EEGOPS, start
from tests.serving.services import client_of, eventually

NIGHT_S, SEIZURE_S, ARTEFACT_S = 300, (60, 110), (190, 230)
# The simulator gives these patients focal seizures.
FOCAL = (0, 1, 3, 4, 6, 7)


def write_night(path, patient, recording=0):
    """A seizure, and later a rhythmic artefact: a child being patted, with tense muscles."""
    seizure = Event(SEIZURE_S[0], SEIZURE_S[1] - SEIZURE_S[0])
    write_scalp_recording(path, NIGHT_S, [seizure], patient=FOCAL[patient], recording=recording)
    samples, rng = np.array(read(path).read()), np.random.default_rng([patient, recording])
    time_s = np.arange((ARTEFACT_S[1] - ARTEFACT_S[0]) * RATE_HZ) / RATE_HZ
    phase = 2 * np.pi * (3 * time_s - 0.008 * time_s**2)
    pats = sum(np.sin(n * phase) / n for n in (1, 2, 3))
    muscle = rng.normal(0, 30, (len(samples), len(time_s))) * (1 + np.sin(phase))
    own = slice(*(at_s * RATE_HZ for at_s in ARTEFACT_S))
    samples[:, own] += np.outer(rng.normal(0, 130, len(samples)), pats) + muscle
    write_edf(path, [samples], ELECTRODES, RATE_HZ)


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
