"""`FamilyCode`: a user's family as it was when a command began, and running that very code."""

import copy
import functools
import hashlib
import io
import pickle
import sys
import traceback
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from types import CodeType
from typing import Any

import cloudpickle

from eegops.errors import EegopsError
from eegops.files import sha256_json
from eegops.models.family import Family
from eegops.models.user_code.modules import (
    LONE_MODULE,
    SourceFile,
    SourceFiles,
    importing_from,
    module_of_file,
    read_sources,
)
from eegops.models.user_code.recovery import is_importable, recover_module
from eegops.models.user_code.state import hash_state

# So many digits of a hash follow the @ in a reference.
PIN_DIGITS = 12

_ATTRIBUTE = "_eegops_code"
_importing: ContextVar[Path | None] = ContextVar("importing", default=None)


@dataclass(frozen=True)
class FamilyCode:
    """The source of a user's family, and the hash of its `state` in memory.

    `main` is the one of `files` that has the class. `missing` names what a class of a notebook
    uses, but could not be written out. `pickled` is the family by value, or why it cannot be had.
    It is None for a plug-in, which every worker can import.
    """

    main: SourceFile
    class_name: str
    files: SourceFiles
    state: str
    from_file: bool = False
    missing: tuple[str, ...] = ()
    pickled: bytes | EegopsError | None = None

    @property
    def is_plugin(self) -> bool:
        return self.pickled is None

    @property
    def texts(self) -> dict[str, bytes]:
        return {file.relative_path: file.text for file in self.files.values()}

    @property
    def sha256(self) -> str:
        """The hash of the source, which is the same on every machine."""
        hashes = {path: hashlib.sha256(text).hexdigest() for path, text in self.texts.items()}
        return sha256_json([self.class_name, hashes])

    @property
    def pin(self) -> str:
        return self.sha256[:PIN_DIGITS]

    @property
    def key(self) -> str:
        """The hash by which results are cached. Any change to source or state gives another."""
        return sha256_json([self.sha256, self.state])


def code_of(family: Family) -> FamilyCode | None:
    """Get the code of a family that `get_family` gave. One of ours has none."""
    return vars(family).get(_ATTRIBUTE)


def from_file(path: Path, class_name: str) -> Family:
    """Run a file, and make the family of one of its classes."""
    main, folders = module_of_file(path.resolve())
    files = read_sources(main, folders)
    failure = f"{path} cannot be imported"
    with _refusing_nested(path), importing_from(files), _explained(failure, files):
        names = vars(import_module(main.module))
        if class_name not in names:
            known = [name for name, one in names.items() if _is_family_class(one)]
            fault = f"has no class '{class_name}'" if class_name else "needs the name of a class"
            remedy = f"Give {' or '.join(f'{path}:{name}' for name in known)}."
            raise EegopsError(f"{path} {fault}. {remedy if known else 'Define an eegops.Family.'}")
        family = instance_of(names[class_name], f"{path}:{class_name}")
        # It may have added to `sys.path`, and so reached more modules.
        files = read_sources(main, folders) | files
        state, _ = hash_state(family, files)
    return _with_code(family, FamilyCode(main, class_name, files, state, from_file=True))


def from_object(given: Any) -> Family:
    """Make the family of a class, or copy one that is an instance."""
    with _refusing_nested(None):
        family = instance_of(given, getattr(given, "__name__", None) or f"{given!r:.60}")
    return _with_code(family, _read_code(family))


def from_plugin(family: Family) -> Family:
    """Read a plug-in's code once in a process, as Python imports it once."""
    if code_of(family) is None:
        vars(family)[_ATTRIBUTE] = _read_code(family)
    return family


def instance_of(given: Any, label: str) -> Family:
    if isinstance(given, Family):
        return copy.copy(given)
    if not _is_family_class(given):
        raise EegopsError(
            f"{label} is not a model family. Give a subclass of eegops.Family, FILE.py:CLASS, or "
            "a name from 'eegops models'."
        )
    try:
        return given()
    except Exception as error:
        raise EegopsError(f"{label}() failed: {_cause(error)}") from error


def _is_family_class(value: Any) -> bool:
    return isinstance(value, type) and issubclass(value, Family) and value is not Family


