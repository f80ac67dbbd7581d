"""The bundle inside a Bento: putting the champion in at build time, and finding it there."""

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
        """Nothing is fetched before serving: the service must start without a champion too."""

    def to_info(self, alias: str | None = None) -> Any:
        return self._stored.to_info(alias)

    def to_create_schema(self) -> Any:
        return self._stored.to_create_schema()

    @classmethod
    def from_info(cls, info: Any) -> "ChampionModel":
        return cls()

    @cached_property
    def _stored(self) -> BentoModel:
        try:
            return BentoModel(_store(resolve(read_config().model)))
        except EegopsError as error:
            raise BentoMLException(str(error)) from None


def packaged_model(bento: bentoml.Bento) -> ResolvedModel:
    return _open(bento.info.all_models[0].tag)


def _store(resolved: ResolvedModel) -> bentoml.Tag:
    # `eegops package` hands over a folder, and says here which registered version that is.
    given = json.loads(os.environ.get("EEGOPS_BUILD_ORIGIN", "null"))
    name, version = given or (resolved.name, resolved.version)
    identity = sha256_json([resolved.bundle.manifest.digest, name, version])
    tag = bentoml.Tag("eegops-bundle", identity[:16])
    try:
        _open(tag).bundle.scores()
    except (BentoMLException, EegopsError, OSError):
        # A build that was killed may have left a part of it.
        shutil.rmtree(Path(BentoMLContainer.model_store_dir.get(), tag.path()), ignore_errors=True)
        with bentoml.models.create(tag, metadata={"name": name, "version": version or 0}) as model:
            # The Keras weights are for fine-tuning alone.
            unneeded = shutil.ignore_patterns("keras")
            shutil.copytree(resolved.bundle.folder, model.path_of("bundle"), ignore=unneeded)
    return tag


def _open(tag: bentoml.Tag) -> ResolvedModel:
    model = bentoml.models.get(tag)
    origin: dict[str, Any] = model.info.metadata
    bundle = open_bundle(Path(model.path_of("bundle")))
    return ResolvedModel(bundle, origin["name"], origin["version"] or None)
