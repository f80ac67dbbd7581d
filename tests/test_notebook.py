"""The example notebooks, run in a Jupyter kernel."""

import base64
import re
import shutil

import nbformat
import pandas as pd
import pytest
from nbclient import NotebookClient

from eegops.recordings.spans import spans_overlap
from examples.practice_recordings import ARTEFACT_S, SEIZURE_S
from tests.processes import CHECKOUT, PATH

EXAMPLES = CHECKOUT / "examples"


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def spans(text):
    return [(float(a), float(b)) for a, b in re.findall(r"^([\d.]+) to ([\d.]+) s", text, re.M)]


def printed(cell):
    return "".join(out.text for out in cell.outputs if out.get("name") == "stdout")


def pictures(cells):
    data = (out.get("data", {}) for cell in cells for out in cell.outputs)
    return [base64.b64decode(one["image/png"])[:4] for one in data if "image/png" in one]


@pytest.fixture
def execute(home, monkeypatch):
    """A function that runs a notebook, with other `parameters`, and gives its code cells."""
    for helper in EXAMPLES.glob("*.py"):
        shutil.copy(helper, home)
    monkeypatch.setenv("PATH", PATH)
    monkeypatch.delenv("MPLBACKEND", raising=False)
    # Neither the user's kernels nor their MNE settings take part.
    for name in ("JUPYTER_DATA_DIR", "IPYTHONDIR", "_MNE_FAKE_HOME_DIR"):
        monkeypatch.setenv(name, str(home))

    def run(name, parameters=""):
        notebook = nbformat.read(EXAMPLES / name, as_version=4)
        for cell in notebook.cells:
            if "parameters" in cell.metadata.get("tags", ()):
                cell.source = parameters
        NotebookClient(notebook, timeout=900, startup_timeout=600).execute(cwd=home)
        return code_cells(notebook)

    return run


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.ipynb")), ids=lambda path: path.name)
def test_it_is_stored_without_outputs(path):
    cells = code_cells(nbformat.read(path, as_version=4))
    assert {(len(cell.outputs), cell.execution_count) for cell in cells} == {(0, None)}


@pytest.mark.slow
def test_it_finds_and_draws_what_its_text_says(execute):
    cells = execute("from_mne.ipynb")
    usual, raised = filter(spans, map(printed, cells))
    seizure, artefact = spans(usual)
    assert SEIZURE_S[0] < seizure[0] < SEIZURE_S[1]
    assert spans_overlap(artefact, ARTEFACT_S)
    first, second = map(float, re.findall(r" s, ([\d.]+):", usual))
    assert first < second
    assert usual.endswith("Warnings: []\n")
    assert [spans_overlap(span, SEIZURE_S) for span in spans(raised)] == [True]
    assert pictures(cells) == [b"\x89PNG"] * 2


@pytest.mark.slow
def test_four_kinds_of_detector_are_compared(execute, mlflow_home):
    cells = execute("compare_detectors.ipynb", "PATIENTS, HOURS, FOLDS, STEPS = 6, 2.5, 2, 30")
    models = pd.read_csv(mlflow_home / "report/models.csv", index_col="model")
    assert list(models.index) == ["small-cnn", "scalpnet", "loudness", "vendor"]
    assert list(models.held_out[:2]) == ["2 folds by patient"] * 2
    assert list(models.event_sensitivity_at_24.notna()) == [True, True, True, False]
    assert (models.event_sensitivity[2:] > 0).all()
    assert models.simulated.all()
    notes = "".join(map(printed, cells))
    assert re.search("^loudness: .*unknown", notes, re.M)
    assert "restricted" not in notes
    assert pictures(cells) == [b"\x89PNG"] * 2
