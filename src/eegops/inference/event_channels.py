"""Which channels stand out in an event, from the size of its rhythm in each."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from eegops.inference.trace import Trace

# One side leads if it is this many times the size of the same channels on the other.
_SIDE_RATIO = 1.4
# Otherwise a channel must be this many times the median of the others.
_LONE_RATIO = 2.5
_SHARE_OF_STRONGEST = 0.7

_NUMBERED = re.compile(r"\b(Fp|AF|FC|FT|CP|TP|PO|[FCTPOAM])(\d+)\b")


def standing_out(trace: Trace, channels: Sequence[str]) -> tuple[str, ...]:
    """The channels of a focus, strongest first. A discharge that is even has none."""
    if not trace.channel_scores.size or len(channels) < 2:
        return ()
    scores = trace.channel_scores.mean(axis=0, dtype=np.float64)
    # A dead channel says nothing of its side, and would make its mirror image a focus.
    live = np.flatnonzero(trace.channel_scores.any(axis=0)).tolist()
    names = [channels[index] for index in live]
    return tuple(names[index] for index in _focus(scores[live], names)) if len(live) > 1 else ()


def side_of(channel: str) -> int:
    """-1 on the left, 1 on the right, and 0 on or across the midline, or where it is unknown."""
    electrodes = [end for end in _NUMBERED.findall(channel) if end[0] not in "AM"]
    sides = {-1 if int(number) % 2 else 1 for _, number in electrodes or _NUMBERED.findall(channel)}
    return sides.pop() if len(sides) == 1 else 0


def _focus(scores: NDArray[np.float64], names: list[str]) -> list[int]:
    sides = np.array([side_of(name) for name in names])
    mirrors = {at: names.index(_mirror(n)) for at, n in enumerate(names) if _mirror(n) in names}
    left, right = (
        np.linalg.norm(scores[[at for at in mirrors if sides[at] == s]]) for s in (-1, 1)
    )
    if max(left, right) > _SIDE_RATIO * min(left, right):
        allowed = sides != (1 if left > right else -1)
    else:
        others = [np.median(np.delete(scores, at)) for at in range(len(scores))]
        allowed = scores >= _LONE_RATIO * np.array(others)
        for at, mirror in mirrors.items():
            allowed[at] &= not sides[at] or scores[at] >= _LONE_RATIO * scores[mirror]
        if not allowed[scores.argmax()]:
            return []
    least = _SHARE_OF_STRONGEST * scores[allowed].max()
    chosen = [int(at) for at in np.argsort(-scores) if allowed[at] and scores[at] >= least]
    return chosen[: len(names) // 2]


def _mirror(channel: str) -> str:
    return _NUMBERED.sub(
        lambda end: f"{end[1]}{int(end[2]) + (1 if int(end[2]) % 2 else -1)}", channel
    )
