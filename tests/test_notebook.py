"""The example notebook, run in a Jupyter kernel."""

import base64
import re
import shutil

import nbformat
import pytest
from nbclient import NotebookClient

from eegops.recordings.spans import spans_overlap
from examples.practice_recordings import ARTEFACT_S, SEIZURE_S
from tests.processes import CHECKOUT, PATH

NOTEBOOK = CHECKOUT / "examples/from_mne.ipynb"


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def spans(text):
    return [(float(a), float(b)) for a, b in re.findall(r"^([\d.]+) to ([\d.]+) s", text, re.M)]


def test_it_is_stored_without_outputs():
    cells = code_cells(nbformat.read(NOTEBOOK, as_version=4))
    assert {(len(cell.outputs), cell.execution_count) for cell in cells} == {(0, None)}


@pytest.mark.slow
def test_it_finds_and_draws_what_its_text_says(home, monkeypatch):
    shutil.copy(NOTEBOOK.with_name("practice_recordings.py"), home)
    monkeypatch.setenv("PATH", PATH)
    monkeypatch.delenv("MPLBACKEND", raising=False)
    # Neither the user's kernels nor their MNE settings take part.
    for name in ("JUPYTER_DATA_DIR", "IPYTHONDIR", "_MNE_FAKE_HOME_DIR"):
        monkeypatch.setenv(name, str(home))
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    NotebookClient(notebook, timeout=600, startup_timeout=600).execute(cwd=home)

    outputs = [cell.outputs for cell in code_cells(notebook)]
    printed = ["".join(out.text for out in own if out.get("name") == "stdout") for own in outputs]
    usual, lowered = filter(spans, printed)
    seizure, artefact = spans(usual)
    assert SEIZURE_S[0] < seizure[0] < SEIZURE_S[1]
    assert spans_overlap(artefact, ARTEFACT_S)
    first, second = map(float, re.findall(r" s, ([\d.]+):", usual))
    assert first < second
    assert usual.endswith("Warnings: []\n")
    assert spans(lowered)[0][0] < seizure[0]
    pictures = [out.data["image/png"] for own in outputs for out in own if "data" in out]
    assert [base64.b64decode(picture)[:4] for picture in pictures] == [b"\x89PNG"] * 2
