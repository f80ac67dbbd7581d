"""The window store: prepared signals and costly features, computed once and memory-mapped.

A folder is named by the hash of all that went into it, the code included, and appears whole or not
at all.

Two machines that write to one mapped file can undo each other's bytes on NFS. So each worker writes
a part of its own, and only the process that asked for the work copies parts into the whole.
"""

import hashlib
import os
import shutil
import uuid
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from eegops.datasets.dataset import Entry
from eegops.datasets.windows.array_files import (
    allocate,
    load_mapped,
    move_part,
    read_index,
    write_columns,
    write_index,
)
from eegops.datasets.windows.prepared_signal import (
    PreparedSegment,
    PreparedSignal,
    SegmentSource,
    UnstoredSignal,
    max_samples,
    prepare_segment,
)
from eegops.dsp.preparation import Preparation
from eegops.dsp.steps import Batch, Layout, Step, apply_steps
from eegops.dsp.windows import Indices, cut
from eegops.files import atomic_folder, sha256_json
from eegops.fingerprint import fingerprint
from eegops.parallel import Workers
from eegops.reporting import progress
from eegops.workspace import Workspace

_CHUNK_SAMPLES = 1_000_000
_PARTS = "part-*.npy"
_SegmentJob = tuple[SegmentSource, Indices]


@dataclass(frozen=True)
class StoredFeatures:
    """The result of some front-end steps, for the windows that begin at `starts` (sorted)."""

    starts: Indices
    values: Batch

    def of(self, starts: Indices) -> Batch:
        """Look up the features of the windows that begin at `starts`."""
        return self.values[np.searchsorted(self.starts, starts)]


