"""Which stages each setting makes stale, as DVC reads our pipelines and those of `eegops init`."""

import shutil
from functools import reduce
from operator import getitem
from pathlib import Path

import pytest
import yaml
from pydantic import BaseModel

from eegops.settings import Settings
from eegops.workflows.init import TEMPLATES, create_workspace
from tests.processes import CHECKOUT

pytestmark = pytest.mark.slow

# Those that read the setting. The stages after them rerun if these give another output.
READERS = {
    "dataset": {"fetch", "train"},
    "data": {"fetch", "train", "reproduce"},
    "data_folder": {"fetch", "validate", "windows", "train", "reproduce"},
    "task": {"windows", "train"},
    "split": {"windows", "train", "reproduce"},
    "prepare": {"windows", "train", "reproduce"},
    "models": {"windows", "train"},
    "seed": {"train", "reproduce"},
    "train": {"train", "reproduce"},
    "families": {"windows", "ensemble"},
    "ensemble": {"ensemble"},
    "gate": {"promote"},
    "papers": set(),  # part of the command
}


@pytest.fixture(params=["checkout", "init"], scope="module")
def repo(request, tmp_path_factory):
    from dvc.repo import Repo

    home = tmp_path_factory.mktemp("workspace")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("DVC_SITE_CACHE_DIR", str(home / "site"))
        create_workspace(home)
        for name in TEMPLATES if request.param == "checkout" else ():
            shutil.copyfile(CHECKOUT / name, home / name)
        with Repo(str(home)) as opened:
            yield opened


def leaves(section, path=()):
    for name, field in section.model_fields.items():
        if isinstance(field.default, BaseModel):
            yield from leaves(field.annotation, (*path, name))
        else:
            yield (*path, name)


def stale(stages, values, path):
    """The stages that watch the value at `path`. DVC fails on a watched key that is missing."""
    found = set()
    for stage in stages:
        for key in (tuple(key.split(".")) for dep in stage.params for key in dep.params):
            reduce(getitem, key, values)
            found |= {stage.name} if path[: len(key)] == key else set()
    return found


@pytest.mark.parametrize("folder", [name[:-8] for name in TEMPLATES if name.endswith("dvc.yaml")])
def test_every_setting_reruns_just_its_readers(repo, folder):
    home = Path(repo.root_dir)
    stages = [s for s in repo.index.stages if s.path == str(home / folder / "dvc.yaml")]
    names = {stage.name for stage in stages}
    values = yaml.safe_load((home / folder / "params.yaml").read_text())
    assert names
    for path in leaves(Settings):
        expected = {name for name in names if name.partition("@")[0] in READERS[path[0]]}
        if path == ("models",):
            family = "scalpnet" if "pretrained" in folder else "ictalnet"
            path = ("models", family, "dropout")
            expected -= {n for n in names if n.startswith("train@") and n != f"train@{family}"}
        assert stale(stages, values, path) == expected, path
