"""Turn `Raw` objects or arrays, with their labels and groups, into a folder with a manifest.

From then on they are a user's folder like any other. The folder is named by its content, so a run
can always be rebuilt from it, and the same data is never written twice.
"""

import csv
import hashlib
import io
import math
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence, ValuesView
from dataclasses import replace
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eegops.datasets.catalogue import CATALOGUE
from eegops.datasets.sources.folder_labels import MANIFEST
from eegops.datasets.sources.folders import safe_dataset_name
from eegops.datasets.sources.raw_folder import file_hashes
from eegops.errors import EegopsError, some
from eegops.files import atomic_folder, has_content, require_room, sha256_json
from eegops.recordings.formats.mne_raw import epochs_as_recordings
from eegops.recordings.formats.saved_recording import SAVED_SUFFIX, encode_recording
from eegops.recordings.labels.seizure_times import check_min_duration, make_seizure
from eegops.recordings.limits import FLAT_UV, MAX_OVERRUN_S
from eegops.recordings.montage import usable_channels
from eegops.recordings.opening import open_signal, signal_names, states_its_form, warn_once_each
from eegops.recordings.recording import Event, Recording
from eegops.recordings.text import is_missing
from eegops.reporting import logger, progress, warn
from eegops.workspace import Workspace

# Opening copies an array, so only one is open at a time.
_Opener = Callable[[], Recording]

_PROBED_RECORDINGS = 100
_PROBED_S = 60.0
_LABEL_FORMS = (
    "a class for each short recording, such as [0, 1, 0], or the seizures of each continuous one "
    "as (onset_s, offset_s), such as [[(120, 165)], []]"
)


def store_in_memory_data(
    data: Any,
    y: Any,
    groups: Any,
    sites: Any,
    rate_hz: float | None,
    channels: Sequence[str] | None,
    name: str | None,
    workspace: Workspace,
) -> Path:
    """Write the recordings and their manifest, unless they are there, and return the folder."""
    if name is not None and name != (safe := safe_dataset_name(name, CATALOGUE)):
        raise EegopsError(
            f"A data set cannot be called {name!r}, since its name is also that of a folder and a "
            f"model, and must not be in the catalogue. Give one such as {safe!r}."
        )
    signals = _list_signals(data)
    if groups is None:
        hint = "" if y is None else " The second argument is `y`, the labels, so write groups=."
        raise EegopsError(
            f"Give `groups`: the patient of each recording or window.{hint} A model that is "
            "tested on people it was trained on scores far too high, so eegops keeps each group in "
            "one set. If each really is of another person, pass groups=range(len(X))."
        )
    keys = list(data) if isinstance(data, Mapping) else None
    names = signal_names(signals if keys is None else data)
    columns = {"file": [name + SAVED_SUFFIX for name in names]}
    columns["patient"] = _names_for_each(groups, "groups", keys, len(names))
    if sites is not None:
        columns["site"] = _names_for_each(sites, "sites", keys, len(names))
    places = [f"X[{key!r}]" for key in keys or range(len(names))]
    openers = [partial(_open, *one, rate_hz, channels) for one in zip(signals, places, strict=True)]
    _check_amplitude(openers)
    if y is not None:
        manifest = _labelled_manifest(columns, _one_each(y, "y", keys, len(names)), openers)
    elif all(map(states_its_form, signals)) and not _is_epochs(data):
        manifest = _as_csv(list(columns), list(zip(*columns.values(), strict=True)))
    else:
        raise EegopsError(f"Arrays and epochs need labels. Give `y`: {_LABEL_FORMS}.")
    return _store(dict(zip(columns["file"], openers, strict=True)), manifest, name, workspace)


def _is_epochs(data: object) -> bool:
    return "mne" in sys.modules and isinstance(data, sys.modules["mne"].BaseEpochs)


