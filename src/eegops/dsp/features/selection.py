"""Choosing features by how far each lowers the Bayes error."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from eegops.dsp.features.handcrafted import FEATURE_NAMES, Floats
from eegops.dsp.features.scalp_maps import position
from eegops.dsp.steps import Batch
from eegops.dsp.windows import Indices

_MIN_RATE = 0.05
_REDUNDANT_CORRELATION = 0.95

_GRID = np.linspace(-5, 5, 201)


@dataclass(frozen=True)
class FeatureRank:
    """A feature's improvement rate, averaged over the left and over the right channels."""

    name: str
    left: float
    right: float

    @property
    def rate(self) -> float:
        return max(self.left, self.right)


def rank_features(values: Batch, labels: Indices, channels: Sequence[str]) -> list[FeatureRank]:
    """Rank `values` (n_windows, n_channels, 76), best first. A side with no channel takes all."""
    across = np.array([place[0] if (place := position(name)) else 0.0 for name in channels])
    sides = [side if side.any() else np.ones_like(side) for side in (across < 0, across > 0)]
    left, right = (
        [improvement_rate(column, labels) for column in values[:, side].mean(axis=1).T]
        for side in sides
    )
    return sorted(map(FeatureRank, FEATURE_NAMES, left, right), key=lambda rank: -rank.rate)


def improvement_rate(values: Floats, labels: Indices) -> float:
    """Compute (err₀ − err_b) / err₀, from the Bayes error and that of the commonest class, err₀.

    A monotone map leaves the Bayes error as it is, so the Gaussian kernel densities are taken
    of normal scores, where a heavy tail cannot flatten them.
    """
    if np.ptp(values) == 0:
        return 0.0
    scores = ndtri(rankdata(values) / (len(values) + 1))
    masses = []
    for label in np.unique(labels):
        class_scores = scores[labels == label]
        width = max(1.06 * class_scores.std() * len(class_scores) ** -0.2, _GRID[1] - _GRID[0])
        density = np.exp(-0.5 * ((_GRID[:, None] - class_scores) / width) ** 2).sum(axis=1)
        masses.append(density / density.sum() * len(class_scores) / len(scores))
    baseline = 1 - np.bincount(labels).max() / len(labels)
    return float(max(1 - (1 - np.max(masses, axis=0).sum()) / baseline, 0.0))


def select_features(ranking: Sequence[FeatureRank], values: Batch) -> tuple[str, ...]:
    """Select the features rated over 5% that no better one makes redundant, or else the best."""
    ranks = rankdata(values.mean(axis=1), axis=0)
    ranks -= ranks.mean(axis=0)
    ranks /= np.maximum(np.linalg.norm(ranks, axis=0), 1e-12)
    correlation = np.abs(ranks.T @ ranks)
    selected: list[int] = []
    for rank in ranking:
        index = FEATURE_NAMES.index(rank.name)
        if rank.rate > _MIN_RATE and (correlation[index, selected] < _REDUNDANT_CORRELATION).all():
            selected.append(index)
    return tuple(FEATURE_NAMES[index] for index in selected) or (ranking[0].name,)
