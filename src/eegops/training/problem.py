"""`Problem`: a family, a validated task and a split, and the windows that they give."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from eegops.datasets.catalogue import DatasetReference, open_dataset
from eegops.datasets.defaults import UsedDataset, choose_dataset, save_last_use
from eegops.datasets.splits import Split
from eegops.datasets.task import PATIENT_PREFIX, Task, make_task
from eegops.datasets.validation.checks import check_windows, refuse_copies, require_valid
from eegops.datasets.windows.store import PreparedSignal, StoredFeatures, WindowStore
from eegops.datasets.windows.tables import (
    WindowTable,
    scored_windows,
    sliding_windows,
    thin_background,
)
from eegops.dsp.preparation import Preparation
from eegops.dsp.steps import Batch
from eegops.dsp.windows import Framing, Indices
from eegops.files import sha256_json
from eegops.fingerprint import fingerprint, libraries_hash
from eegops.models.families import check_model_settings, hyperparameters, search_space
from eegops.models.family import Family, TrainingParams
from eegops.models.training_data import TrainingData
from eegops.models.user_code.code import code_of, pack, running, unpack
from eegops.parallel import Workers
from eegops.reporting import warn
from eegops.settings import Settings
from eegops.training import fine_tuning
from eegops.training.fine_tuning import ParentModel

# Learning curves are drawn from every n-th scored window, whatever its class.
_SUBSAMPLED_WINDOWS = 8000
_LARGEST_SUBSAMPLE_STRIDE = 8
_FEWEST_STORED_BACKGROUND = 400


@dataclass(frozen=True)
class WindowedData:
    """The windows of a whole task, in all its sets.

    `training` lists the windows to train on. `subsampled` has every n-th scored window, for the
    default validation loss and the drift baseline.
    """

    signal: PreparedSignal
    features: StoredFeatures | None
    framing: Framing
    training: WindowTable
    subsampled: WindowTable

    def batch(self, starts: Indices) -> Batch:
        """Read these windows, after the family's stored steps."""
        if self.features:
            return self.features.of(starts)
        return self.signal.windows(starts, self.framing.window)


