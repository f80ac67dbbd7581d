"""Headers that describe a file of samples beside them, as BrainVision's and Persyst's do."""

import tempfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PureWindowsPath

from eegops.errors import EegopsError
from eegops.recordings.arrays import checked_rate
from eegops.recordings.channels import make_channels
from eegops.recordings.formats.mne_raw import UV_PER_VOLT, assemble, through_mne, unreadable
from eegops.recordings.limits import MAX_CHANNELS
from eegops.recordings.recording import Recording
from eegops.recordings.text import decode_lines, parse_number, read_bytes

_SAMPLE_BYTES = {"INT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}


class HeaderFile:
    """Sections in brackets, mostly of `key=value` lines. Their names and keys have no case."""

    def __init__(self, path: Path, name: str, kind: str) -> None:
        self.path, self.name, self.kind = path, name, kind
        self._sections: dict[str, list[str]] = {}
        lines: list[str] = []
        for line in map(str.strip, decode_lines(read_bytes(path, name), name)):
            if line.startswith("[") and line.endswith("]"):
                lines = self._sections.setdefault(line[1:-1].lower(), [])
            elif line and not line.startswith(";"):
                lines.append(line)

    def lines(self, section: str) -> list[str]:
        return self._sections.get(section.lower(), [])

    def items(self, section: str) -> list[tuple[str, str]]:
        pairs = (line.split("=", 1) for line in self.lines(section) if "=" in line)
        return [(key.strip(), value.strip()) for key, value in pairs]

    def text(self, section: str, key: str, default: str = "") -> str:
        values = (value for own, value in self.items(section) if own.lower() == key.lower())
        return next(values, "") or default

    def number(self, text: str, what: str) -> float:
        if (value := parse_number(text)) is None:
            raise self.error(f"{what} is missing, or is not a number")
        return value

    def error(self, cause: str) -> EegopsError:
        return unreadable(self.name, self.kind, cause)


def file_beside(header: Path, stated: str, suffix: str, name: str) -> Path | None:
    """The file that a header names, which must be in its folder. None if there is none.

    Headers keep the paths of the computer that wrote them, and the names from before a renaming.
    """
    folder, written = header.parent, PureWindowsPath(stated)
    outside = bool(written.anchor) or ".." in written.parts
    wanted = [written.name.lower()] + [f"{header.stem}{suffix}".lower()] * (not outside)
    found = None if outside else folder.joinpath(*written.parts)
    if found is None or not _is_file(found):
        siblings = {path.name.lower(): path for path in sorted(folder.iterdir()) if path.is_file()}
        found = next((siblings[one] for one in wanted if one in siblings), None)
    if (outside and found is None) or (found and _links_out(found, header)):
        raise EegopsError(
            f"{name} names the file {stated!r}, which is outside its folder, and is not opened. "
            "Put that file beside the header."
        )
    return found


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # a name too long for any file
        return False


def _links_out(file: Path, header: Path) -> bool:
    # DVC and git-annex keep the files of a folder as links into their own stores.
    target = file.resolve()
    kept = header.is_symlink() or "/.git/annex/objects/" in target.as_posix()
    return not kept and not target.is_relative_to(header.parent.resolve())


@dataclass(frozen=True)
class Column:
    """A channel of a file of samples. A stored value of 1 is `resolution` of its `unit`."""

    label: str
    resolution: float
    unit: str


def read_samples(
    header: HeaderFile,
    data: Path,
    columns: Sequence[Column],
    rate_hz: float,
    storage: dict[str, str],
    joins: Iterable[int],
) -> Recording:
    """The samples, through MNE. `storage` says how they are stored, in BrainVision's words.

    MNE gets a plain header of our own, since it would follow any path in the user's, and stops at
    fields that do not matter here, such as a birth date.
    """
    import mne

    rate_hz = checked_rate(rate_hz, header.name)
    if not 0 < len(columns) <= MAX_CHANNELS:
        raise header.error(f"it has {len(columns)} channels, and 1 to {MAX_CHANNELS} are read")
    notes = _check_size(header, data, len(columns), storage)
    settings = "\n".join(f"{key}={value}" for key, value in storage.items())
    lines = [
        "Brain Vision Data Exchange Header File Version 1.0",
        f"[Common Infos]\nDataFile={data.absolute()}\nNumberOfChannels={len(columns)}",
        f"SamplingInterval={1e6 / rate_hz!r}\n{settings}",
        f"[Binary Infos]\n{settings}\n[ASCII Infos]\n{settings}\n[Channel Infos]",
        *(f"Ch{number}={number},,1,uV" for number in range(1, len(columns) + 1)),
    ]
    with tempfile.TemporaryDirectory() as folder, through_mne(header.name, header.kind):
        (plain := Path(folder) / "plain.vhdr").write_text("\n".join(lines), encoding="utf-8")
        raw = mne.io.read_raw_brainvision(plain, verbose="error")
    channels = make_channels((column.label, rate_hz, column.unit) for column in columns)
    scales = [UV_PER_VOLT * column.resolution for column in columns]
    recording = assemble(raw, header.name, channels, scales, joins)
    if broken := [c.name for c, scale in zip(channels, scales, strict=True) if not scale]:
        notes.append(f"The resolution is 0, so there are no true values, in: {', '.join(broken)}.")
    return replace(
        recording,
        channels=tuple(
            replace(channel, readable=channel.readable and bool(scale))
            for channel, scale in zip(recording.channels, scales, strict=True)
        ),
        warnings=(*notes, *recording.warnings),
    )


def _check_size(header: HeaderFile, data: Path, count: int, storage: dict[str, str]) -> list[str]:
    size = data.stat().st_size
    if storage["DataFormat"] == "ASCII":
        return []
    if storage["DataFormat"] != "BINARY" or storage["BinaryFormat"] not in _SAMPLE_BYTES:
        stored = f"{storage['DataFormat']} {storage['BinaryFormat']}"
        raise header.error(f"its samples are {stored!r}, which is not read")
    samples, spare = divmod(size, count * _SAMPLE_BYTES[storage["BinaryFormat"]])
    whole = not spare and parse_number(storage.get("DataPoints", "")) in (None, 0, samples)
    # Stored channel after channel, a file of another length would mix its channels up.
    if not samples or (not whole and storage["DataOrientation"] != "MULTIPLEXED"):
        raise header.error(f"{data.name} is empty or cut off")
    return [] if whole else [f"{data.name} may be cut off. Its {samples} whole samples are kept."]
