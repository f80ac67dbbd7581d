"""Errors and warnings. The command line shows an error as one message, with no traceback."""

import difflib
from collections.abc import Iterable


class EegopsError(Exception):
    """Bad input or usage. The message names the file or value, the cause and the remedy.

    Attributes
    ----------
    exit_code : int
        What the command would exit with: 2, or 1 if a check said no.
    """

    exit_code = 2


class CheckFailedError(EegopsError):
    """A check said no: the data failed validation, or the gate refused a model."""

    exit_code = 1


class UnknownRateError(EegopsError):
    """Neither the file nor the caller gives a sampling rate."""


class EegopsWarning(UserWarning):
    """Something was left out or assumed, or may make a result wrong."""


def unknown(kind: str, value: str, choices: Iterable[str]) -> EegopsError:
    """Make the error for a name that is not among `choices`, with the nearest one suggested."""
    known = sorted(choices)
    nearest = difflib.get_close_matches(value, known, n=1)
    hint = f" Did you mean '{nearest[0]}'?" if nearest else ""
    return EegopsError(f"Unknown {kind} '{value}'.{hint} Choose from: {', '.join(known)}.")


def some(names: Iterable[str], most: int = 10) -> str:
    """List the first few names for a message, and count the rest."""
    names = list(names)
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest
