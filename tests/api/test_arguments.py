import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pytest

import eegops
from eegops.api.arguments import Location, checked, dataset_reference
from eegops.api.datasets import dataset
from eegops.api.inference import detect, load, read
from eegops.errors import EegopsError
from tests.api.raws import make_raw, seizure_raws

NOTES = {"data.notes": {"T1": "seizure"}}
train, evaluate, promote = map(checked, (eegops.train, eegops.evaluate, eegops.promote))


@checked
def echo(
    dataset: Location | Sequence[Location] | None = None,
    *,
    trials: int | None = None,
    settings: Mapping[str, object] | None = None,
):
    return dataset, trials, settings


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: read(np.zeros((2, 99))), "`path` takes a path or an MNE Raw.*type ndarray"),
        (lambda: read(None), "`path` takes"),
        (lambda: read("a.edf", "fast"), "`rate_hz` takes a number, not 'fast'"),
        (lambda: read(), "missing a required argument: 'path'"),
        (lambda: load(3), "`reference` takes text or a path, not 3"),
        (lambda: train("ictalnet", dataset=5), "`dataset` takes .*, not 5"),
        (lambda: train("ictalnet", [make_raw()]), "`dataset` takes .*eegops.dataset"),
        (lambda: train("ictalnet", settings=["seed=1"]), "`settings` takes a dict"),
        (lambda: train("ictalnet", settings={1: 2}), "`settings` takes a dict with text as keys"),
        (lambda: train("ictalnet", trials="few"), "`trials` takes a whole number, not 'few'"),
        (lambda: train("ictalnet", seed=1.5), "`seed` takes a whole number"),
        (lambda: train("ictalnet", trails=3), "Did you mean 'trials'"),
        (lambda: evaluate("ictalnet", task=1), "`task` takes text"),
        (lambda: evaluate("ictalnet", folds=np.nan), "`folds` takes a whole number"),
        (lambda: promote(7), "`run_id` takes text"),
        (lambda: detect(np.zeros(999), 256), "`model` takes text or a path or Detector, not 256"),
        (lambda: detect("a.edf", channels="Cz"), "`channels` takes a list"),
        (lambda: detect("a.edf", channels={"Cz", "Pz"}), "`channels` takes a list"),
        (lambda: detect("a.edf", channels=[]), "one name or more"),
        (lambda: detect(None), "`signal` takes EEG"),
        (lambda: detect("x" * 5000), "name too long"),
        (lambda: detect({"a": "x.edf", "b": "x.edf"}), "both 'a' and 'b'"),
        (lambda: detect({}), "`signal` is empty"),
        (lambda: detect(object(), rate_hz=256), "something other than numbers"),
    ],
)
def test_a_bad_argument_is_named(call, message):
    with pytest.raises(EegopsError, match=message):
        call()


@pytest.mark.parametrize("three", [3, 3.0, np.int64(3), np.float32(3), np.array(3)])
def test_any_kind_of_whole_number_will_do(three):
    _, trials, _ = echo(trials=three)
    assert (trials, type(trials)) == (3, int)


def test_any_iterable_of_paths_will_do():
    for paths in (map(Path, "ab"), np.array(["a", "b"]), ("a", Path("b")), {"a": 0, "b": 0}.keys()):
        assert dataset_reference(echo(paths)[0]) == ("a", "b")


def test_a_data_sets_settings_go_with_it_or_their_loss_is_told(reported):
    made = dataset(seizure_raws(1, "T1"), groups="p", settings=NOTES)
    for given in (made, [made]):
        taken, _, settings = echo(given, settings={"seed": 1})
        assert settings == {"seed": 1} | NOTES
        dataset_reference(taken)
    assert echo(made, settings=NOTES)[2] == NOTES
    assert "settings" not in reported()

    assert dataset([made, dataset(seizure_raws(2), groups="q")]).settings == NOTES
    assert "apply to the others too: data.notes" in reported()
    for lose in (os.fspath, dataset_reference):
        lose(made)
        assert "without the settings that it was made with: data.notes" in reported()
    for other in ({"data.notes": {}}, {"data": {"patients": ["p"]}}, {"data.notes.T1": "end"}):
        with pytest.raises(EegopsError, match=r"was made with data\.notes"):
            echo(made, settings=other)
