"""Open whatever a caller gives as EEG: a path, a `Recording`, an MNE `Raw` or an array."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from eegops.errors import EegopsError, UnknownRateError, some
from eegops.files import sha256_json
from eegops.recordings.arrays import from_array, named_channels, validate_rate
from eegops.recordings.channels import rename_channels
from eegops.recordings.formats.known_formats import recording_stem
from eegops.recordings.formats.mne_raw import from_raw, is_raw
from eegops.recordings.montage import select_channels
from eegops.recordings.read import check_rate_agrees, read
from eegops.recordings.recording import Recording
from eegops.reporting import argument, warn

# How a channel that has no name is called, and how any channel can be selected.
_POSITION = re.compile(r"#\d+")
# A file's name takes at most 255, with its suffixes.
_LONGEST_NAME_BYTES = 200


def open_signal(
    signal: Any,
    rate_hz: float | None = None,
    channels: Sequence[str] | None = None,
    default_rate_hz: float | None = None,
    *,
    name: str | None = None,
    encoding: str | None = None,
    channel_names: Mapping[str, str] | None = None,
) -> Recording:
    """Open a signal. `channels` names those that have no names, and otherwise selects among them.

    The other arguments are those of `read`.
    """
    names = channel_names or {}
    if isinstance(signal, str | PathLike):
        recording = read(
            Path(signal),
            rate_hz,
            default_rate_hz,
            name=name,
            encoding=encoding,
            channel_names=names,
        )
    elif states_its_form(signal):
        recording = rename_channels(from_raw(signal, name) if is_raw(signal) else signal, names)
        if rate_hz is not None:
            check_rate_agrees(recording, validate_rate(rate_hz, recording.name))
    else:
        recording = _open_array(signal, rate_hz, channels, default_rate_hz, name or "signal")
        return rename_channels(recording, names)
    return recording if channels is None else _select_or_name_channels(recording, channels)


def states_its_form(signal: object) -> bool:
    """Check whether a signal in memory has its own rate and channels, as an array has not."""
    return isinstance(signal, Recording) or is_raw(signal)


def signal_names(signals: Sequence[Any] | Mapping[Any, Any]) -> list[str]:
    """Name signals in memory by their keys, else by the files they came from, else by position.

    The names are distinct and safe as those of files, even where case does not count.
    """
    if isinstance(signals, Mapping):
        given = [str(key) for key in signals]
    else:
        given = [_file_name(signal) for signal in signals]
        if not all(given) or len(set(given)) < len(given):
            return [str(index).zfill(len(str(len(given) - 1))) for index in range(len(given))]
    names = [_safe_stem(text) for text in given]
    counts = Counter(name.casefold() for name in names)
    return [
        name if name and counts[name.casefold()] == 1 else f"{name}_{sha256_json(repr(key))[:8]}"
        for name, key in zip(names, signals if isinstance(signals, Mapping) else given, strict=True)
    ]


def warn_once_each(warnings: Mapping[str, Iterable[str]]) -> None:
    """Issue each distinct warning of some recordings once, with the names of those that have it."""
    names_by_text = defaultdict(list)
    for name, texts in warnings.items():
        for text in texts:
            names_by_text[text].append(name)
    for text, names in names_by_text.items():
        warn(f"{some(names, 5)}: {text}")


def _safe_stem(text: str) -> str:
    """Change as little as possible, since another detector's events are found by the name."""
    stem = re.sub(r"[^\w .,+=()#&@-]+", "-", recording_stem(unicodedata.normalize("NFC", text)))
    return stem.encode()[:_LONGEST_NAME_BYTES].decode(errors="ignore").strip(" .-")


def _file_name(signal: Any) -> str:
    if isinstance(signal, Recording):
        return signal.name
    if isinstance(signal, str | Path):
        return Path(signal).name
    return Path(signal.filenames[0]).name if is_raw(signal) and signal.filenames[0] else ""


def _open_array(
    samples: Any,
    rate_hz: float | None,
    channels: Sequence[str] | None,
    default_rate_hz: float | None,
    name: str,
) -> Recording:
    if rate_hz is not None:
        return from_array(samples, rate_hz, channels, name)
    if default_rate_hz is None:
        raise UnknownRateError("An array does not state its sampling rate. Give it as rate_hz.")
    warning = (
        f"The array states no sampling rate, so the model's {default_rate_hz:g} Hz is assumed. "
        f"Give {argument('rate_hz')} if that is wrong."
    )
    return replace(from_array(samples, default_rate_hz, channels, name), warnings=(warning,))


def _select_or_name_channels(recording: Recording, labels: Sequence[str]) -> Recording:
    """Select among channels that have names, or by position. Otherwise name every channel."""
    # This also refuses what is no list of texts. Each channel keeps its own rate.
    named = named_channels(labels, rate_hz=1.0)
    has_names = not all(_POSITION.fullmatch(channel.name) for channel in recording.channels)
    if has_names or all(_POSITION.fullmatch(label.strip()) for label in labels):
        return select_channels(recording, labels)
    if len(named) != len(recording.channels):
        raise EegopsError(
            f"{recording.name} has {len(recording.channels)} channel(s) with no names, but "
            f"{argument('channels')} gives {len(named)}. Give a name for each, in order, or select "
            "by position, such as '#1'."
        )
    renamed = (
        replace(channel, label=new.label, name=new.name, kind=new.kind or channel.kind)
        for channel, new in zip(recording.channels, named, strict=True)
    )
    return replace(recording, channels=tuple(renamed))
