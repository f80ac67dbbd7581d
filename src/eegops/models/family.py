"""What a model family is. Training, tuning, export, scoring and serving know only this."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from eegops.datasets.windows.tables import WindowTable
from eegops.dsp.preparation import Preparation
from eegops.dsp.scaling import fit_scale
from eegops.dsp.steps import Batch, Layout, Step, apply_steps
from eegops.dsp.windows import Indices
from eegops.inference.manifest import Decision, Rule
from eegops.settings import Count, Positive, Section

if TYPE_CHECKING:
    import keras

    from eegops.evaluation.scored_set import ScoredSet


class TrainingParams(Section):
    """The hyperparameters that every family has. `overlap` is that of training windows.

    A training window takes the class of its centre; `straddling: drop` leaves out those that
    hold an onset or an offset. On continuous data, up to `hard_share` of the background that is
    drawn comes from the windows that the network has taken for seizures.
    """

    steps: Count = 1000
    batch_size: Annotated[int, Field(ge=2)] = 64
    optimizer: Literal["adam", "rmsprop"] = "adam"
    learning_rate: Positive = 3e-3
    schedule: Literal["cosine", "constant"] = "cosine"
    weight_decay: Annotated[float, Field(ge=0)] = 0.0
    label_smoothing: Annotated[float, Field(ge=0, lt=1)] = 0.0
    overlap: Annotated[float, Field(ge=0, lt=1)] = 0.75
    straddling: Literal["centre", "drop"] = "centre"
    even_groups: bool = False
    hard_share: Annotated[float, Field(ge=0, lt=1)] = 0.25


@dataclass(frozen=True)
class Range:
    """A search range, of whole numbers if both ends are. A tuple in a space lists choices."""

    low: float
    high: float
    log: bool = False


@dataclass(frozen=True)
class WindowSpec:
    """In samples: a window, the stride between a unit's votes, and between training windows."""

    window: int
    vote_stride: int
    training_stride: int


@dataclass(frozen=True)
class TrainingSample:
    """Training windows, drawn with balanced classes, after the family's stored steps."""

    batch: Batch
    labels: Indices
    layout: Layout


@dataclass(frozen=True)
class FrontEnd:
    """Fitted steps. `findings` are JSON values that the family's `report` gets back."""

    steps: tuple[Step, ...]
    findings: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class RunReport:
    """A family's own additions to a run: Matplotlib figures, tables as lists of rows, metrics."""

    figures: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, list[dict[str, Any]]] = field(default_factory=dict)
    metrics: dict[str, float] = field(default_factory=dict)


class Family:
    """Subclass it, name it, and write `network`. Everything else has a default.

    Import Keras inside `network`, so that listing the families stays quick.
    """

    name: ClassVar[str]
    summary: ClassVar[str] = ""
    source: ClassVar[str] = ""
    Params: ClassVar[type[TrainingParams]] = TrainingParams
    space: ClassVar[Mapping[str, Range | tuple[Any, ...]]] = {
        "learning_rate": Range(3e-4, 1e-2, log=True)
    }
    # What differs from the defaults of `Params` on continuous data.
    continuous_defaults: ClassVar[Mapping[str, Any]] = {}
    # The kinds of data that it takes, and what to train on if the workspace's is of another kind.
    takes: ClassVar[tuple[Literal["short", "continuous"], ...]] = ("short", "continuous")
    default_dataset: ClassVar[str] = "bonn"
    # True of a network that takes any number of channels in any order, and ignores flat ones.
    any_channels: ClassVar[bool] = False
    # Short recordings are not filtered, unless mains hum would mislead the family.
    notches_short_recordings: ClassVar[bool] = False
    # Each part is a network with a study of its own. `rule` joins their answers and windows.
    parts: ClassVar[tuple[str, ...]] = ("network",)
    rule: ClassVar[Rule] = "mean"
    # On continuous data: the decision before tuning, and what tuning may choose from.
    decision: ClassVar[Decision] = Decision(threshold=0.5, smoothing_steps=5, min_duration_s=4)
    smoothings: ClassVar[tuple[int, ...]] = (1, 3, 5, 9)
    min_durations_s: ClassVar[tuple[float, ...]] = (2.0, 4.0, 6.0, 10.0)
    # With stored steps, thin a group's background to this many times its seizure windows.
    stored_background: ClassVar[float | None] = None
    # What its paper holds out: whole groups, or windows at random, which leaks.
    paper_holds_out: ClassVar[Literal["groups", "windows"]] = "windows"

    def network(self, params: Any, shape: tuple[int, ...], classes: int) -> "keras.Model":
        """A network from one front-end output of `shape` to logits (one will do for 2 classes)."""
        raise NotImplementedError

    def refusal(self, layout: Layout, unit_samples: int) -> str | None:
        """Why it cannot use such data, if it cannot, as a clause: "it needs two channels"."""
        return None

    def preparation(self, usual: Preparation, continuous: bool) -> Preparation:
        return usual

    def view(self, params: Any, unit_samples: int, rate_hz: float) -> WindowSpec:
        return WindowSpec(unit_samples, unit_samples, overlap_stride(unit_samples, params.overlap))

    def stored_steps(self, params: Any) -> tuple[Step, ...]:
        """Costly first steps of the front end, computed once and kept as windowed data."""
        return ()

    def stored_variants(self) -> Sequence[Mapping[str, Any]]:
        """The trial values whose stored steps the `windows` stage computes ahead."""
        return ({},)

    def front_end(self, params: Any, sample: TrainingSample, part: str) -> FrontEnd:
        """The remaining steps, fitted on training windows."""
        centre = Step("centre")
        return FrontEnd((centre, fit_scale(apply_steps([centre], sample.batch, sample.layout))))

    def served_steps(self, stored: tuple[Step, ...], fitted: tuple[Step, ...]) -> tuple[Step, ...]:
        """The chain that goes into the bundle: these steps, or cheaper ones of equal result."""
        return stored + fitted

    def architecture(self, params: Any) -> Hashable:
        """Equal for hyperparameters that give the same network, which is then compiled once."""
        return params.model_dump_json(exclude=set(TrainingParams.model_fields))

    def training_windows(
        self, params: Any, table: WindowTable, rng: np.random.Generator
    ) -> WindowTable:
        """Which windows of the training groups to draw from."""
        return table

    def augment(self, params: Any, batch: Batch, rng: np.random.Generator) -> Batch:
        """Vary training windows (after any stored steps), in place if that is quicker."""
        return batch

    def report(
        self, front_ends: Mapping[str, FrontEnd], test: "ScoredSet", title: str
    ) -> RunReport:
        """What else to log. `title` names the run, and says if its data is simulated."""
        return RunReport()


def overlap_stride(window: int, overlap: float) -> int:
    return max(round(window * (1 - overlap)), 1)
