"""Starting from a trained model: its view of the signal, its front end and its weights."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from eegops.datasets.splits import Split, recording_hash, seen_groups
from eegops.datasets.task import Task
from eegops.dsp.preparation import Preparation
from eegops.dsp.steps import Step
from eegops.errors import EegopsError
from eegops.files import read_versioned
from eegops.inference.bundle import Bundle
from eegops.inference.manifest import FORMAT_VERSION, Decision, Model
from eegops.models.family import Family, FrontEnd, Range, TrainingParams
from eegops.models.sequence_family import SequenceFamily

# Gentle, so that what the model knows is adjusted and not replaced.
SPACE = {"learning_rate": Range(5e-5, 2e-3, log=True)}
_DEFAULTS = {"learning_rate": 5e-4, "weight_decay": 0.0}


@dataclass(frozen=True)
class ParentModel:
    """A bundle of one model, which holds its Keras weights."""

    bundle: Bundle

    @property
    def model(self) -> Model:
        assert self.bundle.manifest.model
        return self.bundle.manifest.model

    @property
    def decision(self) -> Decision | None:
        """Its decision, if that was chosen by counting false alarms."""
        events = self.bundle.scores()["validation"]["events"]
        return self.bundle.manifest.decision if events and events.get("curve") else None

    def defaults(self, family: Family) -> dict[str, Any]:
        brief = {"steps": family.fine_tuning_steps} if isinstance(family, SequenceFamily) else {}
        return self.model.networks[0].hyperparameters | _DEFAULTS | brief

    def preparation(self, fresh: Preparation) -> Preparation:
        own = self.model.preparation
        return replace(own, channels=fresh.channels) if own.any_channels else own

    def front_end(self, part: str) -> FrontEnd:
        stored = read_versioned(self._file(f"{part}.json"), FORMAT_VERSION, "Export it again.")
        return FrontEnd(tuple(Step(**step) for step in stored["steps"]), stored["findings"])

    def weights(self, part: str) -> Path:
        return self._file(f"{part}.weights.h5")

    def _file(self, name: str) -> Path:
        path = self.bundle.folder / "keras" / name
        if not path.is_file():
            raise EegopsError(f"{path} is missing, so it cannot be fine-tuned. Export it again.")
        return path


def start_from(
    bundle: Bundle, family: Family, task: Task, split: Split, fixed: set[str]
) -> ParentModel:
    """Of an ensemble, its first member of this family. `fixed` are the user's hyperparameters."""
    own = next((b for b in (bundle, *bundle.members) if b.manifest.family == family.name), None)
    if own is None:
        held = ", ".join(b.manifest.family for b in bundle.members or (bundle,))
        raise EegopsError(f"--from holds {held}, not {family.name}. Give --model that family.")
    manifest, origin = own.manifest, own.manifest.provenance
    if (manifest.classes, manifest.continuous) != (task.classes, task.dataset.continuous):
        raise EegopsError(
            f"The model in --from tells {', '.join(manifest.classes)} apart, in {origin.dataset}. "
            "Fine-tune it on recordings of the same kind and classes."
        )
    if shaping := fixed - set(TrainingParams.model_fields):
        raise EegopsError(
            f"models.{family.name}.{min(shaping)} belongs to the model in --from. Leave it out."
        )
    if seen_groups(origin, task, split.test) or seen_groups(
        origin, task, split.validation, tuned=False
    ):
        references = (task.dataset.reference, *task.dataset.further_references)
        sources = ", ".join(Path(reference).name for reference in references)
        seen = {*origin.trained_recordings, *origin.tuned_recordings}
        held_out = task.entries_of(split.validation + split.test)
        same = next((entry.id for entry in held_out if recording_hash(entry) in seen), None)
        namesakes = (
            "If these are other people of the same names, add --set "
            f"'data.distinct_patients=[{sources}]'."
        )
        raise EegopsError(
            "The model in --from has seen patients or recordings that are held out here, so its "
            "score would be inflated. Fine-tune it on a patient who is new to it, or train from "
            f"scratch, with --model {family.name} in place of --from. "
            + (f"It has seen the very recording {same}." if same else namesakes)
        )
    return ParentModel(own)
