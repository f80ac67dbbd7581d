"""Fine-tuning: starting from a parent model's preparation, front end and weights."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from eegops.datasets.splits import Split, recording_hash, seen_groups
from eegops.datasets.task import Task
from eegops.dsp.preparation import Preparation
from eegops.dsp.steps import Batch, Layout, Step, apply_steps
from eegops.errors import EegopsError
from eegops.files import read_versioned
from eegops.inference.bundle import CHANGED, Bundle
from eegops.inference.manifest import FORMAT_VERSION, Decision, Model
from eegops.models.family import Family, FrontEnd, Range, TrainingParams, TrainingSample
from eegops.reporting import argument, setting

# Gentle, so that what the model knows is adjusted and not replaced.
SPACE = {"learning_rate": Range(5e-5, 2e-3, log=True)}

_DEFAULTS = {"learning_rate": 5e-4, "weight_decay": 0.0}
_NOISE_WINDOWS = 32
_NOISE_UV = 30


@dataclass(frozen=True)
class ParentModel:
    """The model to fine-tune. `overridden` names the hyperparameters that the user has set."""

    bundle: Bundle
    overridden: frozenset[str] = frozenset()

    @property
    def model(self) -> Model:
        assert self.bundle.manifest.model
        return self.bundle.manifest.model

    @property
    def decision(self) -> Decision | None:
        """Its decision, if that was chosen by counting false alarms."""
        events = self.bundle.scored and self.bundle.scores()["validation"]["events"]
        return self.bundle.manifest.decision if events and events.get("curve") else None

    def defaults(self, family: Family) -> dict[str, Any]:
        """Get its hyperparameters, with those of the optimiser made gentle."""
        defaults = self.model.networks[0].hyperparameters | _DEFAULTS
        defaults |= family.fine_tuning_defaults
        if family.fine_tuning_steps:
            defaults["steps"] = family.fine_tuning_steps
        return defaults

    def check_overrides(self, family: Family, params: TrainingParams) -> None:
        """Refuse a hyperparameter that would change its input, front end or network."""
        preparation, classes = self.model.preparation, len(self.bundle.manifest.classes)
        layout = Layout(preparation.rate_hz, preparation.channels)
        inherited = changed = family.Params(**self.defaults(family))
        for name in sorted(self.overridden - set(TrainingParams.model_fields)):
            if getattr(params, name) == getattr(inherited, name):
                continue
            changed = changed.model_copy(update={name: getattr(params, name)})
            if not is_same_model(
                family, inherited, changed, layout, self.model.framing.unit, classes
            ):
                raise EegopsError(
                    f"models.{family.name}.{name} belongs to the model in "
                    f"{argument('start_from')}. Leave it out."
                )

    def preparation(self, fresh: Preparation) -> Preparation:
        """Get its preparation. If it takes any channels, they are those of `fresh`."""
        inherited = self.model.preparation
        return replace(inherited, channels=fresh.channels) if inherited.any_channels else inherited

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


def require_fine_tunable(bundle: Bundle) -> None:
    """Refuse a bundle that has no Keras weights of the network that it runs."""
    source = argument("start_from")
    if all(one.model.adapter for one in bundle.members or (bundle,)):
        raise EegopsError(
            f"The model in {source} was imported as ONNX, which eegops cannot train. Fine-tune it "
            "in its own framework and import it again, or start from 'pretrained'."
        )
    if bundle.changed:
        raise EegopsError(f"The model in {source} cannot be fine-tuned. {CHANGED} Export it again.")


def choose_parent(
    bundle: Bundle, family: Family, task: Task, split: Split, overridden: set[str]
) -> ParentModel:
    """Check that a bundle (of an ensemble, this family's first member) can be fine-tuned here."""
    require_fine_tunable(bundle)
    source = argument("start_from")
    parent = next((b for b in (bundle, *bundle.members) if b.manifest.family == family.name), None)
    if parent is None:
        names = ", ".join(b.manifest.family for b in bundle.members or (bundle,))
        raise EegopsError(
            f"{source} holds {names}, not {family.name}. Give {argument('model')} that family."
        )
    manifest, provenance = parent.manifest, parent.manifest.provenance
    if (manifest.classes, manifest.continuous) != (task.classes, task.dataset.continuous):
        raise EegopsError(
            f"The model in {source} tells {', '.join(manifest.classes)} apart, in "
            f"{provenance.dataset}. Fine-tune it on recordings of the same kind and classes."
        )
    seen_in_test = seen_groups(provenance, task, split.test)
    if seen_in_test or seen_groups(provenance, task, split.validation, tuned=False):
        seen = {*provenance.trained_recordings, *provenance.tuned_recordings}
        held_out = task.entries_of(split.validation + split.test)
        if same := next((entry.id for entry in held_out if recording_hash(entry) in seen), None):
            detail = f"It has seen the very recording {same}."
        else:
            references = (task.dataset.reference, *task.dataset.further_references)
            distinct = setting("data.distinct_patients", [Path(r).name for r in references])
            detail = f"If these are other people of the same names, add {distinct}."
        raise EegopsError(
            f"The model in {source} has seen patients or recordings that are held out here, so its "
            "score would be inflated. Fine-tune it on a patient who is new to it, or train from "
            f"scratch, with {argument('model', family.name)} in place of {source}. {detail}"
        )
    return ParentModel(parent, frozenset(overridden))


def is_same_model(
    family: Family,
    first: TrainingParams,
    second: TrainingParams,
    layout: Layout,
    scored_samples: int,
    classes: int,
) -> bool:
    """Whether two sets of hyperparameters differ only in how the model is trained.

    Both are tried on noise, so a family need not declare which of its hyperparameters do what.
    """
    views = [family.view(params, scored_samples, layout.rate_hz) for params in (first, second)]
    if len({(view.window, view.vote_stride) for view in views}) > 1:
        return False
    labels = np.arange(_NOISE_WINDOWS) % classes
    shape = _NOISE_WINDOWS, len(layout.channels), views[0].window
    # The classes differ in amplitude, for a front end that selects features.
    noise = np.random.default_rng(0).normal(0, _NOISE_UV * (1 + labels[:, None, None]), shape)
    windows = noise.astype(np.float32)

    def served_steps(params: TrainingParams) -> list[tuple[Step, ...]]:
        stored = family.stored_steps(params)
        sample = TrainingSample(apply_steps(stored, windows, layout), labels, layout)
        fitted = [family.front_end(params, sample, part).steps for part in family.parts]
        return [family.served_steps(stored, steps) for steps in fitted]

    steps_by_part = served_steps(first)
    if not _is_close(steps_by_part, served_steps(second)):
        return False
    if family.architecture(first) == family.architecture(second):
        return True
    inputs = apply_steps(steps_by_part[0], windows, layout)
    return _is_same_network(family, first, second, inputs, classes)


def _is_close(first: Any, second: Any) -> bool:
    """Compare nested steps, allowing for rounding in their fitted values."""
    if isinstance(first, Step) and isinstance(second, Step):
        first, second = ([step.name, *sorted(step.params.items())] for step in (first, second))
    if isinstance(first, list | tuple) and isinstance(second, list | tuple):
        return len(first) == len(second) and all(map(_is_close, first, second))
    if isinstance(first, float) and isinstance(second, float):
        return math.isclose(first, second, rel_tol=1e-4, abs_tol=1e-5)
    return first == second


def _is_same_network(
    family: Family, first: TrainingParams, second: TrainingParams, inputs: Batch, classes: int
) -> bool:
    """Whether the same weights give the same outputs, as they do with another rate of dropout."""
    from eegops.training.backend import keras

    networks = [family.network(params, inputs.shape[1:], classes) for params in (first, second)]
    shapes = [[tuple(weight.shape) for weight in network.weights] for network in networks]
    if shapes[0] != shapes[1]:
        return False
    # Weights that start at zero could hide a difference.
    rng = np.random.default_rng(0)
    weights = [start + rng.normal(0, 0.05, start.shape) for start in networks[0].get_weights()]
    outputs = []
    for network in networks:
        with keras.StatelessScope(list(zip(network.weights, weights, strict=True))):
            outputs.append(keras.tree.flatten(network(inputs, training=False))[0])
    return outputs[0].shape == outputs[1].shape and np.allclose(*outputs)
