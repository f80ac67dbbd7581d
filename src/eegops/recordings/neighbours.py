"""Pairs for the electrodes that the double banana leaves out of a reduced montage."""

import math
from collections.abc import Collection, Sequence

from eegops.recordings.electrodes import CHAINS, place

# A pair across the midline cancels what both sides share, so one side's own are preferred.
_ACROSS_THE_MIDLINE = 2.0


def neighbour_pairs(stranded: Sequence[str], electrodes: Collection[str]) -> list[str]:
    """Pairs among `electrodes`, front to back or left to right, that take in all of `stranded`.

    A chain skips one missing electrode, as in the neonatal Fp1-T7. Any electrode still alone is
    paired with its nearest, or with both if two are as near.
    """
    pairs = [
        (front, back)
        for chain in CHAINS
        for front, middle, back in zip(chain, chain[1:], chain[2:], strict=False)
        if front in electrodes and back in electrodes and middle not in electrodes
        if front in stranded or back in stranded
    ]
    bridged = {end for pair in pairs for end in pair}
    for electrode in sorted(set(stranded) - bridged, key=_reading_order):
        others = sorted(set(electrodes) - {electrode}, key=_reading_order)
        distances = [_distance(electrode, other) for other in others]
        for other, distance in zip(others, distances, strict=True):
            if math.isclose(distance, min(distances)):
                first, second = sorted((electrode, other), key=_reading_order)
                pairs.append((first, second))
    return list(dict.fromkeys(f"{first}-{second}" for first, second in pairs))


def _reading_order(electrode: str) -> tuple[float, float, str]:
    right, forward = place(electrode)
    return -forward, right, electrode


def _distance(first: str, second: str) -> float:
    here, there = place(first), place(second)
    return math.dist(here, there) * (_ACROSS_THE_MIDLINE if here[0] * there[0] < 0 else 1)
