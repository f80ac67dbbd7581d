"""Keep each split twice, so that it can be shared and cannot be lost.

The *shared* copy, in the data folder, reaches team-mates through git or DVC, either of which may
also delete it or put an older one in its place. The *kept* copy lies where neither looks. Groups
are only ever added to a split, so the two together are the split, unless they contradict.
"""

from collections.abc import Collection, Mapping
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from pathlib import Path

from eegops.errors import EegopsError, some
from eegops.files import read_versioned, write_json
from eegops.workspace import Workspace

FORMAT_VERSION = 1
SETS = ("train", "validation", "test")


@dataclass(frozen=True)
class SplitFiles:
    """The two copies of one split. Use them under `lock_splits`."""

    shared: Path
    kept: Path

    @staticmethod
    def of(workspace: Workspace, dataset: str, file_name: str) -> "SplitFiles":
        return SplitFiles(
            workspace.splits(dataset) / file_name, workspace.kept_splits(dataset) / file_name
        )

    def read(self) -> dict[str, str]:
        """Return the set of each group that either copy has."""
        shared, kept = _read_copy(self.shared, self.kept), _read_copy(self.kept, self.shared)
        if moved := [group for group in kept if shared.get(group, kept[group]) != kept[group]]:
            groups = some((f"{group} ({kept[group]}, {shared[group]})" for group in moved), 5)
            raise EegopsError(
                f"This workspace's split {self.kept} and its shared copy {self.shared} put "
                f"{len(moved)} group(s) in different sets: {groups}. Models of one may have seen "
                "the other's test groups. To take the shared sets, delete the first file; to keep "
                "this workspace's, the second."
            )
        return shared | kept

    def keep(self, assignment: Mapping[str, str]) -> None:
        if assignment != _read_copy(self.kept, self.shared):
            _write_copy(self.kept, assignment)

    def share(self, assignment: Mapping[str, str], groups: Collection[str]) -> None:
        """Write the shared copy if it lacks one of `groups`. A change reruns DVC's stages."""
        if not _read_copy(self.shared, self.kept).keys() >= set(groups):
            _write_copy(self.shared, assignment)


def lock_splits(workspace: Workspace) -> AbstractContextManager[None]:
    return workspace.lock("the stored splits")


def keep_shared_splits(workspace: Workspace) -> None:
    """Take over the shared splits of every pipeline, since one checkout can delete them all."""
    root = workspace.root
    folders = {workspace.lasting_data or workspace.data, root / "data"}
    for folder in folders.union(root.glob("pipelines/*/data")):
        pipeline = Workspace(root, folder)
        for path in pipeline.splits("").glob("*/seed-*.json"):
            files = SplitFiles.of(pipeline, path.parent.name, path.name)
            # A split that is damaged or contradicted stops only the commands that need it.
            with suppress(EegopsError, OSError), lock_splits(workspace):
                files.keep(files.read())


def _read_copy(path: Path, other: Path) -> dict[str, str]:
    if not path.is_file():
        return {}
    remedy = "Restore it with git or DVC, since a new split could put seen groups in the test."
    if other.is_file():
        remedy = f"Mend it, or delete it to go on with the groups in {other}."
    sides = read_versioned(path, FORMAT_VERSION, remedy).get("sides")
    if not isinstance(sides, dict) or not all(name in SETS for name in sides.values()):
        raise EegopsError(f"{path} is damaged ('sides' must give each group's set). {remedy}")
    return sides


def _write_copy(path: Path, assignment: Mapping[str, str]) -> None:
    write_json(path, {"format_version": FORMAT_VERSION, "sides": dict(sorted(assignment.items()))})
