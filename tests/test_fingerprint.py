"""Cached results belong to the code that made them."""

import shutil
from pathlib import Path

import pytest

import eegops
from eegops import fingerprint as module
from eegops.datasets.validation import checks
from eegops.datasets.validation.checks import check_windows
from eegops.datasets.validation.expectations import check_rules
from eegops.fingerprint import fingerprint, libraries_hash
from eegops.settings import load_settings
from tests.bundles import short_task
from tests.processes import EEGOPS, call
from tests.tiny import flags


def test_a_users_family_rests_on_every_installed_library(home, monkeypatch):
    monkeypatch.syspath_prepend(home)
    (home / "lab_library-1.0.dist-info").mkdir()
    hashes = []
    for version in ("1.0", "1.0", "1.1"):
        metadata = f"Name: lab_library\nVersion: {version}\n"
        (home / "lab_library-1.0.dist-info/METADATA").write_text(metadata)
        hashes.append(libraries_hash.__wrapped__())
    assert hashes[0] == hashes[1] != hashes[2]


def test_another_great_expectations_judges_the_windows_again(monkeypatch):
    def problems():
        fingerprint.cache_clear()
        window = {"side": "train", "windows": 9, "samples": 512, "channels": 1, "finite": True}
        rows = [window | {"recording": name, "group": name, "label": name} for name in "ab"]
        return check_windows("set", rows, 512, ("a", "b"), load_settings().workspace).problems

    def upgraded(top):
        return "99.0" if top == "great-expectations" else version(top)

    assert problems() == ()
    version, judged = module._version, []
    with monkeypatch.context() as patch:
        patch.setattr(
            checks, "check_rules", lambda *given: judged.append(given) or check_rules(*given)
        )
        assert (problems(), len(judged)) == ((), 0)
        patch.setattr(module, "_version", upgraded)
        assert (problems(), len(judged)) == ((), 1)
    fingerprint.cache_clear()


@pytest.mark.slow
def test_edited_code_reuses_neither_windows_nor_weights(mlflow_home, tmp_path):
    def edit(file, old, new):
        text = (tmp_path / "eegops" / file).read_text()
        assert old in text
        (tmp_path / "eegops" / file).write_text(text.replace(old, new))

    def signals():
        return len(list(mlflow_home.glob(".eegops/cache/windows/signal-*")))

    shutil.copytree(Path(eegops.__file__).parent, tmp_path / "eegops")
    short_task(mlflow_home / "short")
    budget = flags({"train.steps": 10, "train.trials": 1, "models.feature-ann.features": "paper"})
    train = *EEGOPS, "train", "--model", "feature-ann", "--dataset", "./short", *budget
    env = {"PYTHONPATH": str(tmp_path)}
    call(*train, env=env)
    with (tmp_path / "eegops/training/fit.py").open("a") as source:
        source.write("from eegops.errors import EegopsError\n")
        source.write("def fit(*_, **__): raise EegopsError('Edited.')\n")
    assert "Edited." in call(*train, env=env, exit_code=2)
    assert signals() == 1
    edit("dsp/preparation.py", "return prepared\n", "return 1000 * prepared\n")
    call(*train, env=env, exit_code=2)
    assert signals() == 2
    assert len(list(mlflow_home.glob(".eegops/cache/windows/features-*"))) == 2
