"""What `detect` and `predict` share: opening each file, and carrying on after a bad one."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from eegops.errors import EegopsError, some
from eegops.recordings.montage import ChannelChoiceError
from eegops.recordings.opening import open_signal
from eegops.recordings.recording import Recording
from eegops.reporting import argument, logger
from eegops.settings import Settings
from eegops.tracking.references import ResolvedModel, choose_model


@dataclass(frozen=True)
class ReadOptions:
    """How every file of a batch is opened.

    `channel_names` and `encoding` are the settings `data.channels` and `data.encoding`.
    """

    rate_hz: float | None
    channels: Sequence[str]
    channel_names: Mapping[str, str]
    encoding: str | None

    def open(
        self, signal: Any, default_rate_hz: float | None, name: str | None = None
    ) -> Recording:
        """Open a signal before `Detector` would, since results are written and drawn from it."""
        return open_signal(
            signal,
            self.rate_hz,
            self.channels or None,
            default_rate_hz,
            name=name,
            encoding=self.encoding,
            channel_names=self.channel_names,
        )


@dataclass(frozen=True)
class FileFailure:
    """A file that gave no result, and a message that gives its path."""

    file: Path
    error: str

    @staticmethod
    def of(path: Path, error: Exception) -> "FileFailure":
        """Word any exception as the error of one file."""
        if isinstance(error, MemoryError):
            cause = "there is too little memory. Free some, or choose fewer channels."
        elif os.path.islink(path) and not os.path.exists(path):  # noqa: PTH110, PTH114 (never raise)
            cause = f"it is a link to {path.readlink()}, which leads to no file. Mend or remove it."
        elif isinstance(error, EegopsError):
            cause = str(error)
        elif isinstance(error, OSError):
            where = f"{error.filename}: " if error.filename not in (None, str(path)) else ""
            cause = f"{where}{error.strerror or error}. Check the path, permissions and free space."
        else:
            cause = f"{type(error).__name__}: {error}. Check the file, or export it again as EDF+."
        # Readers call a file by its name alone, which several folders may share.
        for name in (str(path), path.name):
            if cause.startswith((f"{name} ", f"{name}:", f"{name},")):
                return FileFailure(path, f"{path}{cause.removeprefix(name)}")
        return FileFailure(path, f"{path}: {cause}")

    def report(self) -> None:
        logger.error(f"Error: {self.error}")


def count_failures(results: Sequence[object]) -> str | None:
    """Sum up the failures among several files' results, if there are any."""
    failed = [str(result.file) for result in results if isinstance(result, FileFailure)]
    if not failed or len(results) == 1:
        return None
    return f"{len(failed)} of {len(results)} files failed: {some(failed, 5)}."


def load_model(
    reference: str | None, settings: Settings, or_pretrained: bool = False
) -> ResolvedModel:
    """Choose the model to run, and say so if it was trained on simulated EEG."""
    model = choose_model(reference, settings, or_pretrained=or_pretrained)
    if model.bundle.manifest.provenance.simulated:
        logger.warning("This model was trained on simulated EEG.")
    return model


@contextmanager
def channel_advice() -> Iterator[None]:
    """Add how to choose channels to a `ChannelChoiceError` that the block raises."""
    try:
        yield
    except ChannelChoiceError as error:
        remedy = f"To choose among them, add {argument('channels', 'NAME')}."
        raise EegopsError(f"{error} {remedy}") from None
