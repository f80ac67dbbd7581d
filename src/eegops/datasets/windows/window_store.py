"""Windowed data on disk: the prepared signal once, and costly features once, memory-mapped.

A folder is named by the hash of all that went into it, and appears whole or not at all.
"""

import math
import shutil
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegops import console
from eegops.datasets.dataset import Entry
from eegops.dsp.framing import Indices, cut
from eegops.dsp.preparation import Preparation, Preparer
from eegops.dsp.steps import Batch, Layout, Step, apply_steps
from eegops.errors import EegopsError
from eegops.files import atomic_folder, read_versioned, sha256_json, write_json
from eegops.parallel import Workers
from eegops.recordings.recording import Recording, Stretch
from eegops.workspace import Workspace

FORMAT_VERSION = 1

_INDEX = "index.json"
_FEATURE_CHUNK_SAMPLES = 1_000_000


@dataclass(frozen=True)
class Span:
    """Where an unbroken stretch of a recording lies in the stored signal.

    `channels` names the rows that it fills. The first release did not store them.
    """

    recording: str
    offset: int
    samples: int
    onset_s: float
    rate_hz: float
    finite: bool
    channels: tuple[str, ...] = ()


@dataclass(frozen=True)
class PreparedSignal:
    """All the recordings of a task, end to end, as (channels, samples) in µV.

    For a model that takes any channels, the rows that a recording does not fill stay zero.
    """

    folder: Path
    preparation: Preparation
    spans: tuple[Span, ...]

    @staticmethod
    def open(folder: Path) -> "PreparedSignal":
        index = _read_index(folder)
        stored = index["preparation"] | {"channels": tuple(index["preparation"]["channels"])}
        spans = tuple(
            Span(**span | {"channels": tuple(span.get("channels", ()))}) for span in index["spans"]
        )
        return PreparedSignal(folder, Preparation(**stored), spans)

    @property
    def layout(self) -> Layout:
        return Layout(self.preparation.rate_hz, self.preparation.channels)

    def windows(self, starts: Indices, length: int) -> Batch:
        """Windows (windows, channels, length), each from the span that holds its centre."""
        firsts, ends = self._bounds
        spans = np.searchsorted(firsts, starts + length // 2, side="right") - 1
        return cut(self._signal, starts, length, firsts[spans], ends[spans])

    def own_windows(self, starts: Indices, length: int) -> Iterator[Batch]:
        """As `windows`, span by span, and without the rows that each span's recording lacks."""
        spans = np.searchsorted(self._bounds[0], starts + length // 2, side="right") - 1
        for index in np.unique(spans):
            windows = self.windows(starts[spans == index], length)
            if self.preparation.any_channels:
                windows = windows[:, : len(self.filled_rows(self.spans[index]))]
            yield windows

    def filled_rows(self, span: Span) -> Batch:
        """A view of one span (channels, samples), without the rows that its recording lacks."""
        count = len(span.channels) or None
        return self._signal[:count, span.offset : span.offset + span.samples]

    @cached_property
    def _bounds(self) -> tuple[Indices, Indices]:
        firsts = np.array([span.offset for span in self.spans])
        return firsts, firsts + [span.samples for span in self.spans]

    @cached_property
    def _signal(self) -> Batch:
        return _mapped(self.folder / "signal.npy")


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
        self, entries: Sequence[Entry], preparation: Preparation, workers: Workers
    ) -> PreparedSignal:
        recipe: list[Any] = [asdict(preparation), [[e.id, e.sha256, e.rate_hz] for e in entries]]
        # Such a signal must name its rows, which also depend on the rules for reduced montages.
        recipe += ["named rows"] * preparation.any_channels
        build = partial(_build_signal, entries, preparation, workers)
        return PreparedSignal.open(self._folder("signal", recipe, build))

    def features(
        self,
        signal: PreparedSignal,
        starts: Indices,
        length: int,
        steps: Sequence[Step],
        workers: Workers,
    ) -> StoredFeatures:
        starts = np.unique(starts)
        recipe = [signal.folder.name, starts.tolist(), length, [asdict(step) for step in steps]]
        build = partial(_build_features, signal, starts, length, steps, workers)
        folder = self._folder(steps[-1].name, recipe, build)
        _read_index(folder)
        return StoredFeatures(starts, _mapped(folder / "features.npy"))

    def _folder(self, kind: str, recipe: Any, build: Callable[[Path], None]) -> Path:
        name = f"{kind}-{sha256_json(recipe)[:16]}"
        published = self.workspace.windows(self.dataset) / name
        cached = self.workspace.cache / "windows" / name
        with self.workspace.lock(f"the windows {name}"):
            if not published.is_dir() and not cached.is_dir():
                with atomic_folder(cached) as draft:
                    build(draft)
            if self.publish and not published.is_dir():
                with atomic_folder(published) as draft:
                    for path in cached.iterdir():
                        _link_or_copy(path, draft / path.name)
        return published if published.is_dir() else cached


def _build_signal(
    entries: Sequence[Entry], preparation: Preparation, workers: Workers, folder: Path
) -> None:
    room = [sum(_room(s, preparation) for s in entry.open().stretches) for entry in entries]
    offsets = np.cumsum([0, *room]).tolist()
    path = folder / "signal.npy"
    _allocate(path, (len(preparation.channels), offsets[-1]))
    spans: list[Span] = []
    jobs = zip(entries, offsets, strict=False)
    with console.progress("Preparing signals", len(entries)) as advance:
        for written in workers.map(partial(_write_entry, path, preparation), jobs):
            spans += written
            advance(1)
    _write_index(folder, preparation=asdict(preparation), spans=[asdict(span) for span in spans])


def _room(stretch: Stretch, preparation: Preparation) -> int:
    """Samples to set aside. A rate that is close enough is kept, and may be 0.1% higher."""
    return math.ceil(stretch.duration_s * preparation.rate_hz * 1.0011) + 2


def _write_entry(path: Path, preparation: Preparation, job: tuple[Entry, int]) -> list[Span]:
    entry, offset = job
    recording, signal = entry.open(), np.load(path, mmap_mode="r+")
    spans = []
    for stretch in recording.stretches:
        preparer = Preparer(preparation, recording.channels, recording.name)
        end, finite = offset, True
        for block in _prepared_blocks(recording, stretch, preparer):
            signal[: len(block), end : end + block.shape[1]] = block
            end, finite = end + block.shape[1], finite and bool(np.isfinite(block).all())
        spans.append(
            Span(
                entry.id,
                offset,
                end - offset,
                stretch.onset_s,
                preparer.rate_hz,
                finite,
                tuple(preparer.channels),
            )
        )
        offset += _room(stretch, preparation)
    return spans


def _prepared_blocks(recording: Recording, stretch: Stretch, preparer: Preparer) -> Any:
    for rows in recording.blocks(preparer.sources, stretch):
        yield preparer.push(rows)
    yield preparer.finish()


def _build_features(
    signal: PreparedSignal,
    starts: Indices,
    length: int,
    steps: Sequence[Step],
    workers: Workers,
    folder: Path,
) -> None:
    compute = partial(_compute_features, signal.folder, length, tuple(steps))
    shape = (len(starts), *compute(starts[:1]).shape[1:])
    features = _allocate(folder / "features.npy", shape)
    size = min(max(_FEATURE_CHUNK_SAMPLES // (length * len(signal.layout.channels)), 1), 256)
    firsts = range(0, len(starts), size)
    with console.progress(f"Computing {steps[-1].name}", len(starts)) as advance:
        chunks = workers.map(compute, [starts[first : first + size] for first in firsts])
        for first, chunk in zip(firsts, chunks, strict=True):
            features[first : first + size] = chunk
            advance(len(chunk))
    np.save(folder / "starts.npy", starts)
    _write_index(
        folder, signal=signal.folder.name, window=length, steps=[asdict(step) for step in steps]
    )


def _compute_features(folder: Path, length: int, steps: Sequence[Step], starts: Indices) -> Batch:
    signal = PreparedSignal.open(folder)
    return apply_steps(steps, signal.windows(starts, length), signal.layout)


def _allocate(path: Path, shape: tuple[int, ...]) -> NDArray[np.float32]:
    # Writing to a mapped file on a full disk kills the process, so the room is checked first.
    needed, free = 4 * math.prod(shape), shutil.disk_usage(path.parent).free
    if needed > free:
        raise EegopsError(
            f"The windowed data needs {needed / 1e6:,.0f} MB in {path.parents[1]}, and "
            f"{free / 1e6:,.0f} MB are free. Make room, or choose fewer with data.patients."
        )
    return np.lib.format.open_memmap(path, "w+", np.float32, shape)


def _link_or_copy(source: Path, destination: Path) -> None:
    try:
        destination.hardlink_to(source)
    except OSError:
        shutil.copyfile(source, destination)


def _mapped(path: Path) -> Batch:
    try:
        return np.asarray(np.load(path, mmap_mode="r"))
    except (OSError, ValueError, EOFError) as error:
        raise EegopsError(f"{path} is damaged ({error}). {_remedy(path.parent)}") from error


def _write_index(folder: Path, **fields: Any) -> None:
    write_json(folder / _INDEX, {"format_version": FORMAT_VERSION, **fields})


def _read_index(folder: Path) -> dict[str, Any]:
    return read_versioned(folder / _INDEX, FORMAT_VERSION, _remedy(folder))


def _remedy(folder: Path) -> str:
    return f"Delete {folder}, and it will be built again."
