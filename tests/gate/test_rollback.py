import pytest

from eegops.tracking.references import resolve
from tests.bundles import make_bundle, short_task
from tests.commands import error_of, run_json
from tests.gate.gate_steps import NAME, damage, deeds, promote, registry, store


@pytest.fixture
def champions(mlflow_home):
    """Three bundles, promoted in turn."""
    task = short_task(mlflow_home / "short")
    bundles = [make_bundle(mlflow_home / f"model{n}", task, slope=n) for n in (1, 2, 3)]
    for bundle in bundles:
        promote(bundle)
    return bundles


def test_rollbacks_walk_back_and_a_pipeline_does_not_undo_them(champions):
    result = run_json("rollback", "--reason", "alarms at night")
    assert result == {"name": NAME, "version": 2, "previous": 3, "reason": "alarms at night"}
    assert run_json("rollback", NAME)["version"] == resolve().version == 1
    assert "no earlier champion" in error_of("rollback")
    statuses = [version["status"] for version in registry()["versions"]]
    assert statuses == ["champion", "rolled back", "rolled back"]

    held = promote(champions[2], "--pipeline")
    assert (held["outcome"], held["champion"], resolve().version) == ("held back", 1, 1)
    assert promote(champions[2])["version"] == resolve().version == 3
    assert run_json("rollback")["version"] == 1
    assert deeds()[3:] == [
        ("rolled back", 2),
        ("rolled back", 1),
        ("promoted", 3),
        deeds()[4],
    ]


def test_a_rollback_never_lands_on_a_version_that_is_damaged_or_deleted(champions):
    damage(f"models:/{NAME}/2")
    assert run_json("rollback")["version"] == 1
    promote(champions[2])
    store().client.delete_model_version(NAME, "1")
    assert "no earlier champion that loads" in error_of("rollback")
    assert resolve().version == 3
