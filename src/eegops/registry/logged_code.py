"""What a logged model needs where eegops is not installed: our inference code, and libraries."""

import io
import zipfile
from functools import cache
from importlib import metadata
from pathlib import Path

import eegops

_SOURCES = ("*.py", "dsp/*.py", "inference/*.py", "recordings/**/*.py")
# All that those import to answer for an array. MLflow adds itself.
_LIBRARIES = ("emd", "numpy", "onnxruntime", "pandas", "pydantic", "pywavelets", "rich", "scipy")


def requirements() -> list[str]:
    """At the versions that the model was scored with."""
    return [f"{name}=={metadata.version(name)}" for name in _LIBRARIES]


@cache
def source_archive() -> bytes:
    """A zip file that Python can import from."""
    package, buffer = Path(eegops.__file__).parent, io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for path in sorted(path for pattern in _SOURCES for path in package.glob(pattern)):
            member = zipfile.ZipInfo(f"eegops/{path.relative_to(package).as_posix()}")
            archive.writestr(member, path.read_bytes(), zipfile.ZIP_DEFLATED)
    return buffer.getvalue()
