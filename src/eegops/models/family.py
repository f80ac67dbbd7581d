"""`Family`: all that training, tuning, export, scoring and serving know of a model."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from eegops.datasets.windows.tables import WindowTable
from eegops.dsp.preparation import Preparation
from eegops.dsp.scaling import fit_scale
from eegops.dsp.steps import Batch, Layout, Step, apply_steps
from eegops.dsp.windows import Framing, Indices
from eegops.errors import EegopsError
from eegops.inference.manifest import Decision, Rule
from eegops.models.loss import Loss, cross_entropy
from eegops.models.sampling import Sampler, WindowSampler
from eegops.models.sequence_sampling import SequenceSampler
from eegops.models.training_data import TrainingData
from eegops.settings import Count, Positive, Section

if TYPE_CHECKING:
    import keras

    from eegops.evaluation.scored_set import ScoredSet

Share = Annotated[float, Field(ge=0, lt=1)]
NonNegative = Annotated[float, Field(ge=0)]
SlidingLogits = Callable[[Any, Any], Any]

_KNEE_UV = 30.0
_SEQUENCE_DEFAULTS = {
    "takes": ("continuous",),
    "default_dataset": "simulated-scalp",
    "paper_holds_out": "groups",
}


class TrainingParams(Section):
    """The hyperparameters that every family has. Subclass it as `Params` to add your own.

    Attributes
    ----------
    steps : int
        The number of optimiser steps. An epoch is a tenth of them.
    batch_size : int
        The number of examples in a step.
    optimizer : {"adam", "rmsprop"}
        The optimiser.
    learning_rate : float
        The peak learning rate.
    schedule : {"cosine", "constant"}
        With "cosine", the rate warms up over 3% of the steps and decays to 0.
    weight_decay : float
        Decoupled weight decay, as in AdamW. Biases and normalisation scales do not decay.
    label_smoothing : float
        The share of each target that is taken from its class.
    overlap : float
        The share by which consecutive training windows overlap.
    straddling : {"centre", "drop"}
        Whether a training window across an onset or offset takes its centre's class or is left out.
    even_groups : bool
        Whether each group of a class is drawn equally often, however many windows it has.
    hard_share : float
        On continuous data, the largest share of the drawn background that is hard negatives:
        windows that the network has taken for seizures. 0 turns mining off.
    """

    steps: Count = 1000
    batch_size: Annotated[int, Field(ge=2)] = 64
    optimizer: Literal["adam", "rmsprop"] = "adam"
    learning_rate: Positive = 3e-3
    schedule: Literal["cosine", "constant"] = "cosine"
    weight_decay: NonNegative = 0.0
    label_smoothing: Share = 0.0
    overlap: Share = 0.75
    straddling: Literal["centre", "drop"] = "centre"
    even_groups: bool = False
    hard_share: Share = 0.25


@dataclass(frozen=True)
class NoEffect:
    """Annotates a hyperparameter that a family ignores, always or `when` this is true of params.

    The settings may hold its default, as released files do. Any other value is refused.
    """

    reason: str
    when: Callable[[Any], bool] | None = None


@dataclass(frozen=True)
class Range:
    """A range to search, of whole numbers if both ends are. A tuple in a space lists choices.

    Attributes
    ----------
    low, high : float
        The smallest and the largest value.
    log : bool
        Whether to draw on a logarithmic scale.
    """

    low: float
    high: float
    log: bool = False


@dataclass(frozen=True)
class WindowSpec:
    """An input window's length, stride within a scored window and training stride, in samples."""

    window: int
    vote_stride: int
    training_stride: int


@dataclass(frozen=True)
class TrainingSample:
    """Training windows to fit a front end on, after the family's stored steps."""

    batch: Batch
    labels: Indices
    layout: Layout


@dataclass(frozen=True)
class FrontEnd:
    """The fitted steps that turn windows into a network's input.

    Attributes
    ----------
    steps : tuple of Step
        The steps, in order.
    findings : dict
        JSON values from fitting, which `Family.report` gets back.
    """

    steps: tuple[Step, ...]
    findings: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class RunReport:
    """Additions to a run: Matplotlib figures, tables as lists of rows, and metrics."""

    figures: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, list[dict[str, Any]]] = field(default_factory=dict)
    metrics: dict[str, float] = field(default_factory=dict)