def _list_signals(data: Any) -> list[Any]:
    if _is_epochs(data):
        signals: list[Any] = epochs_as_recordings(data)
    elif states_its_form(data):
        signals = [data]
    elif isinstance(data, Mapping):
        signals = list(data.values())
    elif isinstance(data, list | tuple | pd.Series | Iterator | ValuesView):
        signals = list(data)
    else:
        signals = list(np.atleast_1d(data))
    if not signals:
        raise EegopsError("`X` is empty. Give at least one recording.")
    if not all(states_its_form(one) or _is_listing(one) for one in signals):
        raise EegopsError(
            f"`X` cannot be {data!r:.60}. Give folders or names of data sets; or Raw objects; or "
            "arrays, of shape (n, channels, samples) or (n, samples), or in a list."
        )
    return signals


def _is_listing(value: object) -> bool:
    is_array = hasattr(value, "__array__") and np.ndim(np.asarray(value)) > 0
    return is_array or isinstance(value, list | tuple)


def _open(
    signal: Any, place: str, rate_hz: float | None, channels: Sequence[str] | None
) -> Recording:
    shape: Sequence[int] = getattr(signal, "shape", ())
    if len(shape) == 2 and shape[0] > shape[1] and shape[0] != len(channels or ()):
        raise EegopsError(
            f"{place} has shape {tuple(shape)}, which is more channels than samples. Put time on "
            "the last axis, or if it is, name the `channels`."
        )
    return replace(open_signal(signal, rate_hz, channels, name=place), name=place)


def _check_amplitude(openers: Sequence[_Opener]) -> None:
    """Refuse volts, in which every channel would count as flat."""
    spreads_uv = []
    for opener in openers[:: math.ceil(len(openers) / _PROBED_RECORDINGS)]:
        recording = opener()
        probed_s = min(_PROBED_S, recording.duration_s)
        rows = recording.read(usable_channels(recording.channels), 0, probed_s)
        spreads_uv += [row.std() for row in rows if np.ptp(row)]
    if spreads_uv and (typical_uv := np.median(spreads_uv)) < FLAT_UV:
        raise EegopsError(
            f"The signals vary by only {typical_uv:.1g} µV. Arrays must be in µV, so multiply "
            "the volts of MNE's get_data() by 1e6. A Raw must be in volts."
        )


def _one_each(values: Any, what: str, keys: Sequence[Any] | None, count: int) -> list[Any]:
    """List a value for each recording. Where these have keys, the values may go by them."""
    if keys and isinstance(values, pd.Series) and not values.index.intersection(keys).empty:
        values = values.to_dict()
    if keys and isinstance(values, Mapping):
        if missing := [repr(key) for key in keys if key not in values]:
            raise EegopsError(f"`{what}` has nothing for {some(missing)}. Give one for each.")
        return [values[key] for key in keys]
    if not (_is_listing(values) or isinstance(values, range | Iterator)):
        raise EegopsError(
            f"`{what}` takes a list with an item for each recording, or a dict if `X` is one, not "
            f"{values!r:.60}."
        )
    listed = list(np.asarray(values, object) if hasattr(values, "__array__") else values)
    if len(listed) != count:
        raise EegopsError(
            f"`X` holds {count} recording(s), but `{what}` has {len(listed)} item(s). Give one for "
            "each. One continuous array goes in a list: [X]."
        )
    return listed


def _names_for_each(values: Any, what: str, keys: Sequence[Any] | None, count: int) -> list[str]:
    listed = [values] * count if np.isscalar(values) else _one_each(values, what, keys, count)
    return [_as_name(value, f"{what}[{index}]") for index, value in enumerate(listed)]


