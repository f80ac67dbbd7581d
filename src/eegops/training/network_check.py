"""Checking a user's network before it is trained, so that a mistake is told in their terms."""

from collections.abc import Callable
from typing import Any

import numpy as np

from eegops.dsp.steps import Batch
from eegops.errors import EegopsError
from eegops.models.family import Family
from eegops.models.user_code.code import location
from eegops.training.backend import keras, tf
from eegops.training.problem import WindowedData

# How many steps more than its history a sequence model is tried on.
_EXTRA_STEPS = 3
_NOISE_UV = 30
# Rounding may move a logit by this share of the largest.
_TOLERANCE = 1e-4


def check_network(family: Family, network: Any, inputs: Batch, classes: int) -> None:
    """Refuse a network that cannot be trained, or that gives logits of the wrong shape."""
    if not isinstance(network, keras.Model):
        raise _fault(family, f"returned {type(network).__name__}. Return a keras.Model.")
    if len(getattr(network, "inputs", None) or ()) != 1:
        raise _fault(
            family,
            "must have one declared input. Begin it with keras.Input(shape), in a "
            "keras.Sequential or in keras.Model(inputs, outputs).",
        )
    if not network.trainable_variables:
        raise _fault(family, "has no weights to train.")
    _logits(family, network, inputs[:2], classes, None if family.history_steps is None else 1)


def check_sequence(
    family: Family, network: Any, transform: Callable[[Batch], Batch], data: WindowedData
) -> None:
    """Refuse a sequence model whose logits would depend on how a recording is cut into runs.

    A live stream would then differ from what was scored.
    """
    step, history = data.framing.step, family.history_steps or 0
    steps = history + 1 + 2 * _EXTRA_STEPS
    shape = 2, len(data.signal.layout.channels), data.framing.window + (steps - 1) * step
    run = np.random.default_rng(0).normal(0, _NOISE_UV, shape).astype(np.float32)
    # Its level varies, as EEG's does, or a mean over the whole run would hardly change.
    run *= np.geomspace(0.3, 3, shape[-1], dtype=np.float32)
    first, end = _EXTRA_STEPS * step, shape[-1] - _EXTRA_STEPS * step
    whole = _logits(family, network, transform(run), 2, steps)[:, -1 - _EXTRA_STEPS]
    for cut, at, seen in (
        (run[..., :end], -1, "later signal"),
        (run[..., first:], history, f"more than {history} earlier steps"),
    ):
        part = _logits(family, network, transform(cut), 2, steps - _EXTRA_STEPS)[:, at]
        if np.abs(part - whole).max() > _TOLERANCE * max(np.abs(whole).max(), 0.1):
            raise _fault(
                family,
                f"gives a step logits that depend on {seen}, so a stream would not get the "
                "probabilities that were scored. Use causal padding, have `history_steps` cover "
                "its reach, and normalise nothing over the whole run, in the front end either.",
            )


def _logits(family: Family, network: Any, inputs: Batch, classes: int, steps: int | None) -> Any:
    declared, given = tuple(network.inputs[0].shape[1:]), inputs.shape[1:]
    if len(declared) != len(given) or any(
        size not in (None, other) for size, other in zip(declared, given, strict=True)
    ):
        remedy = "Begin it with keras.Input(shape)."
        if steps:
            remedy = "A sequence model reads runs of any length: make that axis of its Input None."
        raise _fault(family, f"takes inputs of shape {declared}, and gets {given}. {remedy}")
    with tf.device("/CPU:0"):  # a GPU may round by more than the tolerance
        logits = np.asarray(keras.tree.flatten(network(inputs, training=False))[0])
    leading = (len(inputs),) if steps is None else (len(inputs), steps)
    if logits.shape[:-1] != leading or logits.shape[-1] not in (classes, 1 if classes == 2 else 0):
        each = "window" if steps is None else "step"
        raise _fault(
            family,
            f"gives an output of shape {logits.shape} for inputs of shape {inputs.shape}. It must "
            f"be {(*leading, classes)}: a logit for each {each} and class.",
        )
    return logits


def _fault(family: Family, what: str) -> EegopsError:
    code = getattr(family.network, "__code__", None)
    return EegopsError(f"{location(code) if code else f'The network of {family.name}'} {what}")
