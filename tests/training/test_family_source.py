"""Training a user's family, and building its model again."""

import json
import shutil

import nbformat
import pytest
from nbclient import NotebookClient

import eegops
from eegops.api.training import ensemble
from eegops.fingerprint import package_hash
from tests.commands import error_of, run_json
from tests.own_families import FILES, TINY, edit, logged, weights, write_family
from tests.processes import PATH
from tests.tiny import flags

DATA = "--dataset", "simulated", *flags(TINY)


def forget_studies(home):
    (home / "optuna.db").unlink()
    shutil.rmtree(home / ".eegops/cache/trials")


def test_the_command_rebuilds_the_model_until_the_source_changes(mlflow_home):
    write_family(mlflow_home)
    train = "train", "--model", "net.py:Net", *DATA, "--set", "models.lab-net.stride=64"
    first = run_json(*train, "--trials", 1)
    tags, command, texts = logged(first["run_id"])
    assert texts == {f"lab-net/{name}": text for name, text in FILES.items()}
    forget_studies(mlflow_home)
    assert weights(run_json(*command)["model_uri"]) == weights(first["model_uri"])

    # The weights keep their shapes, so a stale study, program or graph would go unnoticed.
    edit(mlflow_home / "blocks.py", "1.0", "0.5")
    assert "has changed since" in error_of(*command)
    edited = run_json(*train, "--trials", 1)
    assert weights(edited["model_uri"]) != weights(first["model_uri"])
    assert (
        len({tags["code_sha256"], logged(edited["run_id"])[0]["code_sha256"], package_hash()}) == 3
    )


@pytest.mark.slow
def test_it_resumes_is_fine_tuned_and_joins_ensembles(mlflow_home, reported):
    reference = write_family(mlflow_home)
    # The default need not be among the choices.
    edit(mlflow_home / "net.py", '"lab-net"', '"lab-net"\n    space = {"stride": (16, 64)}')
    eegops.train(reference, "simulated", trials=1, settings=TINY)
    reported()
    run = eegops.train(reference, "simulated", trials=2, settings=TINY)
    assert [line[:15] for line in reported().splitlines() if " trial " in line] == [
        "lab-net trial 1"
    ]

    settings = TINY | {"families": [reference, "p1dcnn"], "models.lab-net.stride": 64}
    found = eegops.evaluate("ensemble", "simulated", folds=2, settings=settings)
    _, command, texts = logged(found.run_id)
    assert "lab-net/net.py" in texts
    assert run_json(*command)["families"] == found.families
    joined = ensemble(run.run_id)
    assert (joined.model, {one["model"] for one in joined.members}) == ("ensemble", {"lab-net"})

    edit(mlflow_home / "sizes.py", "= 3", "= 4")
    tune = {"dataset": "simulated", "start_from": run.run_id, "trials": 1, "settings": TINY}
    assert logged(eegops.train(**tune).run_id)[2] == logged(run.run_id)[2]
    with pytest.raises(eegops.EegopsError, match="do not fit the network"):
        eegops.train(reference, **tune)
    shutil.rmtree(mlflow_home / ".eegops/families")
    with pytest.raises(eegops.EegopsError, match="whose code this workspace does not have"):
        eegops.train(**tune)


CELLS = [
    f"import json, eegops, keras, numpy as np\nimport sizes\nGAIN, runs = 1.0, []\nTINY = {TINY}",
    """class Power(keras.layers.Layer):
    def __init__(self):
        super().__init__()

    def call(self, inputs):
        return keras.ops.abs(inputs) * np.sqrt(GAIN)
""",
    "class Sizes(eegops.TrainingParams):\n    stride: int = 32",
    """def pool(params):
    return keras.layers.AveragePooling1D(params.stride, data_format="channels_first")
""",
    NET := """class Net(eegops.Family):
    name = "cell-net"
    Params = Sizes

    def network(self, params, shape, classes):
        head = [keras.layers.Dense(n) for n in (sizes.units(), classes)]
        body = [Power(), pool(params), keras.layers.Flatten()]
        return keras.Sequential([keras.Input(shape), *body, *head])
""",
    "runs.append(eegops.train(Net, 'simulated', trials=1, settings=TINY, jobs=2))",
    NET.replace("Power(), ", "Power(), Power(), "),
    "GAIN = 4.0",
    TRAIN := "runs.append(eegops.train(Net, 'simulated', trials=1, settings=TINY))",
    "GAIN = 9.0",
    TRAIN,
    "print(json.dumps([run.run_id for run in runs]))",
]


@pytest.mark.slow
def test_a_class_in_a_notebook_trains_on_workers_and_is_rebuilt(mlflow_home, monkeypatch):
    (mlflow_home / "sizes.py").write_text(FILES["sizes.py"])
    monkeypatch.setenv("PATH", PATH)
    for name in ("JUPYTER_DATA_DIR", "IPYTHONDIR"):
        monkeypatch.setenv(name, str(mlflow_home))
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, CELLS)))
    NotebookClient(notebook, timeout=900, startup_timeout=600).execute(cwd=mlflow_home)
    runs = json.loads(notebook.cells[-1].outputs[0].text)
    assert len({weights(run) for run in runs}) == 3
    assert len({logged(run)[0]["code_sha256"] for run in runs}) == 3

    forget_studies(mlflow_home)
    (mlflow_home / "sizes.py").unlink()
    for run in runs[0], runs[2]:
        tags, command, _ = logged(run)
        rebuilt = run_json(*command)["run_id"]
        assert weights(rebuilt) == weights(run)
        assert logged(rebuilt)[0]["code_sha256"] == tags["code_sha256"]


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (eegops.train, {"model": 3}, "`model` takes text or a subclass"),
        (eegops.train, {"model": ["p1dcnn"]}, "`model` takes text or a subclass"),
        (eegops.train, {"model": "p1dcnn", "task": 3}, "`task` takes text"),
        (eegops.train, {"model": "p1dcnn", "trials": 0}, "train.trials"),
        (eegops.train, {"model": "p1dcnn", "jobs": "two"}, "`jobs` takes"),
        (ensemble, {"name": ["a", "b"]}, "`name` takes text"),
        (ensemble, {"name": "a", "dataset": "bonn"}, "already names the data"),
        (ensemble, {"settings": {"ensemble.rule": "max"}}, "ensemble.rule"),
        (ensemble, {}, "There is no run to join"),
    ],
)
def test_a_bad_argument_is_refused(function, arguments, message):
    with pytest.raises(eegops.EegopsError, match=message):
        function(**arguments)