def _as_name(value: Any, place: str, may_be_none: bool = False) -> str:
    """Write a class, group or site as text. 1 and 1.0 are one name."""
    if isinstance(value, float | np.floating) and value.is_integer():
        value = int(value)
    text = (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()
    is_word = may_be_none and isinstance(value, str) and bool(text)
    if not pd.api.types.is_scalar(value) or not text.isprintable():
        raise EegopsError(f"{place} is {value!r:.60}. Give a number, or a name on one line.")
    if pd.isna(value) or (is_missing(text) and not is_word):
        raise EegopsError(f"{place} is {value!r}, which stands for a missing value. Fill it in.")
    return text


def _labelled_manifest(
    columns: Mapping[str, Sequence[str]], y: Sequence[Any], openers: Sequence[_Opener]
) -> bytes:
    fronts, rows = list(zip(*columns.values(), strict=True)), []
    if not any(map(_is_listing, y)):
        labels = (_as_name(label, f"y[{i}]", may_be_none=True) for i, label in enumerate(y))
        rows = [(*front, label) for front, label in zip(fronts, labels, strict=True)]
        return _as_csv([*columns, "label"], rows)
    for index, (front, times, opener) in enumerate(zip(fronts, y, openers, strict=True)):
        seizures = _as_seizures(times, f"y[{index}]", opener())
        cells = [(f"{event.onset_s:.9f}", f"{event.offset_s:.9f}") for event in seizures]
        rows += [(*front, *pair) for pair in cells or [("", "")]]
    return _as_csv([*columns, "seizure_onset_s", "seizure_offset_s"], rows)


def _as_seizures(times: Any, place: str, recording: Recording) -> list[Event]:
    def is_pair(pair: Any) -> bool:
        return _is_listing(pair) and len(pair) == 2 and all(isinstance(t, Real) for t in pair)

    pairs = np.asarray(times, object) if hasattr(times, "__array__") else times
    if not _is_listing(pairs) or not all(map(is_pair, pairs)):
        raise EegopsError(f"{place} is {times!r:.60}. `y` takes {_LABEL_FORMS}.")
    seizures = [make_seizure(float(onset_s), float(offset_s), place) for onset_s, offset_s in pairs]
    check_min_duration(seizures, place)
    if late := [event for event in seizures if event.offset_s > recording.end_s + MAX_OVERRUN_S]:
        raise EegopsError(
            f"{place} has a seizure until {late[0].offset_s:g} s, but {recording.name} ends at "
            f"{recording.end_s:g} s. Give seconds from its first sample."
        )
    return seizures


def _as_csv(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> bytes:
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    # After a space, which our reader skips, a spreadsheet sees no formula.
    writer.writerows(
        [f" {cell}" if cell.startswith(("=", "+", "-", "@")) else cell for cell in row]
        for row in (headings, *rows)
    )
    return text.getvalue().encode()


def _store(
    openers: Mapping[str, _Opener], manifest: bytes, name: str | None, workspace: Workspace
) -> Path:
    hashes, size_bytes = _hashes_and_size(openers)
    digest = sha256_json([hashes, manifest.decode()])[:16]
    # The last part is the data set's name, by which its split and its models go.
    folder = workspace.data / "from-python" / digest / (name or f"data-{digest[:8]}")
    workspace.announce_if_new()
    with workspace.lock(f"writing {digest}"):
        found = file_hashes(folder, [p.name for p in folder.glob(f"*{SAVED_SUFFIX}")], workspace)
        if found == hashes and has_content(folder / MANIFEST, manifest):
            return folder
        if folder.exists():
            warn(f"{folder} was changed, and is written again.")
        require_room(folder.parent, size_bytes, "This data set")
        logger.info(f"Writing {size_bytes / 1e6:,.0f} MB to {folder}.")
        with atomic_folder(folder) as draft:
            for file, opener in openers.items():
                with (draft / file).open("wb") as opened:
                    opened.writelines(encode_recording(opener()))
            (draft / MANIFEST).write_bytes(manifest)
    return folder


def _hashes_and_size(openers: Mapping[str, _Opener]) -> tuple[dict[str, str], int]:
    """Measure the files that would be written, and pass on the recordings' warnings."""
    hashes, size_bytes, warnings = {}, 0, {}
    with progress("Hashing recordings", len(openers)) as advance:
        for file, opener in openers.items():
            recording, running = opener(), hashlib.sha256()
            for block in encode_recording(recording):
                running.update(block)
                size_bytes += len(block)
            hashes[file], warnings[recording.name] = running.hexdigest(), recording.warnings
            advance(1)
    warn_once_each(warnings)
    return hashes, size_bytes
