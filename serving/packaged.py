"""Store the champion in a Bento at build time, and open it from there at start-up."""

import json
import os
import shutil
from functools import cached_property
from pathlib import Path
from typing import Any

import bentoml
from _bentoml_sdk.models import BentoModel, Model
from bentoml._internal.configuration.containers import BentoMLContainer
from bentoml.exceptions import BentoMLException

from eegops.errors import EegopsError
from eegops.files import sha256_json
from eegops.inference.bundle import open_bundle
from eegops.tracking.references import ResolvedModel, resolve
from serving.config import read_config


class ChampionModel(Model[None]):
    """Makes `bentoml build` store the model of `EEGOPS_MODEL`, or the champion, in the Bento."""

    def resolve(self, base_path: Any = None) -> None:
        """Fetch nothing before serving, since the service must start without a champion too."""

    def to_info(self, alias: str | None = None) -> Any:
        return self._bento_model.to_info(alias)

    def to_create_schema(self) -> Any:
        return self._bento_model.to_create_schema()

    @classmethod
    def from_info(cls, info: Any) -> "ChampionModel":
        return cls()

    @cached_property
    def _bento_model(self) -> BentoModel:
        try:
            return BentoModel(_save_model(resolve(read_config().model)))
        except EegopsError as error:
            raise BentoMLException(str(error)) from None


def packaged_model(bento: bentoml.Bento) -> ResolvedModel:
    """Open the bundle that a Bento was built with."""
    return _open_model(bento.info.all_models[0].tag)


def _save_model(resolved: ResolvedModel) -> bentoml.Tag:
    """Copy the bundle into BentoML's model store, unless it is already there intact."""
    # `eegops package` hands over a folder, and says here which registered version that is.
    registered = json.loads(os.environ.get("EEGOPS_BUILD_ORIGIN", "null"))
    name, version = registered or (resolved.name, resolved.version)
    identity = sha256_json([resolved.bundle.manifest.digest, name, version])
    tag = bentoml.Tag("eegops-bundle", identity[:16])
    try:
        _open_model(tag).bundle.scores()
    except (BentoMLException, EegopsError, OSError):
        # A build that was killed may have left a part of it.
        shutil.rmtree(Path(BentoMLContainer.model_store_dir.get(), tag.path()), ignore_errors=True)
        with bentoml.models.create(tag, metadata={"name": name, "version": version or 0}) as model:
            # The Keras weights are for fine-tuning alone.
            unneeded = shutil.ignore_patterns("keras")
            shutil.copytree(resolved.bundle.folder, model.path_of("bundle"), ignore=unneeded)
    return tag


def _open_model(tag: bentoml.Tag) -> ResolvedModel:
    model = bentoml.models.get(tag)
    metadata: dict[str, Any] = model.info.metadata
    bundle = open_bundle(Path(model.path_of("bundle")))
    return ResolvedModel(bundle, metadata["name"], metadata["version"] or None)
