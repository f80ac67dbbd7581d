"""Hashing a family as it is in memory, with the functions and values that it reaches.

Source text is not enough: a later cell may change a constant, and an imported module may have been
edited since. Nor is a pickle, whose bytes differ from one process to the next.
"""

import copyreg
import dis
import hashlib
import re
import uuid
from collections.abc import Collection, Iterator
from contextlib import suppress
from types import CodeType, FunctionType, ModuleType
from typing import Any

from pydantic import BaseModel

from eegops.files import sha256_json
from eegops.models.user_code.modules import is_library

# The same function compiles to either, by whether it stands in a cell, a file or another function.
_EQUAL_OPERATIONS = {"LOAD_METHOD": "LOAD_ATTR", "LOAD_DEREF": "LOAD_GLOBAL"}
_IDLE_OPERATIONS = ("PUSH_NULL", "EXTENDED_ARG", "NOP", "COPY_FREE_VARS")


def hash_state(value: object, own_modules: Collection[str] = ()) -> tuple[str, set[str]]:
    """Hash a value, and name the user's modules that it reaches. Libraries count by name alone."""
    walk = _Walk(own_modules)
    try:
        return sha256_json(walk.describe(value)), walk.modules
    except RecursionError:
        return uuid.uuid4().hex, walk.modules  # equal to no other, so nothing is reused


def outer_values(function: FunctionType) -> dict[str, Any]:
    """Get the globals and the enclosing variables that a function reads, by name."""
    names = _global_names(function.__code__)
    values = {name: function.__globals__[name] for name in names if name in function.__globals__}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # not assigned yet
            values[name] = cell.cell_contents
    return {name: values[name] for name in sorted(values) if not name.startswith("__")}


def _global_names(code: CodeType) -> Iterator[str]:
    for instruction in dis.get_instructions(code):
        if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            yield instruction.argval
        elif isinstance(instruction.argval, CodeType):
            yield from _global_names(instruction.argval)


class _Walk:
    """Describes objects as JSON values, without their file names, line numbers and addresses."""

    def __init__(self, own_modules: Collection[str]) -> None:
        self.modules: set[str] = set()
        self._own_modules = own_modules
        # The objects are kept, so that no id is used twice.
        self._seen: dict[int, tuple[int, Any]] = {}

    def describe(self, value: Any) -> Any:
        kind = type(value)
        if value is None or kind in (bool, int, float, complex, str):
            return repr(value)
        if kind in (bytes, bytearray):
            return hashlib.sha256(value).hexdigest()
        if kind in (tuple, list):
            return [kind.__name__, *map(self.describe, value)]
        if kind in (set, frozenset):
            return sorted(map(sha256_json, map(self.describe, value)))
        if kind is dict:
            return self.describe(list(value.items()))
        if kind is CodeType:
            return self._code(value)
        if id(value) in self._seen:
            return self._seen[id(value)][0]
        self._seen[id(value)] = len(self._seen), value
        if isinstance(value, ModuleType):
            return self._members(value) if self._is_own(value.__name__) else value.__name__
        if isinstance(value, type):
            return self._class(value)
        return self._function(value) if kind is FunctionType else self._instance(value)

    def _is_own(self, module: str) -> bool:
        if own := module in self._own_modules or not is_library(module):
            self.modules.add(module)
        return own

    def _members(self, owner: Any) -> Any:
        return {
            name: self.describe(value)
            for name, value in sorted(vars(owner).items())
            if isinstance(value, FunctionType) or not name.startswith(("__", "_abc_"))
        }

    def _class(self, cls: type) -> Any:
        if not self._is_own(cls.__module__):
            return f"{cls.__module__}.{cls.__qualname__}"
        fields = cls.model_fields if issubclass(cls, BaseModel) else {}
        defaults = {name: (f.default, f.default_factory, f.metadata) for name, f in fields.items()}
        return [cls.__name__, self.describe([cls.__bases__, defaults]), self._members(cls)]

    def _function(self, function: FunctionType) -> Any:
        code, module = function.__code__, function.__globals__.get("__name__", "")
        values = outer_values(function)
        if self._is_own(module):
            return self.describe([code, function.__defaults__, function.__kwdefaults__, values])
        # A library's decorator holds the user's function in its closure.
        enclosed = [values.get(name) for name in code.co_freevars]
        return [module, code.co_qualname, self.describe(enclosed)]

    def _code(self, code: CodeType) -> Any:
        instructions, places = list[dis.Instruction](), {}
        for one in dis.get_instructions(code):
            places[one.offset] = len(instructions)
            if one.opname not in _IDLE_OPERATIONS:
                instructions.append(one)
        described = []
        for one in instructions:
            argument = places[one.argval] if one.opcode in dis.hasjrel else one.argval
            if one.opname == "KW_NAMES":  # which Python 3.11 does not look up
                argument = code.co_consts[one.arg or 0]
            described.append((_EQUAL_OPERATIONS.get(one.opname, one.opname), argument))
        return self.describe([code.co_varnames, described])

    def _instance(self, value: Any) -> Any:
        if isinstance(value, property):
            return self.describe(value.fget)
        if isinstance(value, staticmethod | classmethod):
            return self.describe(value.__func__)
        if callable(value) and "__wrapped__" in getattr(value, "__dict__", ()):
            return self.describe([type(value), value.__wrapped__])
        try:
            reducer = copyreg.dispatch_table.get(type(value))
            parts = reducer(value) if reducer else value.__reduce_ex__(4)
        except Exception:  # such as a lock, or a read-only view of a dict
            return re.sub(r"0x[0-9a-fA-F]+", "", repr(value))
        if isinstance(parts, str):
            return parts
        return self.describe([list(one) if isinstance(one, Iterator) else one for one in parts])
