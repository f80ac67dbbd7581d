"""Keeping and logging the source of a user's family, so that its models can be rebuilt."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from eegops.datasets.catalogue import portable_reference
from eegops.errors import EegopsError, some
from eegops.files import atomic_file, has_content, sha256_json
from eegops.inference.manifest import Manifest, Provenance
from eegops.models.families import INCOMPLETE, families, get_family, kept_sources, split_pin
from eegops.models.family import Family
from eegops.models.user_code.code import FamilyCode, code_of, from_file
from eegops.reporting import argument, logger, warn
from eegops.settings import Settings
from eegops.tracking.run_log import RunLog
from eegops.training.publishing import scratch_folder
from eegops.workspace import Workspace


@dataclass(frozen=True)
class KeptSource:
    """What a run records of a family. `reference` follows `--model` in the rebuild command.

    One of our families has no `sha256` and no `texts`. `caution` says why those are not enough
    to rebuild a model.
    """

    name: str
    reference: str
    sha256: str | None = None
    texts: dict[str, bytes] = field(default_factory=dict)
    caution: str | None = None


def keep_source(family: Family, workspace: Workspace) -> KeptSource:
    """Copy a family's source into the workspace, and warn if that copy would not rebuild it."""
    name, code = family.name, code_of(family)
    if code is None:
        return KeptSource(name, name)
    folder = kept_sources(workspace.root) / f"{name}@{code.pin}"
    _write(folder, code.texts)
    if code.is_plugin:
        return KeptSource(name, f"{name}@{code.pin}", code.sha256, code.texts)
    file = code.main.path if code.from_file else folder / code.main.relative_path
    reference = f"{_portable(file, workspace)}:{code.class_name}"
    if code.from_file or not (fault := _why_incomplete(code, file)):
        return KeptSource(name, f"{reference}@{code.pin}", code.sha256, code.texts)
    caution = (
        f"The source that is logged for '{name}' is not enough to rebuild this model: {fault} To "
        "be able to, put the class and all that it uses in a file, and give FILE.py:CLASS."
    )
    warn(caution)
    return KeptSource(name, f"{reference}@{INCOMPLETE}", code.key, code.texts, caution)


def _why_incomplete(code: FamilyCode, file: Path) -> str | None:
    """Load the copy of a class's source, and compare what it defines with the class itself."""
    if code.missing:
        return f"{some(code.missing)} could not be written as source."
    try:
        loaded = code_of(from_file(file, code.class_name))
    except EegopsError as error:
        return str(error)
    if loaded and loaded.key == code.key:
        return None
    return (
        "the class in memory differs from it, as when a value was changed after the class was "
        "defined, or a module was edited and not imported again."
    )


def _write(folder: Path, texts: dict[str, bytes]) -> None:
    for path, text in texts.items():
        if not has_content(folder / path, text):
            with atomic_file(folder / path) as draft:
                draft.write_bytes(text)


def _portable(file: Path, workspace: Workspace) -> str:
    inside = file.resolve().is_relative_to(workspace.root)
    return portable_reference(str(file), workspace.root) if inside else str(file)


def with_sources(provenance: Provenance, sources: Sequence[KeptSource]) -> Provenance:
    """Make `code_sha256` cover users' families too. Without any, it stays that of eegops."""
    if not (hashes := [source.sha256 for source in sources if source.sha256]):
        return provenance
    joined = sha256_json([provenance.code_sha256, *hashes])
    return provenance.model_copy(update={"code_sha256": joined})


def log_sources(log: RunLog, sources: Sequence[KeptSource]) -> None:
    """Log each user's family as the artifact `source/NAME`."""
    for source in sources:
        if source.texts:
            with scratch_folder(log.store.workspace) as scratch:
                _write(scratch / "source" / source.name, source.texts)
                log.log_folder(scratch)


def family_of_model(manifest: Manifest, settings: Settings) -> Family:
    """Find the family of a trained model, to fine-tune it.

    A bundle may be a stranger's, so no file is run because it names one. It can only choose among
    the sources that this workspace has kept.
    """
    name = manifest.family
    if name in families():
        return get_family(name)
    reference, pin = split_pin(_model_argument(manifest.provenance.command))
    file, _, class_name = reference.rpartition(":")
    for path in kept_sources(settings.workspace.root).rglob("*.py"):
        folder, *inner = path.relative_to(kept_sources(settings.workspace.root)).parts
        if folder == f"{name}@{pin}" and list(Path(file).parts[-len(inner) :]) == inner:
            logger.info(f"The family '{name}' is read from {path}, as it was trained.")
            return get_family(f"{path}:{class_name}@{pin}")
    raise EegopsError(
        f"The model in {argument('start_from')} is of the family '{name}', whose code this "
        f"workspace does not have. Give its class with {argument('model', 'FILE.py:CLASS')}, or "
        "install it. A run that trained it has the source among its artifacts."
    )


def _model_argument(command: str) -> str:
    try:
        words = shlex.split(command)
        return words[words.index("--model") + 1]
    except (ValueError, IndexError):
        return ""
