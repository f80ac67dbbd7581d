"""Reading recordings, and loading and running models."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from eegops.api.arguments import Location, bad_argument, checked, location_text, python_settings

if TYPE_CHECKING:
    from mne.io import BaseRaw

    from eegops.inference.detector import Detection, Detector
    from eegops.recordings.recording import Recording
    from eegops.workflows.detections import Detections


@checked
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
    if not isinstance(path, str | PathLike):
        raise bad_argument(
            "path", path, "a path or an MNE Raw (`detect` and `dataset` take arrays)"
        )
    return reading.read(Path(path), rate_hz=rate_hz)


@checked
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


@checked
def detect(
    signal: Any,
    model: "Location | Detector | None" = None,
    *,
    rate_hz: float | None = None,
    channels: Sequence[str] | None = None,
    threshold: float | None = None,
    min_duration_s: float | None = None,
    patient: str | None = None,
    out: Location | None = None,
    jobs: int = 1,
    settings: Mapping[str, Any] | None = None,
) -> "Detection | Detections":
    """Find the seizures in one recording or in many, as `eegops detect` does.

    Parameters
    ----------
    signal : path, Recording, mne.io.Raw, array, LabelledDataset, list or dict
        One recording, or an array in µV of shape (n_channels, n_samples) or (n_samples,). Or many:
        a folder, a data set, a list, or a dict by name.
    model : str, path or Detector, optional
        A trained model, named as for `load`. By default the workspace's champion, and if there is
        none `"pretrained"`.
    rate_hz : float, optional
        The sampling rate of an array, or of a file that states none.
    channels : sequence of str, optional
        The channels to use, or the names of channels that have none, as for `Detector.detect`.
    threshold : float, optional
        The probability from which a window is positive. The default is the model's.
    min_duration_s : float, optional
        The shortest event to keep, in seconds. The default is the model's.
    patient : str, optional
        Use the decision that `calibrate` fitted to this patient, for the same model.
    out : str or path, optional
        A folder for a file of events for each recording, which `score` reads. For one recording it
        may be a `.tsv` or `.edf` file.
    jobs : int, default 1
        The number of processes to spread the recordings over. -1 uses all cores.
    settings : mapping, optional
        Overrides of `params.yaml`, such as `{"data.channels": {"X1": "Fp1"}}`.

    Returns
    -------
    Detection or Detections
        For one recording its `Detection`, and a failure is raised. For many, `Detections`, which
        has the error of each one that failed.
    """
    from eegops.inference.detector import Detector
    from eegops.workflows.detections import detect_signals

    if signal is None:
        raise bad_argument("signal", signal, "EEG")
    if channels == []:
        raise bad_argument("channels", channels, "one name or more")
    return detect_signals(
        signal,
        location_text(model.bundle.folder.absolute() if isinstance(model, Detector) else model),
        out=None if out is None else Path(out),
        threshold=threshold,
        min_duration_s=min_duration_s,
        patient=patient,
        rate_hz=rate_hz,
        channels=channels or (),
        jobs=jobs,
        settings=python_settings(settings),
    )
