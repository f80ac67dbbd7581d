"""Entropies of the rows of an array (rows, samples)."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

AMPLITUDE_BINS = 32
TOLERANCE = 0.2


def entropy_bits(weights: Floats) -> Floats:
    """The entropy of each row's weights, taken as a distribution. Of zeros, it is zero."""
    shares = weights / np.maximum(weights.sum(axis=-1, keepdims=True), 1e-30)
    return -(shares * np.log2(np.maximum(shares, 1e-30))).sum(axis=-1)


def shannon_entropy(rows: Floats) -> Floats:
    """Of a histogram with 32 equal bins from each row's least to its greatest value, in bits."""
    low, span = rows.min(axis=1, keepdims=True), np.ptp(rows, axis=1, keepdims=True)
    bins = ((rows - low) * (AMPLITUDE_BINS / np.maximum(span, 1e-30))).astype(np.int64)
    cells = np.minimum(bins, AMPLITUDE_BINS - 1) + AMPLITUDE_BINS * np.arange(len(rows))[:, None]
    counts = np.bincount(cells.ravel(), minlength=len(rows) * AMPLITUDE_BINS)
    return entropy_bits(counts.reshape(len(rows), AMPLITUDE_BINS).astype(np.float64))


def template_entropies(rows: Floats) -> tuple[Floats, Floats]:
    """Approximate and sample entropy, for templates of 2 and a tolerance of 0.2 deviations."""
    approximate, sample = np.empty(len(rows)), np.empty(len(rows))
    for index, row in enumerate(rows):
        twos, threes = _matches(row, TOLERANCE * row.std(ddof=1))
        approximate[index] = np.log(twos / len(twos)).mean() - np.log(threes / len(threes)).mean()
        # Sample entropy leaves out a template's match with itself, and the last template of 2.
        shorter = twos.sum() - 2 * twos[-1] + 1 - len(threes)
        sample[index] = np.log(max(shorter, 1) / max(threes.sum() - len(threes), 1))
    return approximate, sample


def _matches(row: Floats, tolerance: float) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """For each template of 2 and of 3 samples, how many lie within the tolerance of it.

    The samples near to one are consecutive once sorted, so their set, as bits, is the difference
    of two running sums. That compares 64 pairs at a time.
    """
    order = np.argsort(row)
    ranked, running = row[order], np.zeros((len(row) + 1, _bits(len(row)).shape[1]), np.uint64)
    np.cumsum(_bits(len(row)).take(order, axis=0), axis=0, out=running[1:])
    low, high = np.empty_like(order), np.empty_like(order)
    low[order] = np.searchsorted(ranked, ranked - tolerance, "left")
    high[order] = np.searchsorted(ranked, ranked + tolerance, "right")
    near = np.ascontiguousarray((running.take(high, axis=0) - running.take(low, axis=0)).T)
    twos = near[:-2, :-1] & near[1:-1, 1:]
    threes = twos[:, :-1] & near[2:, 2:]
    return tuple(np.bitwise_count(sets).sum(axis=0, dtype=np.int64) for sets in (twos, threes))


@cache
def _bits(samples: int) -> NDArray[np.uint64]:
    """Each sample's bit: bit b of word w stands for sample b × words + w.

    Two further words repeat the first ones, so that a shift in time is a shift by whole words.
    """
    words = -(-samples // 64)
    bit, rest = np.divmod(np.arange(samples)[:, None] - np.arange(words + 2), words)
    present = (rest == 0) & (bit >= 0)
    return present.astype(np.uint64) << np.maximum(bit, 0).astype(np.uint64)
