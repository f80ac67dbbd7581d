"""Read the files of a zip archive."""

import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from eegops.datasets.sources.raw_folder import leads_outside
from eegops.errors import EegopsError


def members(archive: Path, pattern: re.Pattern[str]) -> Iterator[tuple[re.Match[str], bytes]]:
    """Each file whose name matches, in whichever folder of the archive, with its content."""
    try:
        with zipfile.ZipFile(archive) as opened:
            names = sorted(opened.namelist())
            if outside := next(filter(leads_outside, names), None):
                raise EegopsError(
                    f"{archive} is refused: its path {outside!r} leads outside its folder. "
                    "Get the archive again from its publisher."
                )
            for name in names:
                if match := pattern.fullmatch(PurePosixPath(name.replace("\\", "/")).name):
                    yield match, opened.read(name)
    except (zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise EegopsError(f"{archive} is a damaged archive ({error}). Get it again.") from error
