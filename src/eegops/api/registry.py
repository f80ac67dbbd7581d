"""Bringing models into the registry."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from eegops.api.arguments import Location, checked, dataset_reference, python_settings

if TYPE_CHECKING:
    from eegops.gate.promotion import Promotion
    from eegops.workflows.import_model import ImportedModel


@checked
def import_model(
    model: Location,
    spec: Location | Mapping[str, Any],
    out: Location | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
) -> "ImportedModel":
    """Make a model of an ONNX network that was trained elsewhere, and log it as a run.

    Parameters
    ----------
    model : path
        The network's `.onnx` file. Any external data files must lie in its folder.
    spec : path or mapping
        How EEG is prepared for the network, as a YAML file or its keys: at least `rate_hz`,
        `channels` and `window_s`. `docs/importing.md` lists them all.
    out : path, optional
        A folder for a copy of the bundle.
    settings : mapping, optional
        Overrides of `params.yaml`, for reading a folder in the spec's `trained_on`.

    Returns
    -------
    ImportedModel
        Its `run_id` and `model_uri`, which name it to `load`, `evaluate` and `promote`.
    """
    from eegops.workflows import import_model as workflow

    return workflow.import_model(
        Path(model).expanduser(),
        spec if isinstance(spec, Mapping) else Path(spec).expanduser(),
        python_settings(settings),
        None if out is None else Path(out).expanduser(),
    )


@checked
def promote(
    run_id: str | None = None,
    *,
    dataset: Location | Sequence[Location] | None = None,
    force_reason: str | None = None,
    settings: Mapping[str, Any] | None = None,
) -> "Promotion":
    """Register a run's model, and make it the champion if it passes the gate's checks.

    Parameters
    ----------
    run_id : str, optional
        A run's id or the start of one, or a registered name for the best run of that task. By
        default the best run on validation.
    dataset : str, path or sequence of these, optional
        The data set to pick a run of, or where the model's data lies now, if it has moved. For an
        imported model, the data whose test patients judge it.
    force_reason : str, optional
        Overrule failed checks, and record this as the reason.
    settings : mapping, optional
        Overrides of `params.yaml`, as `--set` takes them: `{"train.steps": 500}`.

    Returns
    -------
    Promotion
        The outcome and each check. A refusal is returned, not raised.
    """
    from eegops.workflows import promote as workflow

    return workflow.promote(
        run_id,
        settings=python_settings(settings),
        dataset=dataset_reference(dataset),
        force_reason=force_reason,
    )
