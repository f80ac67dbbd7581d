"""Build recordings from arrays in memory, and validate samples and sampling rates."""

from collections.abc import Sequence
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegops.errors import EegopsError
from eegops.recordings import limits
from eegops.recordings.channels import make_channels
from eegops.recordings.recording import ArraySource, Channel, Recording, Segment


def from_array(
    samples: Any, rate_hz: float, channels: Sequence[str] | None = None, name: str = "signal"
) -> Recording:
    """Build a recording from samples in µV, of shape (n_samples,) or (n_channels, n_samples)."""
    rate_hz = validate_rate(rate_hz, name)
    array = _validate_samples(samples, name)
    if channels is None:
        named = _cached_channels(("",) * len(array), rate_hz)
    else:
        named = named_channels(channels, rate_hz)
    if len(named) != len(array):
        raise EegopsError(
            f"{name} has {len(array)} channel(s) of {array.shape[1]} samples, but {len(named)} "
            "channel name(s). Give one name for each row of a (channels, samples) array."
        )
    duration_s = array.shape[1] / rate_hz
    if duration_s > limits.MAX_DURATION_S:
        too_long = f"{name} would last over {limits.MAX_DAYS} days"
        raise EegopsError(f"At {rate_hz:g} Hz, {too_long}. Check the sampling rate.")
    return Recording(name, named, (Segment(0.0, 0.0, duration_s),), ArraySource(array, rate_hz))


def named_channels(labels: Sequence[str], rate_hz: float) -> tuple[Channel, ...]:
    """Build channels in µV from their labels. An empty label gives an unnamed channel."""
    rate_hz = validate_rate(rate_hz, "the signal")
    is_list = isinstance(labels, Sequence | np.ndarray) and not isinstance(labels, str)
    if not is_list or not all(isinstance(label, str) for label in labels):
        raise EegopsError(
            f'`channels` must be a list of names, such as ["Fp1", "F7"], not {labels!r:.40}.'
        )
    if not 0 < len(labels) <= limits.MAX_CHANNELS:
        raise EegopsError(f"Got {len(labels)} channel names. Give from 1 to {limits.MAX_CHANNELS}.")
    return _cached_channels(tuple(labels), rate_hz)


@lru_cache(maxsize=16)
def _cached_channels(labels: tuple[str, ...], rate_hz: float) -> tuple[Channel, ...]:
    # Callers send the same labels with every block of signal, and parsing a label is slow.
    return make_channels((label.strip(), rate_hz, "uV") for label in labels)


def validate_rate(rate_hz: Any, name: str) -> float:
    is_number = isinstance(rate_hz, (float, Real)) and not isinstance(rate_hz, bool)
    if not is_number or not 0 < rate_hz <= limits.MAX_RATE_HZ:
        raise EegopsError(
            f"The sampling rate of {name} is {rate_hz!r:.40}. Give a number of Hz above 0 and "
            f"at most {limits.MAX_RATE_HZ:,}."
        )
    return float(rate_hz)


def _validate_samples(samples: Any, name: str) -> NDArray[np.float64]:
    """Return a float64 copy of shape (n_channels, n_samples), or raise if it is not valid."""
    try:
        array = np.asarray(samples)
    except ValueError as error:
        remedy = "Give each the same number of samples."
        raise EegopsError(f"The channels of {name} differ in length. {remedy}") from error
    if array.size == 0:
        raise EegopsError(f"{name} is empty. Give at least one sample.")
    if array.dtype.kind not in "iuf" or _has_booleans(samples):
        raise EegopsError(
            f"{name} holds something other than numbers (text, null, true or false, or a number "
            "too large). Give samples in µV."
        )
    if array.ndim not in (1, 2) or (array.ndim == 2 and len(array) > limits.MAX_CHANNELS):
        raise EegopsError(
            f"{name} has shape {array.shape}. Give (samples,) or (channels, samples), with at "
            f"most {limits.MAX_CHANNELS} channels."
        )
    with np.errstate(all="ignore"):
        array = np.array(array, dtype=np.float64, ndmin=2, order="C")
    # One pass usually shows that no sample is too large.
    is_small = float(np.vdot(array, array)) < limits.MAX_SAMPLE**2
    if not (is_small or (array.min() >= -limits.MAX_SAMPLE and array.max() <= limits.MAX_SAMPLE)):
        channel, sample = np.argwhere(~(np.abs(array) <= limits.MAX_SAMPLE))[0]
        raise EegopsError(
            f"Sample {sample + 1} of channel {channel + 1} of {name} is "
            f"{array[channel, sample]:g}. Samples must be finite numbers of µV, at most "
            f"{limits.MAX_SAMPLE:g} in size."
        )
    return array


def _has_booleans(samples: Any) -> bool:
    # NumPy silently converts a boolean among numbers to 1 or 0.
    if not isinstance(samples, list | tuple):
        return False
    types = set(map(type, samples))
    nested = list in types or tuple in types
    return bool in types or (nested and any(map(_has_booleans, samples)))
