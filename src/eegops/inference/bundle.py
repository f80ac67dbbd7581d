"""A bundle on disk: a manifest, ONNX networks or member bundles, and its scores."""

import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from eegops.errors import EegopsError
from eegops.files import atomic_folder, read_versioned, sha256_file, write_json
from eegops.inference.manifest import FORMAT_VERSION, Manifest, Model
from eegops.recordings.channels import SCALP

MANIFEST_FILE = "manifest.json"
_SCORES_FILE = "scores.json"
_DIGEST_KEY = "bundle_sha256"
_REMEDY = "Export the bundle again, or restore it with 'dvc checkout'."
# The version of the manifest that brought each field.
_LATER_FIELDS = {
    ("model", "history"): 2,
    ("model", "adapter"): 3,
    ("provenance", "imports"): 3,
    ("provenance", "calibration"): 4,
    ("decision", "low_threshold"): 4,
    ("decision", "merge_gap_s"): 4,
    ("decision", "candidate_threshold"): 4,
}
CHANGED = (
    "This bundle was changed after it was scored: its scores.json is of another digest, and is not "
    "used. Its record of what it was trained on may not hold either."
)


@dataclass(frozen=True)
class Bundle:
    """A bundle whose files have been checked against its manifest."""

    folder: Path
    manifest: Manifest
    members: tuple["Bundle", ...] = ()

    def __hash__(self) -> int:
        return hash((self.folder, self.manifest.digest))

    @property
    def parameters(self) -> int:
        """The number of weights in all its networks and members."""
        networks = self.manifest.model.networks if self.manifest.model else ()
        return sum(n.parameters for n in networks) + sum(m.parameters for m in self.members)

    @property
    def model(self) -> Model:
        """Its model or, for an ensemble, that of its first member."""
        return self.manifest.model or self.members[0].model

    @property
    def is_for_scalp(self) -> bool:
        """Whether it finds seizures in continuous EEG from the scalp's usual electrodes."""
        parts = (part for name in self.model.preparation.channels for part in name.split("-"))
        return self.manifest.continuous and not SCALP.isdisjoint(parts)

    @property
    def step_s(self) -> float:
        return self.model.framing.step / self.model.preparation.rate_hz

    def scores(self) -> dict[str, Any]:
        """Load the summaries of scores on `validation` and `test`, and `latency_ms`.

        An imported network has only the last. A bundle that was `changed` has none.
        """
        return {} if self.changed else self._stored_scores()

    @property
    def changed(self) -> bool:
        """Whether its scores are of another digest. Those of early releases name none."""
        if not (self.folder / _SCORES_FILE).is_file():
            return False
        return self._stored_scores().get(_DIGEST_KEY) not in (None, self.manifest.digest)

    @property
    def scored(self) -> bool:
        """Whether it has scores of its own on validation and test groups."""
        calibration = self.manifest.provenance.calibration
        if calibration and not calibration.held_out:
            return False
        return not (self.manifest.imported or self.changed)

    @property
    def scores_name_digest(self) -> bool:
        return _DIGEST_KEY in self._stored_scores()

    @property
    def cautions(self) -> tuple[str, ...]:
        """Sentences on how far a score of it can be taken as independent of its training."""
        imports = tuple(record.caution for record in self.manifest.provenance.imports)
        return (CHANGED, *imports) if self.changed else imports

    def _stored_scores(self) -> dict[str, Any]:
        if not (self.folder / _SCORES_FILE).is_file():
            raise EegopsError(f"The bundle {self.folder} has no {_SCORES_FILE}. {_REMEDY}")
        return read_versioned(self.folder / _SCORES_FILE, FORMAT_VERSION, _REMEDY)

    def copy_to(self, folder: Path) -> "Bundle":
        """Copy the bundle atomically, and open the copy."""
        require_replaceable(folder)
        with atomic_folder(folder.resolve()) as draft:
            mode = draft.stat().st_mode
            # Without the files' modes, since DVC's outputs are read-only.
            shutil.copytree(self.folder, draft, copy_function=shutil.copyfile, dirs_exist_ok=True)
            # The original may lie in a temporary folder, which only its owner can read.
            draft.chmod(mode)
        return open_bundle(folder)


def open_bundle(folder: Path) -> Bundle:
    """Load a bundle's manifest, and verify the hashes of its networks and members."""
    manifest = read_manifest(folder)
    for network in manifest.model.networks if manifest.model else ():
        path = folder / network.file
        if not path.is_file() or sha256_file(path) != network.sha256:
            raise EegopsError(f"{path} is missing or damaged. {_REMEDY}")
    members = []
    for member in manifest.ensemble.members if manifest.ensemble else ():
        path = folder / "members" / member.name
        if read_manifest(path).digest != member.digest:
            raise EegopsError(f"{path} is not the member that the ensemble names. {_REMEDY}")
        members.append(open_bundle(path))
    return Bundle(folder, manifest, tuple(members))


def read_manifest(folder: Path) -> Manifest:
    path = folder / MANIFEST_FILE
    if not path.is_file():
        raise EegopsError(
            f"{folder} is not a bundle: it has no {MANIFEST_FILE}. Make one with 'eegops export'."
        )
    try:
        return Manifest.model_validate(read_versioned(path, max(_LATER_FIELDS.values()), _REMEDY))
    except ValidationError as error:
        problem = error.errors()[0]
        location = ".".join(map(str, problem["loc"]))
        raise EegopsError(f"{path} is damaged ({location}: {problem['msg']}). {_REMEDY}") from None


def write_manifest(folder: Path, manifest: Manifest) -> None:
    stored = manifest.model_dump(mode="json")
    used = manifest.model_dump(exclude_defaults=True)
    # Left out where they are not used, so that the file stays one of the earliest version.
    for (section, field), version in _LATER_FIELDS.items():
        if field in used.get(section, ()):
            stored["format_version"] = max(stored["format_version"], version)
        elif stored[section]:
            del stored[section][field]
    write_json(folder / MANIFEST_FILE, stored)


def write_scores(folder: Path, scores: dict[str, Any]) -> None:
    """Write the scores of the bundle in `folder`, under the digest that it has now."""
    stored = {"format_version": FORMAT_VERSION, **scores}
    write_json(folder / _SCORES_FILE, stored | {_DIGEST_KEY: read_manifest(folder).digest})


def require_replaceable(folder: Path) -> None:
    """Refuse a destination that holds anything but an earlier bundle."""
    if not folder.exists() or (folder.is_dir() and not any(folder.iterdir())):
        return
    bundle_files = {MANIFEST_FILE, _SCORES_FILE, "members", "keras"}
    if not (folder / MANIFEST_FILE).is_file() or any(
        path.name not in bundle_files and path.suffix != ".onnx" for path in folder.iterdir()
    ):
        raise EegopsError(f"{folder} holds other files than a bundle. Name a new or empty folder.")
