"""Name the model and the decision in a file of events, and recognise such a file again."""

import re
from pathlib import Path

from eegops.inference.bundle import Bundle
from eegops.inference.manifest import Decision
from eegops.recordings.formats.known_formats import read_head
from eegops.recordings.szcore import Attribution

_MAX_NAME = 150
# A table's first row may list many gaps before it names the model.
_HEAD_BYTES = 2**20
# A model's label, then `Decision.in_words`, as two cells or as one note.
_WRITTEN_BY_DETECT = re.compile(rb" \([0-9a-f]{8}\)(\t|; )[^\t\n]{1,100}, shortest event \d")


def model_label(name: str, version: int | None, digest: str) -> str:
    """Name a model as files of events and reviews record it: `NAME version 2 (1a2b3c4d)`."""
    return f"{name[:_MAX_NAME]}{f' version {version}' if version else ''} ({digest[:8]})"


def attribution(bundle: Bundle, name: str, version: int | None, decision: Decision) -> Attribution:
    label = model_label(name, version, bundle.manifest.digest)
    return Attribution(label, decision.in_words(bundle.step_s))


def written_by_detect(path: Path) -> bool:
    """Check whether a table, EDF+ file or picture is one that `detect` could make again.

    This is narrower than `is_model_output`, which also holds for a table that is partly reviewed.
    """
    return bool(_WRITTEN_BY_DETECT.search(read_head(path, _HEAD_BYTES)))
