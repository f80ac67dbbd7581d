"""The hash of the code that computes something, without which a cache would outlive an edit."""

import ast
import hashlib
import sys
from collections.abc import Iterator
from functools import cache
from importlib import metadata
from importlib.util import find_spec, resolve_name
from pathlib import Path

from eegops.files import sha256_json

# These show, place or spread the work, and decide no number.
_BYSTANDERS = frozenset(
    {f"eegops.{name}" for name in ("cluster", "console", "errors", "parallel", "workspace")}
    | {"eegops.registry", "filelock", "httpx", "jinja2", "matplotlib", "mlflow", "psutil"}
    | {"platformdirs", "pydantic", "ray", "rich", "sqlalchemy", "yaml"}
)
# Asking Python which package gave a module takes a second, so those that we use are named.
_PACKAGES = {"pywt": "pywavelets", "sklearn": "scikit-learn"}


@cache
def fingerprint(*modules: str) -> str:
    """Covers these modules, all that they import of their own packages, and libraries' versions.

    `NAME.*` stands for every module of a package. Nothing is imported to find this out.
    """
    own = {"eegops", *(name.partition(".")[0] for name in modules)}
    waiting, found = [one for name in modules for one in _expanded(name)], dict[str, str]()
    while waiting:
        name = waiting.pop()
        top = name.partition(".")[0]
        if name in found or top in sys.stdlib_module_names or _stands_by(name):
            continue
        if top not in own and (version := _version(top)):
            found[top] = version
        elif path := _source(name):
            found[name], imported = _read(name, path)
            waiting += imported
    return sha256_json(found)


def _stands_by(name: str) -> bool:
    return any(f"{name}.".startswith(f"{bystander}.") for bystander in _BYSTANDERS)


def _expanded(name: str) -> list[str]:
    package = name.removesuffix(".*")
    if package == name or not (path := _source(package)):
        return [name]
    return [f"{package}.{module.stem}" for module in path.parent.glob("*.py")]


@cache
def _source(name: str) -> Path | None:
    """None for a name that is no module, such as that of an imported function."""
    top, *inner = name.split(".")
    try:
        spec = find_spec(top)
    except ValueError:  # a script or a notebook
        return None
    if spec and not spec.submodule_search_locations:
        paths = [Path(spec.origin)] if spec.origin and not inner else []
    else:
        folders = (spec and spec.submodule_search_locations) or ()
        places = [Path(folder, *inner) for folder in folders]
        paths = [one for at in places for one in (at / "__init__.py", at.with_suffix(".py"))]
    return next((path for path in paths if path.suffix == ".py" and path.is_file()), None)


@cache
def _read(name: str, path: Path) -> tuple[str, list[str]]:
    """A module's hash, whatever its line endings, and the names that it imports."""
    text = path.read_bytes().replace(b"\r\n", b"\n")
    package = name if path.stem == "__init__" else name.rpartition(".")[0]
    return hashlib.sha256(text).hexdigest(), list(_imports(ast.parse(text), package))


def _imports(node: ast.AST, package: str) -> Iterator[str]:
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        module = resolve_name("." * node.level + (node.module or ""), package)
        yield from (module, *(f"{module}.{alias.name}" for alias in node.names))
    elif not (isinstance(node, ast.If) and getattr(node.test, "id", "") == "TYPE_CHECKING"):
        for field in ("body", "orelse", "handlers", "finalbody", "cases"):
            for inner in getattr(node, field, ()):
                yield from _imports(inner, package)


@cache
def _version(top: str) -> str | None:
    """None for a module that no package installed, whose source then counts instead."""
    try:
        return metadata.version(_PACKAGES.get(top, top))
    except metadata.PackageNotFoundError:
        givers = metadata.packages_distributions().get(top, ())
        return " ".join(sorted(map(metadata.version, givers))) or None
