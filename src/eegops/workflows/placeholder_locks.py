"""Write placeholders in `dvc.lock` for the stages that have not run.

A bare `dvc pull` or `dvc checkout` fails on any output that no lock file knows, so one unused
pipeline would spoil both. They also fail on files in an output that DVC's cache lacks, such as the
download that `eegops train` made. A placeholder gives each output as it is now, under a command
that no stage has, so `dvc repro` still runs the stage.
"""

import hashlib
import subprocess
import sys
from pathlib import Path
from typing import Any

import yaml

from eegops.files import atomic_file
from eegops.reporting import warn
from eegops.workspace import Workspace, in_dvc_stage

_NOT_RUN = "not run yet"
_EMPTY_FOLDER_LISTING = b"[]"
# A larger output is not copied into DVC's cache unasked. DVC then declines to remove it.
_MOST_BYTES = 200e6


def lock_unrun_pipelines(folder: Path) -> None:
    """Write a `dvc.lock` of placeholders for each pipeline that has none."""
    from dvc.repo import Repo

    with Repo(str(folder)) as repo:
        pipelines = {Path(stage.path) for stage in repo.index.stages}
        for pipeline in pipelines:
            if pipeline.name == "dvc.yaml" and not pipeline.with_suffix(".lock").exists():
                _write_placeholders(repo, pipeline.with_suffix(".lock"))


def update_placeholders(workspace: Workspace) -> None:
    """Record what a command outside DVC wrote to the outputs of its pipeline's unrun stages."""
    lock = workspace.data.parent / "dvc.lock"
    if in_dvc_stage() or not (workspace.root / ".dvc").is_dir() or not lock.is_file():
        return
    if _NOT_RUN.encode() not in lock.read_bytes():
        return
    # In a process of its own, since DVC sets up logging anew, and writes to standard output.
    command = [sys.executable, "-m", __name__, str(lock)]
    with workspace.lock("dvc.lock"):
        process = subprocess.run(command, capture_output=True, text=True, errors="replace")
    if process.returncode:
        cause = process.stderr.strip().rpartition("\n")[2]
        warn(f"{lock} could not be updated, so 'dvc checkout' may ask for --force. {cause}")


def _write_placeholders(repo: Any, lock: Path) -> None:
    from dvc.utils.serialize import load_yaml

    before = load_yaml(lock).get("stages", {}) if lock.exists() else {}
    stages = dict(before)
    for stage in repo.index.stages:
        if Path(stage.path) != lock.with_suffix(".yaml"):
            continue
        if stage.name in before and before[stage.name]["cmd"] != _NOT_RUN:
            continue
        if outs := [_record_output(repo, out) for out in stage.outs if out.use_cache]:
            stages[stage.name] = {"cmd": _NOT_RUN, "outs": outs}
    if stages != before:
        with atomic_file(lock) as draft:
            text = yaml.safe_dump({"schema": "2.0", "stages": stages}, sort_keys=False)
            draft.write_text(text, encoding="utf-8")


def _record_output(repo: Any, out: Any) -> dict[str, Any]:
    """Put an output in DVC's cache, or an empty one, and return its entry for the lock file."""
    path = Path(out.fs_path)
    size_bytes = sum(file.stat().st_size for file in (path, *path.rglob("*")) if file.is_file())
    if 0 < size_bytes <= _MOST_BYTES:
        out.save()
        out.commit(relink=False)
        md5 = out.hash_info.value
    else:
        is_file = path.suffix in (".csv", ".json")
        content, suffix = (b"", "") if is_file else (_EMPTY_FOLDER_LISTING, ".dir")
        md5, size_bytes = hashlib.md5(content, usedforsecurity=False).hexdigest() + suffix, 0
        if not repo.cache.local.exists(md5):
            repo.cache.local.add_bytes(md5, content)
    return {"path": out.def_path, "hash": "md5", "md5": md5, "size": size_bytes}


def _update(lock: Path) -> None:
    from dvc.exceptions import DvcException
    from dvc.repo import Repo, lock_repo

    with Repo(Repo.find_root(str(lock.parent))) as repo, lock_repo(repo):
        try:
            repo.index.check_graph()
        except DvcException:
            return  # with these settings DVC cannot run the pipeline, nor check it out
        _write_placeholders(repo, lock)


if __name__ == "__main__":
    _update(Path(sys.argv[1]))
