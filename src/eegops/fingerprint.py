"""Hashes of source code and library versions, so that no cached result outlives an edit."""

import hashlib
from collections.abc import Iterable
from functools import cache
from importlib import metadata
from pathlib import Path

from eegops.files import sha256_json

_PACKAGE = Path(__file__).parent
# Each stage's folders and libraries. A stage also rests on all those before it.
_STAGES = {
    "windows": (
        ("recordings", "dsp", "datasets"),
        ("emd", "mne", "numpy", "pandas", "pyedflib", "pywavelets", "scikit-learn", "scipy"),
    ),
    "training": (
        ("inference", "evaluation", "models", "training"),
        ("keras", "onnx", "onnxruntime", "optuna", "tensorflow", "tf2onnx", "timescoring"),
    ),
    "review": (("review",), ()),
}


@cache
def fingerprint(stage: str, *libraries: str) -> str:
    """Hash the code and libraries of one of `_STAGES`, and any other libraries named."""
    stages = list(_STAGES.values())[: list(_STAGES).index(stage) + 1]
    files = [
        path for folders, _ in stages for f in folders for path in (_PACKAGE / f).rglob("*.py")
    ]
    names = [*libraries, *(name for _, used in stages for name in used)]
    return sha256_json([_source_hash(files), {name: _version(name) for name in names}])


@cache
def package_hash() -> str:
    """Hash all of eegops' source, for a model's provenance."""
    return _source_hash(path for path in _PACKAGE.rglob("*.py") if "_shipped" not in path.parts)


@cache
def libraries_hash() -> str:
    """Hash the version of every installed library, since a user's family may use any."""
    return sha256_json(sorted(f"{one.name} {one.version}" for one in metadata.distributions()))


def _source_hash(paths: Iterable[Path]) -> str:
    texts = (path.read_bytes().replace(b"\r\n", b"\n") for path in sorted(paths))
    return sha256_json([hashlib.sha256(text).hexdigest() for text in texts])


def _version(library: str) -> str | None:
    """None for one that is installed under another name, as `tensorflow-cpu` is."""
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return None