def _read_code(family: Family) -> FamilyCode:
    cls, missing = type(family), list[str]()
    file = getattr(sys.modules.get(cls.__module__), "__file__", None) or ""
    if is_importable(cls) and file.endswith(".py") and Path(file).is_file():
        main = SourceFile.read(cls.__module__, Path(file))
    else:
        text, missing = recover_module(cls)
        main = SourceFile(LONE_MODULE, Path(f"{cls.__name__}.py"), text.encode())
    state, reached = hash_state(family, read_sources(main))
    # The module of a class that was made inside a function is not part of what was recovered.
    files = read_sources(main, further=sorted(reached - {cls.__module__}))
    return FamilyCode(main, cls.__name__, files, state, missing=tuple(missing))


def _with_code(family: Family, code: FamilyCode) -> Family:
    # cloudpickle takes by value what cannot be imported, so the user's modules are hidden from it.
    with importing_from(code.files), io.BytesIO() as buffer:
        try:
            _Pickler(buffer).dump(family)
            code = replace(code, pickled=buffer.getvalue())
        except Exception as error:
            message = (
                f"{code.class_name} cannot be sent to a worker process: {_cause(error)} Make such "
                "an object inside the method that uses it."
            )
            code = replace(code, pickled=EegopsError(message))
    vars(family)[_ATTRIBUTE] = code
    return family


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        # cloudpickle leaves a function under `functools.cache` to be imported by name.
        if isinstance(value, functools._lru_cache_wrapper) and not is_importable(value):
            return functools.cache, (value.__wrapped__,)
        return super().reducer_override(value)


def pack(family: Family) -> Family | FamilyCode:
    """Give what `pickle` can carry to a worker in place of a family."""
    code = code_of(family)
    if code and isinstance(code.pickled, EegopsError):
        raise code.pickled
    return family if code is None or code.is_plugin else code


def unpack(packed: Family | FamilyCode) -> Family:
    if isinstance(packed, Family):
        return packed
    assert isinstance(packed.pickled, bytes)
    with importing_from(packed.files):
        family = pickle.loads(packed.pickled)
    vars(family)[_ATTRIBUTE] = packed
    return family


@contextmanager
def running(family: Family) -> Iterator[None]:
    """Let a user's family import its modules, and say where in its code an error arose."""
    with ExitStack() as stack:
        if code := code_of(family):
            stack.enter_context(importing_from({} if code.is_plugin else code.files))
            stack.enter_context(_explained(f"The family '{family.name}' failed", code.files))
        yield


def location(code: CodeType, line: int | None = None) -> str:
    """Name a function and a line of it, by default its first, for a message."""
    path, line = Path(code.co_filename), line or code.co_firstlineno
    in_cell = path.stem.isdigit() or path.name.startswith("<ipython")
    where = f"line {line} of its cell" if in_cell else f"{path}, line {line}"
    return where if code.co_name == "<module>" else f"{code.co_qualname} ({where})"


@contextmanager
def _explained(failure: str, files: SourceFiles) -> Iterator[None]:
    try:
        yield
    except (EegopsError, MemoryError):
        raise
    except (Exception, SystemExit) as error:
        own = {*files, "__main__"}
        places = [
            location(frame.f_code, line)
            for frame, line in traceback.walk_tb(error.__traceback__)
            if frame.f_globals.get("__name__") in own
        ]
        if isinstance(error, SyntaxError) and error.filename:
            places.append(f"{error.filename}, line {error.lineno}")
        if not places:
            raise
        raise EegopsError(f"{failure}, in {places[-1]}: {_cause(error)}") from error


def _cause(error: BaseException) -> str:
    text = error.msg if isinstance(error, SyntaxError) else str(error)
    # Keras sets its messages in bold, and ends them with a layer's arguments.
    text = text.replace("\x1b[1m", "").replace("\x1b[0m", "").partition("Arguments received")[0]
    return f"{type(error).__name__}: {' '.join(text.split())}".rstrip(":. ") + "."


@contextmanager
def _refusing_nested(path: Path | None) -> Iterator[None]:
    if outer := _importing.get():
        raise EegopsError(
            f"{outer} uses eegops to train as soon as it is imported. Put that under "
            '`if __name__ == "__main__":`.'
        )
    token = _importing.set(path)
    try:
        yield
    finally:
        _importing.reset(token)
