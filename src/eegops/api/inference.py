"""Reading recordings, and loading and running models."""

from pathlib import Path
from typing import TYPE_CHECKING

from eegops.api.arguments import Location, location_text

if TYPE_CHECKING:
    from mne.io import BaseRaw

    from eegops.inference.detector import Detector
    from eegops.recordings.recording import Recording


def read(path: "Location | BaseRaw", rate_hz: float | None = None) -> "Recording":
    """Open a recording.

    Parameters
    ----------
    path : str, path or mne.io.Raw
        An EDF, BDF, text, `.npy` or vendor's file, or a recording that MNE has opened.
    rate_hz : float, optional
        The sampling rate in Hz, for a file that states none.

    Returns
    -------
    Recording
        Its channels, contiguous segments and annotations, and `read` for its samples in µV.
    """
    from eegops.recordings import read as reading
    from eegops.recordings.formats.mne_raw import is_raw

    if is_raw(path):
        return reading.read_raw(path, rate_hz)
    return reading.read(Path(path), rate_hz=rate_hz)


def load(reference: Location | None = None) -> "Detector":
    """Load a trained model.

    Parameters
    ----------
    reference : str or path, optional
        `"pretrained"`, a registered name, a run's id or the start of one, a bundle folder, or an
        MLflow model URI. By default the workspace's champion.

    Returns
    -------
    Detector
        The model, ready for `predict` and `detect`.
    """
    from eegops.inference.detector import Detector
    from eegops.tracking.references import resolve

    return Detector(resolve(location_text(reference)).bundle)