@dataclass(frozen=True)
class Problem:
    """All that a fit needs but its hyperparameters. `parent` is the model to fine-tune."""

    family: Family
    task: Task
    preparation: Preparation
    split: Split
    settings: Settings
    parent: ParentModel | None = None

    def __post_init__(self) -> None:
        if self.parent:
            self.parent.check_overrides(self.family, self.params())

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"family": pack(self.family)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, family=unpack(state["family"]))

    @property
    def space(self) -> dict[str, Any]:
        space = fine_tuning.SPACE if self.parent else self.family.space
        return search_space(self.family, self.settings, space)

    @property
    def distillation(self) -> float:
        """How firmly a fine-tuned model is held to its parent on background."""
        return self.settings.train.distillation if self._is_held_to_parent else 0.0

    @property
    def weight_interpolation(self) -> float:
        """The share of the change in its weights that a fine-tuned model keeps."""
        return self.settings.train.weight_interpolation if self._is_held_to_parent else 1.0

    @property
    def _is_held_to_parent(self) -> bool:
        return bool(self.parent) and self.task.dataset.continuous

    @property
    def digest(self) -> str:
        """The hash of all that decides the result, by which studies and folds are found again."""
        code = code_of(self.family)
        return sha256_json(
            [
                self.task.dataset.digest,
                self.task.name,
                self.split.digest,
                [[entry.id, entry.site] for entry in self.task.entries],
                self.settings.train.false_alarms_per_day,
                asdict(self.preparation),
                self.params().model_dump(mode="json"),
                repr(self.space),
                self.parent.bundle.manifest.digest if self.parent else None,
                [self.distillation, self.weight_interpolation],
                self.settings.seed,
                fingerprint("training"),
                [code.key, libraries_hash()] if code else None,
            ]
        )

    def params(self, **tried: Any) -> TrainingParams:
        """Build the hyperparameters of a trial that tries these values."""
        defaults = self.family.continuous_defaults if self.task.dataset.continuous else {}
        inherited = self.parent.defaults(self.family) if self.parent else {}
        return hyperparameters(self.family, self.settings, **{**defaults, **inherited, **tried})

    def architecture(self, params: TrainingParams, shape: tuple[int, ...]) -> tuple[Any, ...]:
        """Make a key that is equal for networks that differ in their weights alone."""
        family, code = self.family, code_of(self.family)
        identity = code.key if code else type(family)
        return identity, family.name, family.architecture(params), shape, len(self.task.classes)

    def stores_signal(self, params: TrainingParams) -> bool:
        """Whether to cache the signal: not hours of it, for features that are computed once."""
        return not (self.task.dataset.continuous and self.family.stored_steps(params))

    def windowed_data(
        self, params: TrainingParams, workers: Workers, in_data_folder: bool = False
    ) -> WindowedData:
        """Load or build the windowed data. It is cached, or kept in the data folder for DVC."""
        with running(self.family):
            return self._windowed_data(params, workers, in_data_folder)

    def _windowed_data(
        self, params: TrainingParams, workers: Workers, in_data_folder: bool
    ) -> WindowedData:
        task, rate_hz = self.task, self.preparation.rate_hz
        store = WindowStore(self.settings.workspace, task.dataset.name, in_data_folder)
        signal = store.signal(task.entries, self.preparation, workers, self.stores_signal(params))
        scored_samples, step = task.grid(rate_hz)
        view = self.family.view(params, scored_samples, rate_hz)
        framing = Framing(scored_samples, step, view.window, view.vote_stride)
        training = sliding_windows(task, signal, framing, view.training_stride)
        scored = scored_windows(task, signal, framing)
        stride = min(max(len(scored) // _SUBSAMPLED_WINDOWS, 1), _LARGEST_SUBSAMPLE_STRIDE)
        subsampled, features = scored.labelled_only(task)[::stride], None
        if steps := self.family.stored_steps(params):
            if task.dataset.continuous and (ratio := self.family.stored_background):
                rejected = training.rejected(task)
                training = thin_background(training, ratio, _FEWEST_STORED_BACKGROUND, rejected)
            predicted = scored if task.dataset.continuous else subsampled
            starts = np.concatenate([training.start, predicted.start])
            features = store.features(signal, starts, view.window, steps, workers)
        return WindowedData(signal, features, framing, training, subsampled)

    def training_data(self, data: WindowedData, set_name: str) -> TrainingData:
        """Select the set "train" or "validation", for a sampler."""
        table = data.training if set_name == "train" else data.subsampled
        return TrainingData(
            self.task, self.split, set_name, data.signal, data.framing, table, data.batch
        )

    def check_windows(self, data: WindowedData) -> None:
        """Validate each set's windows with Great Expectations: their counts, labels and groups."""
        task, framing = self.task, data.framing
        finite = {segment.recording for segment in data.signal.segments if segment.finite}
        scored = scored_windows(task, data.signal, framing).labelled_only(task)
        tables = {"train": data.training, "validation": scored, "test": scored}
        channels, samples = data.signal.windows(scored.start[:1], framing.window).shape[1:]
        rows = []
        for set_name, table in tables.items():
            windows = table.in_set(task, self.split, set_name)
            cells = np.bincount(windows.entry * len(task.classes) + windows.label).tolist()
            counts = {divmod(cell, len(task.classes)): n for cell, n in enumerate(cells) if n}
            rows += [
                {
                    "recording": task.entries[entry].id,
                    "group": task.entries[entry].group,
                    "side": set_name,
                    "label": task.classes[label],
                    "windows": count,
                    "samples": samples,
                    "channels": channels,
                    "finite": task.entries[entry].id in finite,
                }
                for (entry, label), count in counts.items()
            ]
        workspace = self.settings.workspace
        check_windows(task.dataset.name, rows, framing.window, task.classes, workspace)


def open_task(
    settings: Settings,
    dataset: DatasetReference | None,
    task: str | None,
    family: Family | None = None,
) -> Task:
    """Fetch and validate a data set: by default the workspace's, if the family can use it."""
    check_model_settings(settings, *([family] if family else []))
    if family:
        reference = choose_dataset(
            dataset,
            settings,
            # A task such as `A-E` says that the default data set is meant.
            prefer_own=not task or task.startswith(PATIENT_PREFIX),
            takes=family.takes,
            family=family.name,
            family_default=family.default_dataset,
        )
    else:
        reference = choose_dataset(dataset, settings)
    settings.workspace.announce_if_new()
    opened = open_dataset(reference, settings)
    save_last_use(UsedDataset.of(opened), settings.workspace)
    sources = [Path(source).name for source in (opened.reference, *opened.further_references)]
    known = {opened.name, *sources, *(entry.group.partition("/")[0] for entry in opened.entries)}
    unknown = [name for name in settings.data.distinct_patients if Path(name).name not in known]
    if unknown:
        warn(
            f"data.distinct_patients names {', '.join(unknown)}, which is not among these data "
            f"sets ({', '.join(sources)}), so it changes nothing here."
        )
    chosen = make_task(opened, task or settings.task_of(reference))
    require_valid(opened, settings.workspace)
    if chosen.patient_specific:
        refuse_copies(chosen, settings.workspace)
    return chosen
