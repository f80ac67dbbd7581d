"""Filling a folder of windowed data.

Two machines that write to one mapped file can undo each other's bytes on NFS. So each worker
writes a part of its own, and only the process that asked for the work copies parts into the whole.
"""

import uuid
from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

import numpy as np

from eegops.datasets.dataset import Entry
from eegops.datasets.windows.array_files import allocate, mapped, write_index
from eegops.datasets.windows.prepared_signal import (
    PreparedSignal,
    Span,
    SpanSource,
    UnstoredSignal,
    prepare_stretch,
    room_for,
)
from eegops.dsp.preparation import Preparation
from eegops.dsp.steps import Batch, Layout, Step, apply_steps
from eegops.dsp.windows import Indices, cut
from eegops.parallel import Workers
from eegops.reporting import progress

_CHUNK_SAMPLES = 1_000_000
_PARTS = "part-*.npy"


def signal_samples(entries: Sequence[Entry], preparation: Preparation) -> list[int]:
    """The room that each recording takes in the signal."""
    return [sum(room_for(s, preparation) for s in entry.open().segments) for entry in entries]


def build_signal(
    entries: Sequence[Entry], preparation: Preparation, stored: bool, workers: Workers, folder: Path
) -> None:
    """The index and, if they are to be `stored`, the samples."""
    offsets, path = np.cumsum([0, *signal_samples(entries, preparation)]), folder / "signal.npy"
    if stored:
        allocate(path, (len(preparation.channels), int(offsets[-1])))
    prepare = partial(_prepare_entry, folder if stored else None, preparation)
    spans: list[Span] = []
    with progress("Preparing signals", len(entries)) as advance:
        results = workers.stream(prepare, entries, ahead=2 * workers.jobs)
        for offset, (own, part) in zip(offsets[:-1].tolist(), results, strict=True):
            if part:
                _move_in(part, path, offset, axis=1)
            spans += [replace(span, offset=offset + span.offset) for span in own]
            advance(1)
    _drop_lost_parts(folder)
    write_index(folder, preparation=asdict(preparation), spans=[asdict(span) for span in spans])


def build_features(
    signal: PreparedSignal,
    starts: Indices,
    length: int,
    steps: Sequence[Step],
    workers: Workers,
    folder: Path,
) -> None:
    """`starts` are sorted."""
    path, size = folder / "features.npy", _chunk(length, signal.layout)
    shape = apply_steps(steps, signal.windows(starts[:1], length), signal.layout).shape[1:]
    allocate(path, (len(starts), *shape))
    if isinstance(signal, UnstoredSignal):
        spans, firsts = np.unique(signal.spans_of(starts, length), return_index=True)
        jobs = zip((signal.sources[n] for n in spans), np.split(starts, firsts[1:]), strict=True)
        of_span = partial(_span_features, folder, length, tuple(steps), shape)
        parts = workers.stream(of_span, jobs, ahead=2 * workers.jobs)
    else:
        of_chunk = partial(_chunk_features, folder, signal.folder, length, tuple(steps))
        parts = workers.map(of_chunk, np.split(starts, range(size, len(starts), size)))
    done = 0
    with progress(f"Computing {steps[-1].name}", len(starts)) as advance:
        for part in parts:
            advance(count := _move_in(part, path, done, axis=0))
            done += count
    _drop_lost_parts(folder)
    np.save(folder / "starts.npy", starts)
    write_index(
        folder, signal=signal.folder.name, window=length, steps=[asdict(step) for step in steps]
    )


def _prepare_entry(
    folder: Path | None, preparation: Preparation, entry: Entry
) -> tuple[list[Span], Path | None]:
    recording, part = entry.open(), _new_part(folder) if folder else None
    offsets = np.cumsum([0, *(room_for(s, preparation) for s in recording.segments)]).tolist()
    signal = allocate(part, (len(preparation.channels), offsets[-1])) if part else None
    spans = [
        prepare_stretch(entry, recording, segment, preparation, offset, signal)
        for segment, offset in zip(recording.segments, offsets, strict=False)
    ]
    return spans, part


def _span_features(
    folder: Path,
    length: int,
    steps: Sequence[Step],
    shape: tuple[int, ...],
    job: tuple[SpanSource, Indices],
) -> Path:
    (source, starts), part = job, _new_part(folder)
    layout = Layout(source.preparation.rate_hz, source.preparation.channels)
    signal, features = source.samples(), allocate(part, (len(starts), *shape))
    for first in range(0, len(starts), size := _chunk(length, layout)):
        windows = cut(signal, starts[first : first + size] - source.span.offset, length)
        features[first : first + size] = apply_steps(steps, windows, layout)
    return part


def _chunk_features(
    folder: Path, signal_folder: Path, length: int, steps: Sequence[Step], starts: Indices
) -> Path:
    signal, part = PreparedSignal.open(signal_folder), _new_part(folder)
    np.save(part, apply_steps(steps, signal.windows(starts, length), signal.layout))
    return part


def _chunk(length: int, layout: Layout) -> int:
    return min(max(_CHUNK_SAMPLES // (length * len(layout.channels)), 1), 256)


def _new_part(folder: Path) -> Path:
    """Named at random, since a node that was given up for lost may still be writing its own."""
    return folder / _PARTS.replace("*", uuid.uuid4().hex)


def _move_in(part: Path, whole: Path, first: int, axis: int) -> int:
    """Returns the part's length. The whole is mapped anew, so that its pages do not pile up."""
    values: Batch = mapped(part).swapaxes(0, axis)
    np.load(whole, mmap_mode="r+").swapaxes(0, axis)[first : first + len(values)] = values
    count = len(values)
    del values  # a file that is mapped cannot be deleted everywhere
    part.unlink()
    return count


def _drop_lost_parts(folder: Path) -> None:
    for part in folder.glob(_PARTS):
        part.unlink()
