"""Reading the modules that a user's family imports, and importing them from what was read."""

import ast
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from importlib.machinery import ModuleSpec, SourceFileLoader
from importlib.util import find_spec, resolve_name, spec_from_file_location
from pathlib import Path
from types import CodeType
from typing import Any

# The module name of a family's file outside a package. Its own could hide a library, as `signal`.
LONE_MODULE = "_eegops_family"

_INIT = "__init__.py"
_DYNAMIC_IMPORTS = (b"import_module", b"__import__")


@dataclass(frozen=True)
class SourceFile:
    """A module's file, and the text that it had when it was read."""

    module: str
    path: Path
    text: bytes

    @staticmethod
    def read(module: str, path: Path) -> "SourceFile":
        # A package may have no `__init__.py`.
        text = b"" if path.name == _INIT and not path.exists() else path.read_bytes()
        return SourceFile(module, path, text.replace(b"\r\n", b"\n"))

    @property
    def relative_path(self) -> str:
        """Its place in a folder from which all of a family's modules can be imported."""
        parts = self.module.split(".")
        return "/".join([*(parts if self.path.name == _INIT else parts[:-1]), self.path.name])


SourceFiles = Mapping[str, SourceFile]


def is_library(module: str) -> bool:
    """Whether an imported module is Python's, ours or installed, and so not the user's own."""
    top = module.partition(".")[0]
    if top == "eegops" or top in sys.stdlib_module_names:
        return True
    if top in ("__main__", "__mp_main__") or top not in sys.modules:
        return False
    path = _path_of(top)
    return path is None or _is_installed(path)


def module_of_file(path: Path) -> tuple[SourceFile, list[Path]]:
    """Read a family's file. Also list the folders that its imports are first looked for in."""
    root = path.parent
    while (root / _INIT).is_file() and root.name.isidentifier():
        root = root.parent
    if root == path.parent or not path.stem.isidentifier():
        return SourceFile.read(LONE_MODULE, path), [path.parent, root]
    name = ".".join(path.relative_to(root).with_suffix("").parts).removesuffix(".__init__")
    return SourceFile.read(name, path), [root, path.parent]


def read_sources(
    first: SourceFile, folders: Sequence[Path] = (), further: Iterable[str] = ()
) -> dict[str, SourceFile]:
    """Read, by name, the user's modules that `first` imports, even inside functions, and so on.

    The package of `first` is the user's even if it is installed. `further` names more modules.
    """
    found, queue = {first.module: first}, [first]

    def add(name: str) -> SourceFile | None:
        if name not in found:
            parent, _, last = name.rpartition(".")
            if not parent:
                path = _find_top(name, folders, installed_too=first.module.startswith(f"{name}."))
            elif (package := add(parent)) and package.path.name == _INIT:
                inside = [package.path.parent]
                path = _find_file(last, inside) or _find_plain_folder(last, inside)
            else:
                path = None
            if path is None:
                return None
            found[name] = SourceFile.read(name, path)
            queue.append(found[name])
        return found[name]

    for name in further:
        add(name)
    for file in queue:
        for name in _imported_names(file):
            add(name)
    return found


def _imported_names(file: SourceFile) -> Iterator[str]:
    package = file.module if file.path.name == _INIT else file.module.rpartition(".")[0]
    if package:
        yield package
    if file.path.is_absolute() and any(word in file.text for word in _DYNAMIC_IMPORTS):
        # Which module it will ask for is unknown, so all that lie beside it count.
        folder = file.path.parent
        for path in folder.rglob("*.py") if package else folder.glob("*.py"):
            if package or not _is_installed(path):
                inner = ".".join(path.relative_to(folder).with_suffix("").parts)
                yield f"{package}.{inner}".removesuffix(".__init__").lstrip(".")
    try:
        tree = ast.parse(file.text)
    except (SyntaxError, ValueError):
        return  # importing it will say what is wrong
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):
                base = resolve_name("." * node.level + (node.module or ""), package)
                yield from (base, *(f"{base}.{alias.name}" for alias in node.names))


def _find_top(name: str, folders: Sequence[Path], installed_too: bool) -> Path | None:
    if name in ("eegops", "__main__") or name in sys.stdlib_module_names:
        return None
    if not (path := _find_file(name, folders)):
        path = _path_of(name) or _find_plain_folder(name, folders)
    return path if path and (installed_too or not _is_installed(path)) else None


def _find_file(name: str, folders: Sequence[Path]) -> Path | None:
    paths = (folder / file for folder in folders for file in (f"{name}/{_INIT}", f"{name}.py"))
    return next((path for path in paths if path.is_file()), None)


def _find_plain_folder(name: str, folders: Sequence[Path]) -> Path | None:
    return next((folder / name / _INIT for folder in folders if (folder / name).is_dir()), None)


def _path_of(top: str) -> Path | None:
    """Find the Python source that `import top` reads, without importing it."""
    try:
        spec = find_spec(top)
    except (ImportError, ValueError):
        return None
    if spec and spec.origin:
        path = Path(spec.origin)
        return path if path.suffix == ".py" and path.is_file() else None
    folders = list(spec.submodule_search_locations or ()) if spec else []
    return Path(folders[0], _INIT) if folders else None


@cache
def _is_installed(path: Path) -> bool:
    root = path.parents[1] if path.name == _INIT else path.parent
    return root.name in ("site-packages", "dist-packages") or any(root.glob("*.dist-info"))


class _Loader(SourceFileLoader):
    """Compiles the text that was read. Python's own cache can miss an edit within one second."""

    def __init__(self, file: SourceFile) -> None:
        super().__init__(file.module, str(file.path))
        self._text = file.text

    def get_code(self, fullname: str) -> CodeType:
        return compile(self._text, self.path, "exec", dont_inherit=True)


@dataclass(frozen=True, eq=False)
class _Finder:
    files: SourceFiles

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        file = self.files.get(name)
        return spec_from_file_location(name, file.path, loader=_Loader(file)) if file else None


@contextmanager
def importing_from(files: SourceFiles) -> Iterator[None]:
    """Within the block, import these modules afresh from their texts, and then forget them.

    So the code that runs is the code that was hashed, also on a worker that lacks the files, and
    two families may each have a module of the same name.
    """
    finder: Any = _Finder(files)
    hidden = {name: sys.modules.pop(name) for name in files if name in sys.modules}
    sys.meta_path.insert(0, finder)
    try:
        yield
    finally:
        sys.meta_path.remove(finder)
        for name in files:
            sys.modules.pop(name, None)
        sys.modules.update(hidden)
