"""A registered name, or the start of a run's id, wherever a model or a run is named."""

import shutil
from itertools import count
from types import SimpleNamespace

import pytest

import eegops
from eegops.tracking.references import resolve
from serving.champion import ChampionWatcher
from tests.bundles import make_bundle, short_task
from tests.commands import error_of, run, run_json
from tests.gate.gate_steps import NAME, logged, promote

FORCE = "--force", "--reason", "a test"


@pytest.fixture
def bundles(mlflow_home):
    """A model that is right, and one that never says 'seizure'."""
    task = short_task(mlflow_home / "short")
    return [make_bundle(mlflow_home / f"m{uv}", task, threshold_uv=uv) for uv in (50, 500)]


def test_every_form_of_a_reference_gives_the_model_that_it_names(bundles, home):
    (good, deaf), (good_id, deaf_id) = bundles, map(logged, bundles)
    assert f"eegops promote {NAME}" in error_of("card", NAME)
    assert run_json("promote", NAME)["run_id"] == good_id
    assert run_json("promote", deaf_id[:8], exit_code=1)["run_id"] == deaf_id
    named = {NAME: good, f"{NAME}@champion": good, f"{NAME}/1": good, good_id[:6].upper(): good}
    named |= {f"{NAME}/latest": deaf, deaf_id[:8]: deaf, f"runs:/{deaf_id[:8]}": deaf}
    for text, bundle in named.items():
        assert eegops.load(text).manifest == bundle.manifest, text
    assert eegops.promote(f"{NAME}/1").outcome == "unchanged"
    assert run_json("export", deaf_id[:8], "copy")["digest"] == deaf.manifest.digest
    assert [model["name"] for model in run_json("registry", deaf_id[:8])] == [NAME]
    assert [row["run_id"] for row in run_json("compare", deaf_id[:8])] == [good_id, deaf_id]
    assert f"\n{good_id[:8]}  1 " in run("compare", NAME).stdout

    assert f"Did you mean '{NAME}'?" in error_of("promote", "short-label")
    assert "four characters or more" in error_of("promote", good_id[:3])
    assert f"There is no model {NAME}/7." in error_of("promote", f"{NAME}/7")
    assert "Leave out --dataset" in error_of("compare", NAME, "--dataset", "./short")

    shutil.copytree(deaf.folder, home / NAME)
    assert resolve(NAME).bundle.manifest == deaf.manifest


def test_a_start_that_two_runs_share_is_refused(bundles, monkeypatch):
    numbers = count(1)
    ids = SimpleNamespace(uuid4=lambda: SimpleNamespace(hex=f"abcd{next(numbers):028}"))
    monkeypatch.setattr("mlflow.store.tracking.sqlalchemy_store.uuid", ids)
    first, second = map(logged, bundles)
    message = error_of("card", "abcd")
    assert "Several runs" in message
    assert first in message
    assert second in message


def test_a_service_that_was_given_a_name_follows_its_champion(bundles):
    promote(bundles[0])
    champion = ChampionWatcher(NAME, poll_s=60)
    champion.refresh()
    second = promote(bundles[1], *FORCE)
    champion.refresh()
    assert champion.require().identity.version == 2
    assert run_json("rollback", second["run_id"][:8])["version"] == 1
