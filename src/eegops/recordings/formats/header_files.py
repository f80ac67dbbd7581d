"""Code shared by formats that have a text header beside a sample file: BrainVision and Persyst."""

import os
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path, PureWindowsPath

from eegops.errors import EegopsError
from eegops.recordings.arrays import validate_rate
from eegops.recordings.channels import make_channels, warning_about
from eegops.recordings.formats import mne_raw
from eegops.recordings.limits import MAX_CHANNELS
from eegops.recordings.recording import Recording
from eegops.recordings.text import decode_text, escape_bytes, parse_number, read_bytes, split_lines

_SAMPLE_BYTES = {"INT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}
_BLANK = " \t\ufeff"  # `str.strip` would also take bytes of some Japanese letters
# A channel's label, resolution and unit. A stored value of 1 is `resolution` times the unit.
Column = tuple[str, float, str]


class HeaderFile:
    """An INI-like header. Section names and keys are case-insensitive."""

    def __init__(self, path: Path, name: str, format_name: str) -> None:
        self.path, self.name, self.format_name = path, name, format_name
        self._sections: dict[str, list[str]] = {}
        lines: list[str] = []
        text, self._encoding = decode_text(read_bytes(path, name), name)
        for line in (line.strip(_BLANK) for line in split_lines(text)):
            if line.startswith("[") and line.endswith("]"):
                lines = self._sections.setdefault(line[1:-1].lower(), [])
            elif line and not line.startswith(";"):
                lines.append(line)

    def lines(self, section: str) -> list[str]:
        return self._sections.get(section.lower(), [])

    def items(self, section: str) -> list[tuple[str, str]]:
        pairs = (line.split("=", 1) for line in self.lines(section) if "=" in line)
        return [(key.strip(), value.strip(_BLANK)) for key, value in pairs]

    def text(self, section: str, key: str, default: str = "") -> str:
        values = (value for name, value in self.items(section) if name.lower() == key.lower())
        return next(values, "") or default

    def note(self, text: str) -> str:
        """Give a comment's bytes back, since it may be in another code page than Western."""
        is_unicode = self._encoding.startswith("utf")
        return text if is_unicode else escape_bytes(text.encode(self._encoding))

    def number(self, text: str, what: str) -> float:
        if (value := parse_number(text)) is None:
            raise self.error(f"{what} is missing, or is not a number")
        return value

    def linked_file(self, section: str, key: str, suffix: str) -> Path | None:
        # In BrainVision, $b stands for the header's own base name.
        stated = self.text(section, key).replace("$b", self.path.stem)
        return find_linked_file(self.path, stated, suffix, self.name)

    def error(self, cause: str) -> EegopsError:
        return mne_raw.format_error(self.name, self.format_name, cause)


def find_linked_file(header: Path, stated: str, suffix: str, name: str) -> Path | None:
    """Find the file that a header names, which must be in its folder, or return None.

    Headers keep the paths of the computer that wrote them, and file names from before a renaming.
    """
    folder, written = header.parent, PureWindowsPath(stated)
    outside = bool(written.anchor) or ".." in written.parts
    candidates = [written.name.lower()]
    if not outside:
        candidates.append(f"{header.stem}{suffix}".lower())
    file = None if outside else folder.joinpath(*written.parts)
    if file is None or not os.path.isfile(file):  # noqa: PTH113  (is_file raises on a long name)
        siblings = {path.name.lower(): path for path in sorted(folder.iterdir()) if path.is_file()}
        file = next((siblings[key] for key in candidates if key in siblings), None)
    if (outside and file is None) or (file and _links_outside_folder(file, header)):
        raise EegopsError(
            f"{name} names the file {stated!r}, which is outside its folder, and is not opened. "
            "Put that file beside the header."
        )
    return file


def _links_outside_folder(file: Path, header: Path) -> bool:
    # DVC and git-annex keep the files of a folder as links into their own stores.
    target = file.resolve()
    is_managed = header.is_symlink() or "/.git/annex/objects/" in target.as_posix()
    return not is_managed and not target.is_relative_to(header.parent.resolve())


def read_samples(
    header: HeaderFile,
    data_file: Path,
    columns: Sequence[Column],
    rate_hz: float,
    storage: dict[str, str],
    breaks: mne_raw.Breaks,
) -> Recording:
    """Open a sample file through MNE. `storage` gives its layout, as BrainVision header fields.

    MNE gets a minimal header that is written here, because it would follow any path in the user's,
    and it fails on fields that do not matter, such as a birth date.
    """
    import mne

    name = header.name
    rate_hz = validate_rate(rate_hz, name)
    if not 0 < len(columns) <= MAX_CHANNELS:
        raise header.error(f"it has {len(columns)} channels, and 1 to {MAX_CHANNELS} are read")
    warnings = _check_size(header, data_file, len(columns), storage)
    settings = "\n".join(f"{key}={value}" for key, value in storage.items())
    lines = [
        "Brain Vision Data Exchange Header File Version 1.0",
        f"[Common Infos]\nDataFile={data_file.absolute()}\nNumberOfChannels={len(columns)}",
        f"SamplingInterval={1e6 / rate_hz!r}\n{settings}",
        f"[Binary Infos]\n{settings}\n[ASCII Infos]\n{settings}\n[Channel Infos]",
        *(f"Ch{number}={number},,1,uV" for number in range(1, len(columns) + 1)),
    ]
    with tempfile.TemporaryDirectory() as tmp, mne_raw.catch_mne_errors(name, header.format_name):
        (plain := Path(tmp) / "plain.vhdr").write_text("\n".join(lines), encoding="utf-8")
        raw = mne.io.read_raw_brainvision(plain, verbose="error")
    channels = make_channels((label, rate_hz, unit) for label, _, unit in columns)
    scales = [mne_raw.UV_PER_VOLT * resolution for _, resolution, _ in columns]
    recording = mne_raw.build_recording(raw, name, channels, scales, breaks)
    pairs = list(zip(recording.channels, scales, strict=True))
    broken = [channel.name for channel, scale in pairs if not scale]
    warnings += warning_about("The resolution is 0, so there are no true values, in", broken)
    channels = tuple(c if scale else replace(c, readable=False) for c, scale in pairs)
    return replace(recording, channels=channels, warnings=(*warnings, *recording.warnings))


def _check_size(
    header: HeaderFile, data_file: Path, n_channels: int, storage: dict[str, str]
) -> list[str]:
    size = data_file.stat().st_size
    if storage["DataFormat"] == "ASCII":
        return []
    if storage["DataFormat"] != "BINARY" or storage["BinaryFormat"] not in _SAMPLE_BYTES:
        stored = f"{storage['DataFormat']} {storage['BinaryFormat']}"
        raise header.error(f"its samples are {stored!r}, which is not read")
    samples, spare = divmod(size, n_channels * _SAMPLE_BYTES[storage["BinaryFormat"]])
    is_complete = not spare and parse_number(storage.get("DataPoints", "")) in (None, 0, samples)
    # Stored channel after channel, a file of another length would mix its channels up.
    if not samples or (not is_complete and storage["DataOrientation"] != "MULTIPLEXED"):
        raise header.error(f"{data_file.name} is empty or cut off")
    if is_complete:
        return []
    return [f"{data_file.name} may be cut off. Its {samples} whole samples are kept."]
