"""Making data sets."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from os import PathLike
from typing import Any

from eegops.api.arguments import checked, dataset_reference, python_settings
from eegops.errors import EegopsError
from eegops.workflows.dataset import LabelledDataset, open_labelled


@checked
def dataset(
    X: Any,  # noqa: N803
    y: Any = None,
    groups: Any = None,
    *,
    rate_hz: float | None = None,
    channels: Sequence[str] | None = None,
    sites: Any = None,
    name: str | None = None,
    settings: Mapping[str, Any] | None = None,
) -> LabelledDataset:
    """Make a data set from folders, from MNE's objects, or from arrays.

    Signals in memory are written once to the workspace's data folder, so that a run on them can be
    rebuilt and promoted.

    Parameters
    ----------
    X : path, str, mne.io.Raw, mne.Epochs or array, or a list or dict of them
        A folder or a name from `eegops data list`, or a list of these to pool. Or `Raw` objects,
        in a list or in a dict by name. Or short windows: `Epochs`, or an array of shape
        (n, n_channels, n_samples) or (n, n_samples). Or continuous arrays of shape
        (n_channels, n_samples), in a list or a dict. Arrays are in µV.
    y : array-like of shape (n,), optional
        The class of each short window; or for each continuous recording a list of its seizures,
        as `(onset_s, offset_s)` from its first sample. By default a `Raw`'s annotations give them.
    groups : array-like of shape (n,), optional
        The patient of each window or recording, or one for them all. No group is ever both trained
        and tested on. It is required for signals in memory. If `X` is a dict, then `y`, `groups`
        and `sites` may be dicts with its keys.
    rate_hz : float, optional
        The sampling rate of arrays, or of a folder's files that state none.
    channels : sequence of str, optional
        The names of the channels of arrays, in order; or the channels to take from each `Raw`.
    sites : array-like of shape (n,), optional
        Where each window or recording was made, or one site for them all.
    name : str, optional
        A name for signals in memory, or for a pool. Under one name, a group stays in its set as
        data is added. By default signals are named by their hash, and a pool by its parts.
    settings : mapping, optional
        Overrides of `params.yaml`, such as `{"data.notes": {"T1": "start", "T2": "end"}}`. They
        apply wherever the result is used.

    Returns
    -------
    LabelledDataset
        The data set, for `train`, `evaluate`, `promote`, `ensemble`, `score` and `detect`.
    """
    overrides = deepcopy(dict(settings or {}))
    parts = X if isinstance(X, list | tuple) else [X]
    if not (parts and all(isinstance(part, str | PathLike) for part in parts)):
        from eegops.datasets.in_memory import store_in_memory_data

        workspace = python_settings(overrides).workspace
        folder = store_in_memory_data(X, y, groups, sites, rate_hz, channels, name, workspace)
        return open_labelled(str(folder), overrides, from_memory=True)

    given = {"y": y, "groups": groups, "sites": sites, "channels": channels}
    if unused := [f"`{key}`" for key, value in given.items() if value is not None]:
        raise EegopsError(
            f"A folder or a named data set has its own labels, groups, sites and channels. Leave "
            f"out {' and '.join(unused)}, or give the recordings as Raw objects."
        )
    references = dataset_reference(parts)
    assert references
    if name is not None:
        if len(references) == 1:
            raise EegopsError(f"{references[0]} has a name of its own. Leave out `name`.")
        overrides["data.name"] = name
    if rate_hz is not None:
        overrides["data.rate_hz"] = rate_hz
    return open_labelled(references, overrides)
