from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import eegops
from eegops.evaluation.scoring import DetectorVariant, predict_recordings, predict_variants
from eegops.gate.disturbances import disturbances
from eegops.parallel import Workers
from eegops.recordings.formats.edf import _EdfSource
from eegops.settings import load_settings
from tests.bundles import make_bundle, scalp_task, split_of
from tests.gate.gate_steps import promote


@pytest.fixture
def task(home):
    return scalp_task(home / "scalp", duration_s=200)


def test_workers_sharing_a_reading_answer_as_each_would_alone(task, home):
    detector = eegops.load(make_bundle(home / "model", task, slope=1).folder)
    faults = disturbances(load_settings().gate.disturbances, 50)
    others = {name: DetectorVariant(detector, alter) for name, (_, alter) in faults.items()}
    without_channels = partial(replace, channels=task.entries[0].open().channels[2:])
    readers = others | {"failing": DetectorVariant(detector, without_channels)}
    with Workers(2) as workers:
        main, beside = predict_variants(
            DetectorVariant(detector), task, task.entries, readers, {"p1", "p3"}, workers
        )
    assert "p1.edf lacks Fp1" in str(beside["failing"])
    alone = predict_recordings(detector, task, task.entries)
    np.testing.assert_array_equal(main.trace.probabilities, alone.trace.probabilities)
    assert main.event_pairs == alone.event_pairs
    for name, reader in others.items():
        alone = predict_recordings(detector, task, task.entries_of(["p1", "p3"]), reader.alter)
        np.testing.assert_array_equal(beside[name].trace.probabilities, alone.trace.probabilities)
    assert len({beside[name].trace.probabilities[:, 1].sum() for name in others}) == 4


def test_the_gate_reads_each_block_of_the_test_side_once(task, mlflow_home, monkeypatch):
    bundles = [make_bundle(mlflow_home / f"model{n}", task, slope=n) for n in (7, 8)]
    promote(bundles[0])
    blocks, read = Counter(), _EdfSource.read

    def counted(source, channels, start_s, stop_s):
        blocks.update(channel for channel in channels if (start_s, stop_s) == (60, 120))
        return read(source, channels, start_s, stop_s)

    monkeypatch.setattr(_EdfSource, "read", counted)
    checks = {check["name"]: check for check in promote(bundles[1])["checks"]}
    assert all(checks[name]["value"] is not None for name in ("against_champion", "hum", "noise"))
    assert blocks == dict.fromkeys(range(4), len(split_of(task).test))
