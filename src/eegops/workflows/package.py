"""`eegops package`: run `bentoml build` on a copy of the service and of eegops."""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

import bentoml
from bentoml._internal.configuration.containers import BentoMLContainer
from bentoml.exceptions import BentoMLException

import eegops
from eegops.errors import EegopsError
from eegops.files import atomic_file, sha256_file, sha256_json
from eegops.inference.bundle import open_bundle
from eegops.reporting import argument
from eegops.settings import load_settings
from eegops.tracking.references import ResolvedModel, resolve
from eegops.workspace import shipped

_IGNORED = shutil.ignore_patterns("_shipped", "__pycache__", "*.pyc", ".*")


@dataclass(frozen=True)
class Bento:
    """A Bento in BentoML's store, and the model that it holds."""

    tag: str
    path: str
    reused: bool
    name: str
    version: int | None
    digest: str
    simulated: bool


def package_model(
    model: str | None = None,
    dataset: str | None = None,
    task: str | None = None,
    *,
    out: Path | None = None,
    pipeline: bool = False,
) -> Bento | None:
    """Build a Bento of `model`, or of the champion of `dataset` and `task`, and export it to `out`.

    Its tag is a hash of the model and the code, and a Bento that has it already is reused.
    As a `pipeline` stage of a DVC experiment, which moves no champion, it returns None.
    """
    if pipeline and os.environ.get("DVC_EXP_NAME"):
        return None
    if model and (dataset or task):
        raise EegopsError(
            f"{argument('model')} already names a model. "
            f"Leave out {argument('dataset')} and {argument('task')}."
        )
    # A pipeline packages its own champion, never another that happens to be the only one.
    if not model and (dataset or task or pipeline):
        from eegops.tracking.defaults import experiment_name

        model = f"models:/{experiment_name(load_settings(), dataset, task)}@champion"
    if out and (out.suffix != ".bento" or out.is_dir()):
        raise EegopsError(f"{argument('out')} takes a file whose name ends in .bento, not {out}.")
    resolved = resolve(model)
    manifest = resolved.bundle.manifest
    with (
        tempfile.TemporaryDirectory(prefix="eegops-package-") as folder,
        load_settings().workspace.lock("packaging"),
    ):
        project = Path(folder)
        _copy_project(project)
        code = {  # keyed by the path in the Bento's src/
            path.relative_to(project).as_posix().removeprefix("src/"): sha256_file(path)
            for path in project.rglob("*")
            if path.is_file()
        }
        identity = sha256_json([manifest.digest, resolved.name, resolved.version, code])
        tag = bentoml.Tag("eegops", identity[:16])
        if not (reused := _is_complete(tag, code)):
            _build(project, tag, resolved)
        if out:
            with atomic_file(out.resolve()) as draft:
                bentoml.export_bento(tag, str(draft))
    return Bento(
        tag=str(tag),
        path=str(bentoml.get(tag).path),
        reused=reused,
        name=resolved.name,
        version=resolved.version,
        digest=manifest.digest,
        simulated=manifest.provenance.simulated,
    )


def _copy_project(project: Path) -> None:
    """Lay out what `bentofile.yaml` names, as the repository has it."""
    shutil.copytree(Path(eegops.__file__).parent, project / "src" / "eegops", ignore=_IGNORED)
    shutil.copytree(shipped("serving"), project / "serving", ignore=_IGNORED)
    shutil.copyfile(shipped("bentofile.yaml"), project / "bentofile.yaml")
    # The gate scored the model on these versions.
    requirements = project / "serving" / "requirements.txt"
    names = re.findall(r"^[\w.-]+", requirements.read_text(encoding="utf-8"), re.MULTILINE)
    requirements.write_text("".join(f"{name}=={metadata.version(name)}\n" for name in names))


def _is_complete(tag: bentoml.Tag, code: dict[str, str]) -> bool:
    """Check that the Bento exists, and is not the remains of a build that was killed."""
    try:
        bento = bentoml.get(tag)
        model = bentoml.models.get(bento.info.all_models[0].tag)
        open_bundle(Path(model.path_of("bundle"))).scores()
        # BentoML writes its own version of the build file.
        sources = {name: sha256 for name, sha256 in code.items() if name != "bentofile.yaml"}
        needed = ("env/python/requirements.txt", "env/docker/Dockerfile", "apis/openapi.yaml")
        return all(Path(bento.path, name).stat().st_size for name in needed) and all(
            sha256_file(Path(bento.path, "src", name)) == sha256 for name, sha256 in sources.items()
        )
    except (BentoMLException, EegopsError, OSError):
        return False


def _build(project: Path, tag: bentoml.Tag, resolved: ResolvedModel) -> None:
    shutil.rmtree(Path(BentoMLContainer.bento_store_dir.get(), tag.path()), ignore_errors=True)
    variables = {
        "BENTOML_HOME": str(Path(BentoMLContainer.bentoml_home.get()).resolve()),
        "EEGOPS_MODEL": str(resolved.bundle.folder.resolve()),
        "EEGOPS_BUILD_ORIGIN": json.dumps([resolved.name, resolved.version]),
    }
    # In a process of its own, since BentoML imports the service from its working folder.
    built = subprocess.run(
        [sys.executable, "-m", "bentoml", "build", "--version", str(tag.version)],
        cwd=project,
        env=os.environ | variables,
        capture_output=True,
        text=True,
        errors="replace",
    )
    if built.returncode:
        cause = (built.stderr.strip() or built.stdout.strip()).rpartition("\n")[2]
        raise EegopsError(
            f"'bentoml build' failed: {cause} Check BENTOML_HOME, its permissions and free space."
        )
