"""Lock files for pipelines that have not been run yet.

A bare `dvc pull` or `dvc checkout` fails on any output that no lock file knows, so one unused
pipeline would spoil both. These locks give each output as empty, under a command that no stage
has, so `dvc repro` still runs them all.
"""

import hashlib
from collections import defaultdict
from pathlib import Path
from typing import Any

import yaml

from eegops.files import atomic_file

_NO_FILES = b"[]"


def lock_unrun_pipelines(folder: Path) -> None:
    from dvc.repo import Repo

    locks: dict[Path, dict[str, Any]] = defaultdict(dict)
    with Repo(str(folder)) as repo:
        for stage in repo.index.stages:
            outs = [_empty(repo, out.def_path) for out in stage.outs if out.use_cache]
            if outs and Path(stage.path).name == "dvc.yaml":
                locks[Path(stage.path).with_suffix(".lock")][stage.name] = {
                    "cmd": "not run yet",
                    "outs": outs,
                }
    for path, stages in locks.items():
        if not path.exists():
            with atomic_file(path) as draft:
                text = yaml.safe_dump({"schema": "2.0", "stages": stages}, sort_keys=False)
                draft.write_text(text, encoding="utf-8")


def _empty(repo: Any, path: str) -> dict[str, Any]:
    """The lock's entry for an empty file or folder, which is put in DVC's cache."""
    content, mark = (b"", "") if Path(path).suffix in (".csv", ".json") else (_NO_FILES, ".dir")
    md5 = hashlib.md5(content, usedforsecurity=False).hexdigest() + mark
    if not repo.cache.local.exists(md5):
        repo.cache.local.add_bytes(md5, content)
    return {"path": path, "hash": "md5", "md5": md5, "size": 0}
