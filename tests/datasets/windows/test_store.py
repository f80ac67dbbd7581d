import os
import shutil
import time
import tracemalloc
from collections import namedtuple
from dataclasses import replace

import numpy as np
import pytest

from eegops.datasets.windows.store import WindowStore
from eegops.datasets.windows.tables import scored_windows
from eegops.dsp.preparation import Preparation
from eegops.dsp.steps import Step
from eegops.dsp.windows import Framing
from eegops.models.family import TrainingParams
from eegops.models.sampling import RowSampler
from eegops.parallel import Workers
from eegops.settings import load_settings
from tests.bundles import SCALP_CHANNELS, scalp_task, split_of
from tests.commands import error_of, run_json

PREPARATION = Preparation(128, SCALP_CHANNELS, highpass_hz=0.5)
# The window overhangs each end of a recording, where it is mirrored.
FRAMING = Framing(512, 128, 768, 768)


@pytest.fixture
def task(home):
    return scalp_task(home / "scalp")


def build(task, stored, publish=False, preparation=PREPARATION):
    store = WindowStore(load_settings().workspace, "scalp", publish)
    signal = store.signal(task.entries, preparation, Workers(), stored)
    starts = scored_windows(task, signal, FRAMING).start
    features = store.features(signal, starts, FRAMING.window, [Step("band_powers")], Workers())
    return signal, starts, features


@pytest.mark.parametrize("any_channels", [False, True])
def test_features_are_the_same_without_a_stored_signal(task, any_channels):
    preparation = replace(PREPARATION, any_channels=any_channels)
    stored_signal, starts, expected = build(task, stored=True, preparation=preparation)
    unstored, _, features = build(task, stored=False, preparation=preparation)
    assert sorted(path.name for path in stored_signal.folder.iterdir()) == [
        "index.json",
        "signal.npy",
    ]
    assert [path.name for path in unstored.folder.iterdir()] == ["index.json"]
    assert unstored.segments == stored_signal.segments
    assert features.values.shape == (5 * 57, 4, 5)
    np.testing.assert_array_equal(features.of(starts), expected.of(starts))
    some = starts[::-7]
    np.testing.assert_array_equal(unstored.windows(some, 768), stored_signal.windows(some, 768))
    np.testing.assert_equal(
        *([*one.filled_windows(some, 768)] for one in (unstored, stored_signal))
    )
    np.testing.assert_equal(
        *(one.filled_rows(stored_signal.segments[2]) for one in (unstored, stored_signal))
    )


def test_the_room_for_all_families_is_checked_before_any_is_built(task, home, monkeypatch):
    usage = namedtuple("usage", "free")
    signal_bytes = 5 * 60 * 256 * 4 * 4
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage(signal_bytes + 20_000))
    families = "--set", "families=[multichannel-cnn, ictalnet]"
    assert "Make room" in error_of("data", "windows", "./scalp", *families)
    assert not list(home.glob(".eegops/cache/windows/*"))


def test_the_cache_is_shown_and_pruned(task, home):
    def kinds(*options):
        return {kind["kind"]: kind for kind in run_json("cache", *options)["kinds"]}

    signal, _, _ = build(task, stored=True, publish=True)
    published = sum(path.stat().st_size for path in home.glob("data/windows/*/*/*"))
    unused, _, _ = build(task, stored=False)
    size = (unused.folder / "index.json").stat().st_size
    (draft := home / ".eegops/cache/bundle-of-a-running-command").mkdir()
    assert (kinds()["windows"]["entries"], kinds()["windows"]["shared_bytes"]) == (4, published)

    for path in (unused.folder, unused.folder / "index.json"):
        os.utime(path, (time.time() - 10 * 86_400,) * 2)
    assert "Add --prune" in error_of("cache", "--older-than", 7)
    left = kinds("--prune", "--older-than", 7)["windows"]
    assert (left["entries"], left["pruned"], left["freed_bytes"]) == (3, 1, size)
    assert kinds("--prune")["windows"]["size_bytes"] == 0
    assert draft.is_dir()
    assert (signal.folder / "signal.npy").is_file()


def test_the_index_of_a_corpus_is_not_held_in_memory(task):
    signal, _, _ = build(task, stored=True)
    hour = 3600 * 128
    spans = [replace(signal.segments[n // 40], offset=n * hour, samples=hour) for n in range(200)]
    signal, split = replace(signal, segments=tuple(spans)), split_of(task)
    tracemalloc.start()
    try:
        table = scored_windows(task, signal, FRAMING).in_set(task, split, "train")
        drawer = RowSampler(table, TrainingParams(), np.random.default_rng(0))
        held_bytes, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert len(table) == 40 * len(split.train) * 3597
    assert held_bytes < 4 * len(table)  # a row has 49 bytes, and the drawer adds 32
    assert table.label[drawer.draw(2000)].mean() == pytest.approx(0.5, abs=0.05)
