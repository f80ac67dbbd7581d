"""`eegops export`: copy a model's bundle to a folder."""

from dataclasses import dataclass
from pathlib import Path

from eegops.errors import EegopsError
from eegops.inference.bundle import (
    MANIFEST_FILE,
    Bundle,
    read_manifest,
    require_replaceable,
    write_scores,
)
from eegops.tracking.references import PRETRAINED, resolve

_REMEDY = "Name a new or empty folder, or delete that one first."


@dataclass(frozen=True)
class Export:
    """The folder that was written, and the model in it. `digest` is that of its manifest."""

    folder: Path
    name: str
    version: int | None
    digest: str


def export_model(reference: str, folder: Path) -> Export:
    """Copy a model to a folder that is new, is empty, or holds the same bundle."""
    model = resolve(reference)
    require_replaceable(folder)
    refuse_other_bundle(folder, model.bundle)
    copy = model.bundle.copy_to(folder)
    # The scores of early releases name no digest. These are known to be the model's own.
    if (model.uri or model.name == PRETRAINED) and not copy.scores_name_digest:
        write_scores(folder, copy.scores())
    return Export(folder, model.name, model.version, copy.manifest.digest)


def refuse_other_bundle(folder: Path, bundle: Bundle) -> None:
    """`copy_to` replaces any bundle, as pipelines need, but an export may be the only copy."""
    if not (folder / MANIFEST_FILE).is_file():
        return
    try:
        existing = read_manifest(folder)
    except EegopsError as error:
        problem = f"{folder} holds a bundle whose {MANIFEST_FILE} cannot be read."
        raise EegopsError(f"{problem} {_REMEDY}") from error
    if existing.digest != bundle.manifest.digest:
        raise EegopsError(
            f"{folder} holds another bundle: {existing.family} for {existing.registered_name} "
            f"({existing.digest[:8]}). {_REMEDY}"
        )
