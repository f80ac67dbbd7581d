"""Windowed data on disk: the prepared signal once, or costly features once, memory-mapped.

A folder is named by the hash of all that went into it, the code included, and appears whole or
not at all.
"""

import hashlib
import os
import shutil
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from eegops.datasets.dataset import Entry
from eegops.datasets.windows.array_files import mapped, read_index
from eegops.datasets.windows.building import build_features, build_signal
from eegops.datasets.windows.prepared_signal import PreparedSignal, Span, SpanSource, UnstoredSignal
from eegops.dsp.preparation import Preparation
from eegops.dsp.steps import Batch, Step
from eegops.dsp.windows import Indices
from eegops.files import atomic_folder, sha256_json
from eegops.fingerprint import fingerprint
from eegops.parallel import Workers
from eegops.workspace import Workspace

__all__ = ["PreparedSignal", "Span", "StoredFeatures", "WindowStore"]


@dataclass(frozen=True)
class StoredFeatures:
    """The result of some front-end steps, for the windows that begin at `starts` (sorted)."""

    starts: Indices
    values: Batch

    def of(self, starts: Indices) -> Batch:
        return self.values[np.searchsorted(self.starts, starts)]


@dataclass(frozen=True)
class WindowStore:
    """Finds windowed data, or builds it.

    With `publish`, it goes to the data folder, which DVC versions. Otherwise what is missing
    goes to the cache, so that a stray command never alters the output of a stage.
    """

    workspace: Workspace
    dataset: str
    publish: bool = False

    def signal(
        self,
        entries: Sequence[Entry],
        preparation: Preparation,
        workers: Workers,
        stored: bool = True,
    ) -> PreparedSignal:
        """Unless it is `stored`, only its index is kept."""
        build = partial(build_signal, entries, preparation, stored, workers)
        folder = self._folder(_signal_name(entries, preparation, stored), build)
        found = PreparedSignal.open(folder, self.workspace.cache)
        if stored:
            return found
        by_id = {entry.id: entry for entry in entries}
        sources = tuple(
            SpanSource(by_id[recording], segment, span, preparation, self.workspace.cache)
            for recording, spans in groupby(found.spans, lambda span: span.recording)
            for segment, span in enumerate(spans)
        )
        return UnstoredSignal(
            folder, found.preparation, found.spans, sources, scratch=found.scratch
        )

    def has_signal(self, entries: Sequence[Entry], preparation: Preparation, stored: bool) -> bool:
        return any(map(Path.is_dir, self._places(_signal_name(entries, preparation, stored))))

    def features(
        self,
        signal: PreparedSignal,
        starts: Indices,
        length: int,
        steps: Sequence[Step],
        workers: Workers,
    ) -> StoredFeatures:
        starts = np.unique(starts)
        recipe = [signal.folder.name, hashlib.sha256(starts.data).hexdigest(), length]
        name = _name(steps[-1].name, [*recipe, [asdict(step) for step in steps]])
        folder = self._folder(name, partial(build_features, signal, starts, length, steps, workers))
        read_index(folder)
        stored_starts: Any = mapped(folder / "starts.npy")
        return StoredFeatures(stored_starts, mapped(folder / "features.npy"))

    def _places(self, name: str) -> tuple[Path, Path]:
        return self.workspace.windows(self.dataset) / name, self.workspace.cache / "windows" / name

    def _folder(self, name: str, build: Callable[[Path], None]) -> Path:
        published, cached = self._places(name)
        with self.workspace.lock(f"the windows {name}"):
            if not published.is_dir() and not cached.is_dir():
                with atomic_folder(cached) as draft:
                    build(draft)
            if self.publish and not published.is_dir():
                with atomic_folder(published) as draft:
                    for path in cached.iterdir():
                        _link_or_copy(path, draft / path.name)
            with suppress(OSError):
                os.utime(cached)  # `eegops cache` goes by the last use
        return published if published.is_dir() else cached


def _signal_name(entries: Sequence[Entry], preparation: Preparation, stored: bool) -> str:
    recipe = [asdict(preparation), [[e.id, e.sha256, e.rate_hz] for e in entries]]
    return _name("signal" if stored else "outline", recipe)


def _name(kind: str, recipe: Any) -> str:
    return f"{kind}-{sha256_json([recipe, fingerprint('windows')])[:16]}"


def _link_or_copy(source: Path, destination: Path) -> None:
    try:
        destination.hardlink_to(source)
    except OSError:
        shutil.copyfile(source, destination)