class Family:
    """A kind of model. Subclass it, set `name` and write `network`; the rest has defaults.

    Import Keras inside the methods, so that listing the families stays quick.

    Attributes
    ----------
    name : str
        The name by which commands and settings refer to it: letters, digits, `-` and `_`.
    summary : str
        One line for `eegops models`.
    source : str
        The paper or project that it comes from.
    Params : type
        Its hyperparameters: `TrainingParams` or a subclass.
    space : dict
        The search space: a `Range`, or a tuple of choices, for each hyperparameter to tune.
    continuous_defaults : dict
        The defaults that differ from those of `Params` on continuous data.
    takes : tuple of {"short", "continuous"}
        The kinds of recording that it can use.
    default_dataset : str
        What to train on if the workspace's data set is of another kind.
    any_channels : bool
        Whether the network takes any number of channels in any order, and ignores flat ones.
    notches_short_recordings : bool
        Whether to remove mains hum from short recordings, which are otherwise not filtered.
    parts : tuple of str
        The names of its networks. Each is tuned in a study of its own.
    rule : {"mean", "vote"}
        How the probabilities of the parts, and of the input windows of a scored window, are joined.
    decision : Decision
        On continuous data, the threshold, smoothing and shortest event before tuning.
    smoothings : tuple of int
        The lengths of smoothing that tuning may choose from, in steps.
    min_durations_s : tuple of float
        The shortest events that tuning may choose from, in seconds.
    stored_background : float or None
        With stored steps, the most background windows that a group keeps for each seizure window.
    paper_holds_out : {"groups", "windows"}
        What its paper holds out: whole groups, or windows at random, which leaks.
    history_steps : int or None
        None for a network that reads one window. A number makes it a sequence model, which reads
        a run of continuous signal and gives logits of shape (batch, steps, classes or 1), each of
        which may depend on this many earlier steps. A run of one window gives one step, and
        zeros mean that there is no signal. With `any_channels`, its front end must treat each
        channel alone. It changes the defaults of `front_end` and `sampler`, and with that sampler
        those of `takes`, `default_dataset` and `paper_holds_out`.
    fine_tuning_steps : int or None
        The default `steps` when fine-tuning. None keeps the parent model's.
    fine_tuning_defaults : dict
        Other hyperparameters that differ from the parent model's when fine-tuning.
    fast_layers : bool
        Whether to train Keras' convolution, pooling, normalisation and dropout layers in forms
        that are about three times faster on a CPU. The outputs are the same, but values that tie
        in max pooling each get the gradient, and dropout draws other masks.
    """

    name: ClassVar[str]
    summary: ClassVar[str] = ""
    source: ClassVar[str] = ""
    Params: ClassVar[type[TrainingParams]] = TrainingParams
    space: ClassVar[Mapping[str, Range | tuple[Any, ...]]] = {
        "learning_rate": Range(3e-4, 1e-2, log=True)
    }
    continuous_defaults: ClassVar[Mapping[str, Any]] = {}
    takes: ClassVar[tuple[Literal["short", "continuous"], ...]] = ("short", "continuous")
    default_dataset: ClassVar[str] = "bonn"
    any_channels: ClassVar[bool] = False
    notches_short_recordings: ClassVar[bool] = False
    parts: ClassVar[tuple[str, ...]] = ("network",)
    rule: ClassVar[Rule] = "mean"
    decision: ClassVar[Decision] = Decision(
        threshold=0.5, smoothing_steps=5, min_duration_s=4, low_threshold=0.5, merge_gap_s=30
    )
    smoothings: ClassVar[tuple[int, ...]] = (1, 3, 5, 9)
    min_durations_s: ClassVar[tuple[float, ...]] = (2.0, 4.0, 6.0, 10.0)
    stored_background: ClassVar[float | None] = None
    paper_holds_out: ClassVar[Literal["groups", "windows"]] = "windows"
    history_steps: ClassVar[int | None] = None
    fine_tuning_steps: ClassVar[int | None] = None
    fine_tuning_defaults: ClassVar[Mapping[str, Any]] = {}
    fast_layers: ClassVar[bool] = False

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if cls.history_steps is not None and cls.sampler is Family.sampler:
            # Runs need continuous signal, and would reach into windows that were held out.
            for name, value in _SEQUENCE_DEFAULTS.items():
                if name not in vars(cls) and getattr(cls, name) == getattr(Family, name):
                    setattr(cls, name, value)

    def network(self, params: Any, shape: tuple[int, ...], classes: int) -> "keras.Model":
        """Build the network. Training honours its Keras regularisers and constraints.

        Parameters
        ----------
        params : Params
            The hyperparameters.
        shape : tuple of int
            The shape of the front end's output for one window, by default (n_channels, n_samples).
            A sequence model also gets longer runs, so the time axis of its input must be None.
        classes : int
            The number of classes.

        Returns
        -------
        keras.Model
            Its first output is logits of shape (batch, classes). For two classes, (batch, 1) will
            do. Unless it is a sequence model, a second output (batch, n_channels) scores channels.
        """
        raise NotImplementedError

    def refusal(self, layout: Layout, unit_samples: int) -> str | None:
        """Say why the family cannot use such data.

        Parameters
        ----------
        layout : Layout
            The `rate_hz` and `channels` of the prepared signal.
        unit_samples : int
            The length of a scored window, in samples.

        Returns
        -------
        str or None
            A clause such as "it needs two channels", or None if it can use the data.
        """
        return None

    def preparation(self, usual: Preparation, continuous: bool) -> Preparation:
        """Choose the sampling rate, channels and filters that are applied to each recording.

        Parameters
        ----------
        usual : Preparation
            What the settings ask for. Change it with `dataclasses.replace`.
        continuous : bool
            Whether the recordings are continuous.

        Returns
        -------
        Preparation
            By default `usual`.
        """
        return usual

    def view(self, params: Any, unit_samples: int, rate_hz: float) -> WindowSpec:
        """Choose the input window. A shorter one slides over the scored window, and votes.

        Parameters
        ----------
        params : Params
            The hyperparameters.
        unit_samples : int
            The length of a scored window, in samples. A longer input window is centred on it.
        rate_hz : float
            The sampling rate of the prepared signal.

        Returns
        -------
        WindowSpec
            The `window`, `vote_stride` and `training_stride`, in samples. By default the scored
            window, with the training stride that `params.overlap` gives.
        """
        return WindowSpec(unit_samples, unit_samples, overlap_stride(unit_samples, params.overlap))

    def stored_steps(self, params: Any) -> tuple[Step, ...]:
        """Name the costly first steps of the front end, whose output is cached on disk.

        Parameters
        ----------
        params : Params
            The hyperparameters.

        Returns
        -------
        tuple of Step
            By default none.
        """
        return ()

    def stored_variants(self) -> Sequence[Mapping[str, Any]]:
        """List the hyperparameter values whose stored steps `eegops data windows` computes.

        Returns
        -------
        sequence of dict
            Each overrides the defaults. By default one, which is empty.
        """
        return ({},)

    def front_end(self, params: Any, sample: TrainingSample, part: str) -> FrontEnd:
        """Fit the steps that follow the stored ones.

        Parameters
        ----------
        params : Params
            The hyperparameters.
        sample : TrainingSample
            Training windows after the stored steps (`batch`), their `labels` and their `layout`.
        part : str
            One of `parts`.

        Returns
        -------
        FrontEnd
            By default it removes each window's mean and divides by the sample's deviation. For a
            sequence model, which must treat all runs alike, it takes arcsinh(x / 30 µV).
        """
        if self.history_steps is not None:
            return FrontEnd((Step("compress", {"knee": _KNEE_UV}),))
        centre = Step("centre")
        return FrontEnd((centre, fit_scale(apply_steps([centre], sample.batch, sample.layout))))

    def served_steps(self, stored: tuple[Step, ...], fitted: tuple[Step, ...]) -> tuple[Step, ...]:
        """Choose the steps that go into the bundle.

        Parameters
        ----------
        stored, fitted : tuple of Step
            The steps that `stored_steps` and `front_end` gave.

        Returns
        -------
        tuple of Step
            Both in turn, which is the default, or cheaper steps with the same result.
        """
        return stored + fitted

    def architecture(self, params: Any) -> Hashable:
        """Identify the network, so that trials with the same one share its compilation.

        Parameters
        ----------
        params : Params
            The hyperparameters.

        Returns
        -------
        hashable
            Equal only for the same network. By default all that `Params` adds to `TrainingParams`.
        """
        return params.model_dump_json(exclude=set(TrainingParams.model_fields))

    def sampler(self, params: Any, data: TrainingData, rng: np.random.Generator) -> Sampler:
        """Make the sampler that draws the batches of one fit.

        Parameters
        ----------
        params : Params
            The hyperparameters.
        data : TrainingData
            The training set.
        rng : numpy.random.Generator
            The source of all random draws, so that the seed decides the model.

        Returns
        -------
        Sampler
            The default draws classes equally often from `training_windows`, varies them with
            `augment`, and mines hard negatives. Nothing else calls those two methods. For a
            sequence model it extends each window to a run of 8 labelled steps and their history.
        """
        hooks = self.training_windows, self.augment
        if self.history_steps is None:
            return WindowSampler(params, data, rng, *hooks)
        if self.stored_steps(params) or "short" in self.takes:
            raise EegopsError(
                f"The default sampler cuts runs of continuous signal for '{self.name}'. Leave out "
                "its `stored_steps` and `takes`, or write a `sampler`."
            )
        return SequenceSampler(params, data, rng, *hooks, self.history_steps, self.any_channels)

    def training_windows(
        self, params: Any, table: WindowTable, rng: np.random.Generator
    ) -> WindowTable:
        """Choose the windows that the default sampler draws from.

        Parameters
        ----------
        params : Params
            The hyperparameters.
        table : WindowTable
            The windows of the training set, as in `TrainingData.windows`.
        rng : numpy.random.Generator
            The source of random draws.

        Returns
        -------
        WindowTable
            Some of its rows, as `table[rows]`. By default all.
        """
        return table

    def augment(self, params: Any, batch: Batch, rng: np.random.Generator) -> Batch:
        """Vary the windows that the default sampler has drawn, in place if that is quicker.

        Parameters
        ----------
        params : Params
            The hyperparameters.
        batch : array of shape (n_windows, n_channels, n_samples)
            Windows in µV, or with stored steps, their output. For a sequence model, runs.
        rng : numpy.random.Generator
            The source of random draws.

        Returns
        -------
        array
            The input of the fitted front end. By default `batch`.
        """
        return batch

    def loss(self, params: Any) -> Loss:
        """Choose the loss to minimise.

        Parameters
        ----------
        params : Params
            The hyperparameters.

        Returns
        -------
        callable
            From the tensors `(outputs, labels, smoothing)` to a scalar tensor. These are the
            network's outputs, the sampler's labels, and `label_smoothing`, which is 0 in
            validation. Trials whose losses compare equal share a compilation. The default is
            cross-entropy.
        """
        return cross_entropy

    def sliding_logits(self, framing: Framing) -> SlidingLogits | None:
        """Offer a faster way to predict overlapping windows, for the exported network.

        The front end must treat each sample alone, since it is then applied to whole runs.

        Parameters
        ----------
        framing : Framing
            The input `window` and the `step` between two, in samples.

        Returns
        -------
        callable or None
            From the network and runs of shape (n_runs, n_channels, window + n × step) to the
            logits of their windows, run after run. By default None: each window is run alone.
        """
        return None

    def report(
        self, front_ends: Mapping[str, FrontEnd], test: "ScoredSet", title: str
    ) -> RunReport:
        """Make further figures, tables and metrics to log with the run.

        Parameters
        ----------
        front_ends : dict of str to FrontEnd
            The front end of each part.
        test : ScoredSet
            The predictions on the test set.
        title : str
            A title for figures, which names the run and says if its data is simulated.

        Returns
        -------
        RunReport
            By default empty.
        """
        return RunReport()


def overlap_stride(window: int, overlap: float) -> int:
    return max(round(window * (1 - overlap)), 1)
