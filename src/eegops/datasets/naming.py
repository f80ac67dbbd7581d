"""What a data set and task are called, found without downloading anything."""

from eegops.datasets.catalogue import CATALOGUE, Reference, open_dataset
from eegops.datasets.sources import bern, bonn, uci
from eegops.datasets.task import SEIZURE_TASK, make_task
from eegops.settings import Settings

_FORMS = {"bonn": bonn.FORM, "simulated": bonn.FORM, "uci": uci.FORM, "bern": bern.FORM}


def task_names(settings: Settings, dataset: Reference | None, task: str | None) -> tuple[str, str]:
    reference = dataset or settings.dataset
    task = task or settings.task_of(reference)
    if isinstance(reference, tuple) or reference not in CATALOGUE:
        found = open_dataset(reference, settings)
    elif CATALOGUE[reference].continuous:
        return reference, task or SEIZURE_TASK
    else:
        found = CATALOGUE[reference].dataset((), **_FORMS[reference])
    return found.name, make_task(found, task).name