@dataclass(frozen=True)
class WindowStore:
    """Finds a data set's windowed data, or builds it.

    With `publish`, it goes to the data folder, which DVC versions. Otherwise what is missing goes
    to the cache, so that a stray command never alters the output of a stage.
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
        """Return the prepared signal of `entries`. If not `stored`, only its index is kept."""
        build = partial(_build_signal, entries, preparation, stored, workers)
        folder = self._find_or_build(_signal_name(entries, preparation, stored), build)
        cache = self.workspace.cache
        signal = PreparedSignal.open(folder, cache)
        if stored:
            return signal
        by_id = {entry.id: entry for entry in entries}
        sources = tuple(
            SegmentSource(by_id[recording], number, prepared, preparation, cache)
            for recording, segments in groupby(signal.segments, lambda prepared: prepared.recording)
            for number, prepared in enumerate(segments)
        )
        return UnstoredSignal(folder, signal.preparation, signal.segments, sources, scratch=cache)

    def has_signal(self, entries: Sequence[Entry], preparation: Preparation, stored: bool) -> bool:
        return any(map(Path.is_dir, self._locations(_signal_name(entries, preparation, stored))))

    def features(
        self,
        signal: PreparedSignal,
        starts: Indices,
        length: int,
        steps: Sequence[Step],
        workers: Workers,
    ) -> StoredFeatures:
        """Return the result of `steps` for the windows of `length` samples at `starts`."""
        starts = np.unique(starts)
        recipe = [signal.folder.name, hashlib.sha256(starts.data).hexdigest(), length]
        name = _folder_name(steps[-1].name, [*recipe, [asdict(step) for step in steps]])
        build = partial(_build_features, signal, starts, length, steps, workers)
        folder = self._find_or_build(name, build)
        read_index(folder)  # refuses a newer format
        stored_starts: Any = load_mapped(folder / "starts.npy")
        return StoredFeatures(stored_starts, load_mapped(folder / "features.npy"))

    def _locations(self, name: str) -> tuple[Path, Path]:
        return self.workspace.windows(self.dataset) / name, self.workspace.cache / "windows" / name

    def _find_or_build(self, name: str, build: Callable[[Path], None]) -> Path:
        published, cached = self._locations(name)
        with self.workspace.lock(f"the windows {name}"):
            if not published.is_dir() and not cached.is_dir():
                with atomic_folder(cached) as draft:
                    build(draft)
                    for lost_part in draft.glob(_PARTS):
                        lost_part.unlink()
            if self.publish and not published.is_dir():
                with atomic_folder(published) as draft:
                    for path in cached.iterdir():
                        try:
                            (draft / path.name).hardlink_to(path)
                        except OSError:
                            shutil.copyfile(path, draft / path.name)
            with suppress(OSError):
                os.utime(cached)  # `eegops cache` goes by the last use
        return published if published.is_dir() else cached


def signal_samples(entries: Sequence[Entry], preparation: Preparation) -> list[int]:
    """Return the number of samples set aside for each recording in the prepared signal."""
    return [sum(max_samples(s, preparation) for s in entry.open().segments) for entry in entries]


def _signal_name(entries: Sequence[Entry], preparation: Preparation, stored: bool) -> str:
    recipe = [asdict(preparation), [[e.id, e.sha256, e.rate_hz, e.channel_names] for e in entries]]
    return _folder_name("signal" if stored else "outline", recipe)


def _folder_name(kind: str, recipe: Any) -> str:
    return f"{kind}-{sha256_json([recipe, fingerprint('windows')])[:16]}"


def _build_signal(
    entries: Sequence[Entry], preparation: Preparation, stored: bool, workers: Workers, folder: Path
) -> None:
    """Write the index into `folder`, and the samples too if they are to be `stored`."""
    offsets, path = np.cumsum([0, *signal_samples(entries, preparation)]), folder / "signal.npy"
    if stored:
        allocate(path, (len(preparation.channels), int(offsets[-1])))
    prepare = partial(_prepare_entry, folder if stored else None, preparation)
    segments: list[PreparedSegment] = []
    with progress("Preparing signals", len(entries)) as advance:
        results = workers.stream(prepare, entries, ahead=2 * workers.jobs)
        for offset, (prepared, part) in zip(offsets[:-1].tolist(), results, strict=True):
            if part:
                move_part(part, path, offset, axis=1)
            segments += [replace(segment, offset=offset + segment.offset) for segment in prepared]
            advance(1)
    write_index(folder, preparation=asdict(preparation), spans=list(map(asdict, segments)))


def _prepare_entry(
    folder: Path | None, preparation: Preparation, entry: Entry
) -> tuple[list[PreparedSegment], Path | None]:
    recording, part = entry.open(), _new_part(folder) if folder else None
    offsets = np.cumsum([0, *(max_samples(s, preparation) for s in recording.segments)]).tolist()
    if part:
        allocate(part, (len(preparation.channels), offsets[-1]))
    write = partial(write_columns, part) if part else None
    prepared = [
        prepare_segment(entry, recording, segment, preparation, offset, write)
        for segment, offset in zip(recording.segments, offsets, strict=False)
    ]
    return prepared, part


def _build_features(
    signal: PreparedSignal,
    starts: Indices,
    length: int,
    steps: Sequence[Step],
    workers: Workers,
    folder: Path,
) -> None:
    """Write the features into `folder`. `starts` must be sorted."""
    path, size = folder / "features.npy", _windows_per_chunk(length, signal.layout)
    shape = apply_steps(steps, signal.windows(starts[:1], length), signal.layout).shape[1:]
    allocate(path, (len(starts), *shape))
    if isinstance(signal, UnstoredSignal):
        indices, firsts = np.unique(signal.segment_indices(starts, length), return_index=True)
        jobs = zip((signal.sources[n] for n in indices), np.split(starts, firsts[1:]), strict=True)
        of_segment = partial(_segment_features, folder, length, tuple(steps), shape)
        parts = workers.stream(of_segment, jobs, ahead=2 * workers.jobs)
    else:
        of_chunk = partial(_chunk_features, folder, signal.folder, length, tuple(steps))
        parts = workers.map(of_chunk, np.split(starts, range(size, len(starts), size)))
    done = 0
    with progress(f"Computing {steps[-1].name}", len(starts)) as advance:
        for part in parts:
            advance(count := move_part(part, path, done, axis=0))
            done += count
    np.save(folder / "starts.npy", starts)
    write_index(folder, signal=signal.folder.name, window=length, steps=list(map(asdict, steps)))


def _segment_features(
    folder: Path, length: int, steps: Sequence[Step], shape: tuple[int, ...], job: _SegmentJob
) -> Path:
    (source, starts), part = job, _new_part(folder)
    layout = Layout(source.preparation.rate_hz, source.preparation.channels)
    signal, features = source.samples(), allocate(part, (len(starts), *shape))
    for first in range(0, len(starts), size := _windows_per_chunk(length, layout)):
        windows = cut(signal, starts[first : first + size] - source.prepared.offset, length)
        features[first : first + size] = apply_steps(steps, windows, layout)
    return part


def _chunk_features(
    folder: Path, signal_folder: Path, length: int, steps: Sequence[Step], starts: Indices
) -> Path:
    signal, part = PreparedSignal.open(signal_folder), _new_part(folder)
    features = apply_steps(steps, signal.windows(starts, length), signal.layout)
    np.save(part, np.ascontiguousarray(features, np.float32))
    return part


def _windows_per_chunk(length: int, layout: Layout) -> int:
    return min(max(_CHUNK_SAMPLES // (length * len(layout.channels)), 1), 256)


def _new_part(folder: Path) -> Path:
    """Name a part at random, since a node that was given up for lost may still write its own."""
    return folder / _PARTS.replace("*", uuid.uuid4().hex)
