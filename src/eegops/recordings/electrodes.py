"""The electrodes of the 10-20 and 10-10 systems: their names, chains and places."""

import math
import re

ELECTRODES = (
    *("Fp1", "F3", "C3", "P3", "O1", "F7", "T7", "P7", "Fz", "Cz", "Pz"),
    *("Fp2", "F4", "C4", "P4", "O2", "F8", "T8", "P8"),
)
CHAINS = (
    ("Fp1", "F7", "T7", "P7", "O1"),
    ("Fp1", "F3", "C3", "P3", "O1"),
    ("Fp2", "F4", "C4", "P4", "O2"),
    ("Fp2", "F8", "T8", "P8", "O2"),
    ("Fz", "Cz", "Pz"),
)
EARS = ("A1", "A2", "M1", "M2")
OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}

# Steps of 10% in front of the line from ear to ear.
_ROWS = {"Fp": 4, "AF": 3, "F": 2, "FT": 1, "FC": 1, "C": 0}
_ROWS |= {"TP": -1, "CP": -1, "P": -2, "PO": -3, "O": -4, "I": -5}
SCALP = frozenset(
    [f"{row}{place}" for row in _ROWS for place in ("z", *range(1, 11))]
    + ["T1", "T2", "T7", "T8", "T9", "T10", "Nz"]
)


def place(electrode: str) -> tuple[float, float]:
    """Roughly where a scalp electrode lies seen from above: steps to the right, and forward."""
    electrode = {"T1": "FT9", "T2": "FT10"}.get(electrode, electrode)
    row, number = re.findall(r"(.+?)(z|\d+)$", electrode)[0]
    forward = (_ROWS | {"T": 0, "N": 5})[row]
    if number == "z":
        return 0.0, forward
    # Fp1 and O1 lie on the same ring round the head as F7 and T7.
    outward = 4 if abs(forward) >= 4 else (int(number) + 1) // 2
    width = math.cos(math.radians(18 * min(abs(forward), 4)))
    return (-1) ** int(number) * outward * width, forward
