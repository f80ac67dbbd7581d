"""Bringing models into the registry."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from eegops.api.arguments import Location, dataset_reference, python_settings

if TYPE_CHECKING:
    from eegops.gate.promotion import Promotion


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
        The data set to pick a run of, or where the model's data lies now, if it has moved.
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
