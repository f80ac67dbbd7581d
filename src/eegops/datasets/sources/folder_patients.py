"""The patients that the paths in a folder show."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path, PurePosixPath

from eegops.recordings.labels.tusz import patient_of
from eegops.reporting import logger, warn

_SUBJECT = re.compile(r"(?:^|/)(sub-[^\W_]+)(?=[/_.])")
_SIDES = frozenset(
    ("train", "training", "dev", "val", "valid", "validation", "eval", "test", "testing")
)
# Training, validation and test each need a group.
_FEWEST_PATIENT_FOLDERS = 3


def named_patients(files: Sequence[str]) -> dict[str, str]:
    """The patients that BIDS' and Temple University's file names give."""
    found = {file: patient_of(PurePosixPath(file).name) for file in files}
    found |= {file: match[1] for file in files if (match := _SUBJECT.search(file))}
    return {file: patient for file, patient in found.items() if patient}


def patient_folder(file: str) -> str | None:
    """A file's top folder or, where a data set comes split, the folder under `train` or `test`."""
    folders = PurePosixPath(file).parts[:-1]
    sides = [at for at, name in enumerate(folders[:2]) if name.lower() in _SIDES]
    return next(iter(folders[sides[-1] + 1 if sides else 0 :]), None)


def patients_in(
    folder: Path, files: Sequence[str], given: Mapping[str, str], unread: Sequence[str] = ()
) -> dict[str, str]:
    """The patient of each file that has one, with a warning if some have none.

    Those that were `given` in a review win over the paths. Files that are `unread` need no
    patient yet, but show how the folder is laid out.
    """
    for own in ([*files, *unread], files):
        named = named_patients(own) | {file: given[file] for file in own if file in given}
        if len(named) == len(own):
            return named
        tops = {file: top for file in own if (top := patient_folder(file))}
        if len(tops) == len(own) and len(set(tops.values())) >= _FEWEST_PATIENT_FOLDERS:
            logger.warning(f"Each sub-folder of {folder} is taken as one patient.")
            return tops | dict(given)
    warn(
        f"No patient is known for {len(files) - len(named)} recordings in {folder}, so each is "
        "its own group. If some are of one person, scores will be too high: name the patients "
        "in a manifest.csv, or in 'eegops review'."
    )
    return named
