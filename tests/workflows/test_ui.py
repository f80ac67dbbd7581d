"""`eegops ui`, in a browser."""

import os
import tomllib

import pytest

from tests.browser import chromium  # noqa: F401
from tests.bundles import make_bundle, scalp_task, short_task
from tests.gate.gate_steps import logged
from tests.processes import CHECKOUT, EEGOPS
from tests.test_manual import listening


@pytest.fixture
def declared_app(tmp_path, monkeypatch):
    """The entry point of pyproject.toml, which an editable install gains only when it is redone."""
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["project"]
    ((name, target),) = project["entry-points"]["mlflow.app"].items()
    (info := tmp_path / "declared-0.dist-info").mkdir()
    (info / "METADATA").write_text("Name: declared\nVersion: 0\n")
    (info / "entry_points.txt").write_text(f"[mlflow.app]\n{name} = {target}\n")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)


@pytest.mark.slow
def test_the_front_page_is_the_last_experiments_scores(mlflow_home, declared_app, chromium):  # noqa: F811
    from playwright.sync_api import expect

    logged(make_bundle(mlflow_home / "first", short_task(mlflow_home / "short")))
    logged(make_bundle(mlflow_home / "last", scalp_task(mlflow_home / "scalp")))
    with listening([*EEGOPS, "ui"], "/health") as (url, _):
        tab = chromium.new_page(viewport={"width": 1400, "height": 850})
        tab.goto(url)
        expect(tab.get_by_text("Held-out share found")).to_be_in_viewport()
        expect(tab.get_by_role("gridcell", name="1", exact=True).first).to_be_in_viewport()
        expect(tab.get_by_role("link", name="Model registry")).to_be_visible()
        tab.get_by_text("logistic on scalp").click()
        expect(tab.get_by_text("simulated EEG): found 100% of seizures")).to_be_in_viewport()
        # Only the menu for training has this link.
        expect(tab.get_by_role("link", name="Model registry")).to_be_visible()
