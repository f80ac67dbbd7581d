"""`eegops ui`, in a browser."""

import re

import pytest

from tests.browser import chromium  # noqa: F401
from tests.bundles import make_bundle, scalp_task, short_task
from tests.gate.gate_steps import logged
from tests.processes import EEGOPS
from tests.serving.services import eventually
from tests.test_manual import listening

# MLflow opens its assistant's panel on a browser's first visit only.
VISITED_BEFORE = "localStorage['mlflow.assistant.fab.autoOpenedOnFirstLoad_v1'] = 'true'"


@pytest.mark.slow
def test_the_printed_address_shows_the_last_experiments_scores(mlflow_home, chromium, capfd):  # noqa: F811
    from playwright.sync_api import expect

    logged(make_bundle(mlflow_home / "first", short_task(mlflow_home / "short")))
    logged(make_bundle(mlflow_home / "last", scalp_task(mlflow_home / "scalp")))
    with listening([*EEGOPS, "ui"], "/health") as (url, client):
        address = eventually(lambda: re.search(r"Open (http\S+)\n", capfd.readouterr().err))[1]
        assert address.startswith(f"{url}/#/")
        assert client.get("/", headers={"Host": "elsewhere.test"}).status_code == 403

        tab = chromium.new_page(viewport={"width": 1400, "height": 850})
        tab.add_init_script(VISITED_BEFORE)
        tab.goto(address)
        expect(tab.get_by_text("Held-out share found")).to_be_in_viewport()
        expect(tab.get_by_role("gridcell", name="1", exact=True).first).to_be_in_viewport()
        # Only the menu for training has this link.
        expect(tab.get_by_role("link", name="Model registry")).to_be_visible()
        tab.get_by_text("logistic on scalp").click()
        expect(tab.get_by_text("simulated EEG): found 100% of seizures")).to_be_in_viewport()
        tab.get_by_role("button", name="Model training").click()
        expect(tab.get_by_role("link", name="Model registry")).to_be_visible()
