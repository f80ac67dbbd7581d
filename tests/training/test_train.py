import shutil

import mlflow
import numpy as np
import pytest

import eegops
from eegops.datasets.catalogue import open_dataset
from eegops.datasets.splits import group_hash, stored_split
from eegops.datasets.task import make_task
from eegops.settings import load_settings
from eegops.tracking.store import open_store
from tests.bundles import short_task
from tests.commands import run as run_command
from tests.commands import run_json
from tests.tiny import SHORT, flags

BUDGET = SHORT | {"train.steps": 60, "models.p1dcnn.variant": "M5"}


def train(trials, dataset="simulated", **options):
    return eegops.train("p1dcnn", dataset, trials=trials, settings=BUDGET, **options)


def children(client, experiment):
    return client.search_runs([experiment], "tags.`eegops.kind` = 'trial'")


def test_a_run_is_logged_whole_and_a_longer_search_resumes_it(mlflow_home):
    run, store = train(2), open_store(load_settings().workspace)
    client = store.client
    logged = client.get_run(run.run_id)
    assert logged.info.run_name == "p1dcnn on simulated AB-CD-E (simulated EEG), seed 0"
    assert logged.inputs.dataset_inputs[0].dataset.digest == logged.data.tags["data_sha256"][:32]
    for name in ("accuracy", "sensitivity", "specificity", "precision", "f1", "g_mean", "auroc"):
        low, value, high = (logged.data.metrics[f"test_{name}{s}"] for s in ("_low", "", "_high"))
        assert low <= value == run.metrics[name] <= high
    assert len(client.get_metric_history(run.run_id, "val_loss")) == 10
    plots = {file.path[6:-4] for file in client.list_artifacts(run.run_id, "plots")}
    assert plots >= {"confusion_matrix", "roc", "learning_curves", "optuna_history"}
    assert "optuna_importances" not in plots
    assert run.url.startswith(f"http://127.0.0.1:5000/#/experiments/1/runs/{run.run_id}?")
    trials = children(client, logged.info.experiment_id)
    assert {trial.data.tags["mlflow.parentRunId"] for trial in trials} == {run.run_id}
    assert trials[-1].data.params["learning_rate"] == "0.003"

    command = "train", "--model", "p1dcnn", "--dataset", "simulated", "--trials", 3
    printed = run_command(*command, *flags(BUDGET)).stdout
    assert f"\nIn MLflow ('eegops ui'): {run.url.partition(run.run_id)[0]}" in printed
    assert len(children(client, logged.info.experiment_id)) == 3

    signal = open_dataset("simulated", load_settings(SHORT)).entries[0].open().read()[0]
    np.savetxt("x.txt", signal)
    (prediction,) = run_json("predict", "x.txt", "--model", run.model_uri)
    mlflow.set_tracking_uri(store.uri)
    try:
        table = mlflow.pyfunc.load_model(run.model_uri).predict(signal[None])
    finally:
        mlflow.set_tracking_uri(None)
    assert table.iloc[0].to_dict() == pytest.approx(prediction["probabilities"])


def test_the_seed_decides_the_model_and_the_test_groups_do_not(mlflow_home):
    def weights(**options):
        shutil.rmtree(mlflow_home / ".eegops" / "cache" / "trials", ignore_errors=True)
        (mlflow_home / "optuna.db").unlink(missing_ok=True)
        manifest = eegops.load(train(2, mlflow_home / "short", **options).model_uri).manifest
        return manifest.model, manifest.provenance

    task = short_task(mlflow_home / "short")
    settings = load_settings()
    held_out = stored_split(task, settings.split, settings.workspace).test
    first, provenance = weights()
    assert not {*map(group_hash, held_out)} & {*provenance.trained_groups, *provenance.tuned_groups}
    for entry in task.entries_of(held_out):
        np.save(entry.path, 3 * np.load(entry.path)[::-1])
    assert weights()[0] == first
    assert weights(seed=1)[0] != first


def test_cross_validation_tests_every_group_once(mlflow_home):
    command = "evaluate", "--model", "p1dcnn", "--dataset", "simulated", "--folds", 2
    result = run_json(*command, "--trials", 2, *flags(BUDGET))
    groups = {e.group for e in make_task(open_dataset("simulated", load_settings(SHORT))).entries}
    assert sorted(g for fold in result["folds"] for g in fold["test_groups"]) == sorted(groups)
    assert not any(set(fold["train_groups"]) & set(fold["test_groups"]) for fold in result["folds"])
    assert not result["leaky"]
    assert not (mlflow_home / "optuna.db").exists()


def test_with_shuffled_labels_only_the_leaky_protocol_scores(mlflow_home):
    """Each recording has a rhythm of its own, which says nothing about its label."""
    rng, rows = np.random.default_rng(0), ["file,patient,label,rate_hz"]
    (folder := mlflow_home / "shuffled").mkdir()
    for number, label in enumerate(rng.permutation(["background", "seizure"] * 30)):
        rhythms = np.sin(2 * np.pi * rng.uniform(1, 80, (3, 1)) * np.arange(10240) / 200)
        np.save(folder / f"{number}.npy", 30 * rhythms.sum(axis=0) + rng.normal(0, 5, 10240))
        rows.append(f"{number}.npy,p{number},{label},200")
    (folder / "manifest.csv").write_text("\n".join(rows))
    grouped, leaky = (
        eegops.evaluate("transform-cnn", folder, protocol=p, settings={"train.steps": 250})
        for p in ("grouped", "paper")
    )
    assert grouped.intervals["accuracy"][0] < 0.5 < grouped.intervals["accuracy"][1]
    assert leaky.metrics["accuracy"] > 0.95
    assert (grouped.leaky, leaky.leaky) == (False, True)


@pytest.mark.parametrize(("name", "shape"), [("p1dcnn", (1, 512)), ("topomap-ensemble", (16, 16))])
def test_equal_weights_give_equal_keras_files(home, name, shape):
    from eegops.models.families import get_family
    from eegops.training.export import save_weights

    family = get_family(name)
    first, second = (family.network(family.Params(), shape, 2) for _ in range(2))
    second.set_weights(first.get_weights())
    paths = home / "a.weights.h5", home / "b.weights.h5"
    names = [layer.name for layer in first.layers]
    for network, path in zip((first, second), paths, strict=True):
        save_weights(network, path)
    assert [layer.name for layer in first.layers] == names
    assert paths[0].read_bytes() == paths[1].read_bytes()


def test_equal_weights_give_equal_bytes_whatever_was_built_before():
    import keras
    from onnxruntime import InferenceSession

    from eegops.training.onnx_export import served_outputs, to_onnx

    layers = keras.layers

    def network(summing=layers.Flatten):
        parts = [layers.Conv1D(3, 2), layers.BatchNormalization(), summing(), layers.Dense(2)]
        return keras.Sequential([keras.Input((6, 2)), *parts])

    first, second = network(), network()
    second.set_weights(first.get_weights())
    assert to_onnx(first, "the first of two") == to_onnx(second, "the second of two")

    # The body of a loop is renamed too, and reads names from around it.
    looped = network(lambda: layers.SimpleRNN(4))
    batch = np.random.default_rng(0).normal(size=(3, 6, 2)).astype("f")
    (probabilities,) = InferenceSession(to_onnx(looped, "a loop")).run(None, {"input": batch})
    np.testing.assert_allclose(probabilities, served_outputs(looped(batch))[0], atol=1e-5)
