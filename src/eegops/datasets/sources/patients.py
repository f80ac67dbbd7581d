"""Tell the patients of a folder that has no manifest, from the paths of its recordings."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path, PurePosixPath

from eegops.reporting import logger, warn

_TUSZ_NAME = re.compile(r"([^\W_]+)_s\d{3}_t\d{3}\.")
_SUBJECT = re.compile(r"(?:^|/)(sub-[^\W_]+)(?=[/_.])")
_SET_FOLDERS = {"train", "training", "dev", "val", "valid", "validation", "eval", "test", "testing"}
# Training, validation and test each need a group.
_FEWEST_PATIENT_FOLDERS = 3


def patients_from_file_names(files: Sequence[str]) -> dict[str, str]:
    """Return the patient of each file that is named as in BIDS or Temple University's corpus."""
    matches = {f: _SUBJECT.search(f) or _TUSZ_NAME.match(PurePosixPath(f).name) for f in files}
    return {file: match[1] for file, match in matches.items() if match}


def patient_folder(file: str) -> str | None:
    """Return a file's top folder or, in data that comes split, the one under `train` or `test`."""
    folders = PurePosixPath(file).parts[:-1]
    set_levels = [level for level, name in enumerate(folders[:2]) if name.lower() in _SET_FOLDERS]
    depth = set_levels[-1] + 1 if set_levels else 0
    return folders[depth] if depth < len(folders) else None


def infer_patients(
    folder: Path, files: Sequence[str], given: Mapping[str, str], unread: Sequence[str]
) -> dict[str, str]:
    """Return the patient of each file that has one, and warn if some have none.

    A patient `given` in a review wins over the path. Files that are `unread` need no patient yet,
    but show how the folder is laid out.
    """
    for subset in ([*files, *unread], files):
        named = patients_from_file_names(subset) | {
            file: given[file] for file in subset if file in given
        }
        if len(named) == len(subset):
            return named
        tops = {file: top for file in subset if (top := patient_folder(file))}
        if len(tops) == len(subset) and len(set(tops.values())) >= _FEWEST_PATIENT_FOLDERS:
            logger.warning(f"Each sub-folder of {folder} is taken as one patient.")
            return tops | dict(given)
    warn(
        f"No patient is known for {len(files) - len(named)} recordings in {folder}, so each is "
        "its own group. If some are of one person, scores will be too high: name the patients "
        "in a manifest.csv, or in 'eegops review'."
    )
    return named
