"""What is to be learned: a family, a checked task and a split, and the windows that follow."""

from collections.abc import Hashable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from eegops.datasets.catalogue import Reference, open_dataset
from eegops.datasets.defaults import (
    UsedDataset,
    choose_dataset,
    remember,
)
from eegops.datasets.splits import Split
from eegops.datasets.task import PATIENT_PREFIX, Task, make_task
from eegops.datasets.validation.checks import check_windows, require_valid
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
from eegops.fingerprint import fingerprint, plugin_fingerprint
from eegops.models.families import check_model_settings, hyperparameters, search_space
from eegops.models.family import Family, TrainingParams
from eegops.parallel import Workers
from eegops.reporting import warn
from eegops.settings import Settings
from eegops.training import fine_tuning
from eegops.training.fine_tuning import ParentModel

# Learning curves are drawn from every n-th scored window, whatever its class.
_MONITORED_WINDOWS = 8000
_LARGEST_MONITOR_STRIDE = 8
_FEWEST_STORED_BACKGROUND = 400


@dataclass(frozen=True)
class WindowedData:
    """The windows of a whole task. Only `Problem` divides them into sides."""

    signal: PreparedSignal
    features: StoredFeatures | None
    framing: Framing
    training: WindowTable
    monitored: WindowTable

    def batch(self, starts: Indices) -> Batch:
        """These windows, after the family's stored steps."""
        if self.features:
            return self.features.of(starts)
        return self.signal.windows(starts, self.framing.window)


@dataclass(frozen=True)
class Problem:
    family: Family
    task: Task
    preparation: Preparation
    split: Split
    settings: Settings
    start: ParentModel | None = None

    @property
    def space(self) -> dict[str, Any]:
        space = fine_tuning.SPACE if self.start else self.family.space
        return search_space(self.family, self.settings, space)

    @property
    def digest(self) -> str:
        """The hash of all that decides the result, by which studies and folds are found again."""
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
                self.start and self.start.bundle.manifest.digest,
                self.settings.seed,
                fingerprint("training"),
                plugin_fingerprint(*(base.__module__ for base in type(self.family).__mro__)),
            ]
        )

    def params(self, **tried: Any) -> TrainingParams:
        """The hyperparameters of a trial that tries these values."""
        defaults = self.family.continuous_defaults if self.task.dataset.continuous else {}
        inherited = self.start.defaults(self.family) if self.start else {}
        return hyperparameters(self.family, self.settings, **{**defaults, **inherited, **tried})

    def architecture(self, params: TrainingParams, shape: tuple[int, ...]) -> Hashable:
        """Equal for networks that differ in their weights alone."""
        return self.family.name, self.family.architecture(params), shape, len(self.task.classes)

    def stores_signal(self, params: TrainingParams) -> bool:
        """Hours of signal are not kept for the sake of features that are computed from it once."""
        return not (self.task.dataset.continuous and self.family.stored_steps(params))

    def examples(
        self, params: TrainingParams, workers: Workers, publish: bool = False
    ) -> WindowedData:
        task, rate_hz = self.task, self.preparation.rate_hz
        store = WindowStore(self.settings.workspace, task.dataset.name, publish)
        signal = store.signal(task.entries, self.preparation, workers, self.stores_signal(params))
        unit, step = task.grid(rate_hz)
        view = self.family.view(params, unit, rate_hz)
        framing = Framing(unit, step, view.window, view.vote_stride)
        training = sliding_windows(task, signal, framing, view.training_stride)
        scored = scored_windows(task, signal, framing)
        stride = min(max(len(scored) // _MONITORED_WINDOWS, 1), _LARGEST_MONITOR_STRIDE)
        monitored, features = scored.labelled_only(task)[::stride], None
        if steps := self.family.stored_steps(params):
            if task.dataset.continuous and (ratio := self.family.stored_background):
                hard = training.rejected(task)
                training = thin_background(training, ratio, _FEWEST_STORED_BACKGROUND, hard)
            judged = scored if task.dataset.continuous else monitored
            starts = np.concatenate([training.start, judged.start])
            features = store.features(signal, starts, view.window, steps, workers)
        return WindowedData(signal, features, framing, training, monitored)

    def check_windows(self, examples: WindowedData) -> None:
        """Have Great Expectations judge the windows of each side, as training will draw them."""
        task, framing = self.task, examples.framing
        finite = {span.recording for span in examples.signal.spans if span.finite}
        scored = scored_windows(task, examples.signal, framing).labelled_only(task)
        tables = {"train": examples.training, "validation": scored, "test": scored}
        channels, samples = examples.signal.windows(scored.start[:1], framing.window).shape[1:]
        rows = []
        for side, table in tables.items():
            held = table.in_set(task, self.split, side)
            cells = np.bincount(held.entry * len(task.classes) + held.label).tolist()
            counts = {divmod(cell, len(task.classes)): n for cell, n in enumerate(cells) if n}
            rows += [
                {
                    "recording": task.entries[entry].id,
                    "group": task.entries[entry].group,
                    "side": side,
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
    settings: Settings, dataset: Reference | None, task: str | None, family: Family | None = None
) -> Task:
    """Fetch and validate. Left out, the data set is the workspace's, if the family can use it."""
    check_model_settings(settings)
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
    remember(UsedDataset.of(opened), settings.workspace)
    sources = [Path(one).name for one in (opened.reference, *opened.further_references)]
    known = {opened.name, *sources, *(entry.group.partition("/")[0] for entry in opened.entries)}
    if stray := [one for one in settings.data.distinct_patients if Path(one).name not in known]:
        warn(
            f"data.distinct_patients names {', '.join(stray)}, which is not among these data sets "
            f"({', '.join(sources)}), so it changes nothing here."
        )
    chosen = make_task(opened, task or settings.task_of(reference))
    require_valid(opened, settings.workspace)
    return chosen
