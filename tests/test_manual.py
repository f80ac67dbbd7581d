"""The commands and the example that the manual shows, at tiny budgets."""

import re
import shlex
import signal
from contextlib import contextmanager

import pytest
import yaml

import eegops
from eegops.datasets.sources.scalp_simulator import write_scalp_recording
from eegops.settings import Settings
from eegops.workflows.serve import free_port, running_service, stop_process_tree
from tests.browser import chromium  # noqa: F401
from tests.bundles import short_task
from tests.processes import CHECKOUT, EEGOPS, call, call_json, start
from tests.serving.services import client_of, eventually, request
from tests.test_pipelines import LENIENT

PAGES = [CHECKOUT / "README.md", CHECKOUT / "CONTRIBUTING.md", *sorted(CHECKOUT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (CHECKOUT / page).read_text(), re.DOTALL)


def commands(page):
    lines = [line for block in blocks(page, "sh") for line in block.splitlines()]
    return [words for line in lines if (words := shlex.split(line, comments=True))]


def anchors(page):
    """Its headings, as GitHub names them in an address."""
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_the_readme_lists_the_page(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"
    assert page == PAGES[0] or f"({page.relative_to(CHECKOUT)})" in PAGES[0].read_text()


def test_the_readmes_figures_are_those_of_the_pages_that_measure_them():
    def cells(page, row):
        line = re.search(rf"^\| {re.escape(row)}.*", (CHECKOUT / page).read_text(), re.MULTILINE)
        return [re.findall(r"\d[\d.]*", cell) for cell in line[0].split("|")[2:-1]]

    for headline, rows in {
        "seizures found in new people": ["seizures found, mean", "false alarms a day, in all"],
        "with its ranked near misses": ["seizures among events and candidates", "other items"],
        "false alarms a day at a new": ["false alarms a day, seizure-free sites"],
    }.items():
        measured = [[cell[0] for cell in cells("docs/detector.md", row)] for row in rows]
        assert cells("README.md", headline) == list(map(list, zip(*measured, strict=True)))[::-1]
    accuracy = float(cells("docs/results.md", "[`ictalnet`]")[0][0])
    assert f"accuracy of {accuracy:.1%}" in PAGES[0].read_text()


def test_every_setting_is_documented():
    def keys(values, prefix=""):
        for key, value in values.items():
            nested = value and isinstance(value, dict)
            yield from keys(value, f"{prefix}{key}.") if nested else [prefix + key]

    page = (CHECKOUT / "docs/settings.md").read_text()
    assert [key for key in keys(Settings().model_dump()) if f"`{key}`" not in page] == []


def tiny_params(path, **values):
    budget = {"train": {"trials": 1, "steps": 200}, "gate": LENIENT}
    path.write_text(yaml.safe_dump(yaml.safe_load(path.read_text()) | budget | values))


@contextmanager
def listening(words, ready, **options):
    process = start(*words, "--port", port := free_port(), stdout=None, stderr=None, **options)
    try:
        with client_of(url := f"http://127.0.0.1:{port}") as client:
            eventually(lambda: client.get(ready).is_success)
            yield url, client
    finally:
        process.send_signal(signal.SIGINT)
        stop_process_tree(process)


@pytest.mark.slow
def test_the_readmes_everyday_commands(home, monkeypatch, chromium):  # noqa: F811
    monkeypatch.setenv("BENTOML_HOME", str(home / "bentoml"))
    call(*EEGOPS, "init", home)
    data = {"simulated": {"recordings_per_class": 6}}
    tiny_params(home / "params.yaml", dataset="simulated", data=data, families=["ictalnet"])
    # `make` is how these tests were started.
    shown = [words for words in commands("README.md") if words[0] not in ("make", "source")]
    detect, repro, train, ui, serve = shown
    write_scalp_recording(home / "night.edf", 400, [eegops.Event(200, 50)], patient=2)
    call(*detect)
    assert (home / "night_events.png").is_file()
    call(*repro)
    call(*train)
    with listening(serve, "/readyz", cwd=CHECKOUT) as (_, client):
        assert client.post("/predict", json=request()).json()["model"]["version"] == 1
    with listening(ui, "/health", env={"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}) as (url, _):
        tab = chromium.new_page()
        tab.goto(f"{url}/#/experiments/1/runs")
        tab.get_by_text("ensemble on simulated AB-CD-E (simulated EEG)").first.wait_for()


@pytest.mark.slow
def test_the_example_family_is_tuned_promoted_and_served(mlflow_home, tmp_path):
    (source, _), (project,) = (blocks("docs/extending.md", kind) for kind in ("python", "toml"))
    assert len(source.splitlines()) <= 30
    (tmp_path / "small_cnn.py").write_text(source)
    (tmp_path / "pyproject.toml").write_text(project)
    pip = EEGOPS[0], "-m", "uv", "pip", "install", "--no-deps", "--python", EEGOPS[0]
    call(*pip, "--target", mlflow_home / "site", tmp_path)
    short_task(mlflow_home / "short")
    train = "train", "--model", "small-cnn", "--dataset", "./short", "--trials", 2
    budget, env = ("--set", "train.steps=300"), {"PYTHONPATH": str(mlflow_home / "site")}
    call(*EEGOPS, *train, *budget, env=env)
    assert call_json(*EEGOPS, "promote")["promoted"]
    with running_service() as url, client_of(url) as client:
        assert client.post("/predict", json=request(seizure=True)).json()["label"] == "seizure"
