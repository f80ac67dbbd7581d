"""Writing a class from a notebook or a script as a module, with all that it uses from there."""

import ast
import builtins
import dataclasses
import inspect
import linecache
import symtable
import sys
import textwrap
from collections.abc import Iterator
from types import FunctionType, ModuleType
from typing import Any

import eegops
from eegops.models.user_code.state import outer_values

# More than this is data, which may be a patient's, and does not belong in a log.
_LONGEST_CONSTANT = 4000


def is_importable(value: Any) -> bool:
    """Whether a function or class can be imported by its name, without running a script."""
    module, name = getattr(value, "__module__", None), getattr(value, "__qualname__", "")
    if module in (None, "__main__", "__mp_main__"):
        return False
    return getattr(sys.modules.get(str(module)), name, None) is value


def recover_module(cls: type) -> tuple[str, list[str]]:
    """Return a module that defines `cls`, and the names of what could not be written into it."""
    writer = _Writer()
    writer.bind(cls.__name__, cls)
    head = [f"# {cls.__name__}, as eegops recovered it from a Python session."]
    head += [f"# Missing: {name}" for name in writer.missing]
    parts = ["\n".join(head), "\n".join(sorted(writer.imports)), *writer.statements]
    return "\n\n".join(filter(None, parts)) + "\n", writer.missing


class _Writer:
    def __init__(self) -> None:
        self.imports: set[str] = set()
        self.statements: list[str] = []
        self.missing: list[str] = []
        self._bound: set[str] = set()

    def bind(self, name: str, value: Any) -> None:
        """Write what gives `name` this value, after all that it needs."""
        if name in self._bound:
            return
        self._bound.add(name)
        try:
            if isinstance(value, ModuleType):
                self._import(f"import {value.__name__}", value.__name__, name)
            elif is_importable(value):
                own = value.__qualname__
                public = own in eegops.__all__ and getattr(eegops, own) is value
                self._import(
                    f"from {'eegops' if public else value.__module__} import {own}", own, name
                )
            elif getattr(value, "__name__", None) in (name, "<lambda>"):
                self._define(name, value)
            elif len(expression := self._expression(value)) <= _LONGEST_CONSTANT:
                self.statements.append(f"{name} = {expression}")
            else:
                raise LookupError
        except (LookupError, OSError, SyntaxError, TypeError):
            self.missing.append(name)

    def _import(self, statement: str, own_name: str, name: str) -> None:
        self.imports.add(statement if name == own_name else f"{statement} as {name}")

    def _expression(self, value: Any) -> str:
        kind = type(value)
        if value is None or kind in (bool, int, str):
            return repr(value)
        if kind is float:
            return repr(value) if value - value == 0 else f"float('{value}')"
        if kind is list:
            return f"[{', '.join(map(self._expression, value))}]"
        if kind is tuple:
            return f"({', '.join(map(self._expression, value))}{',' if len(value) == 1 else ''})"
        if kind is dict:
            pairs = (": ".join(map(self._expression, pair)) for pair in value.items())
            return f"{{{', '.join(pairs)}}}"
        if isinstance(value, type | FunctionType) and value.__name__.isidentifier():
            self.bind(value.__name__, value)
            return value.__name__
        if dataclasses.is_dataclass(value):
            names = [field.name for field in dataclasses.fields(value) if field.init]
            given = ", ".join(f"{name}={self._expression(getattr(value, name))}" for name in names)
            return f"{self._expression(kind)}({given})"
        raise LookupError

    def _define(self, name: str, value: Any) -> None:
        is_class = isinstance(value, type)
        functions = _methods(value) if is_class else [inspect.unwrap(value)]
        text = _class_text(value, functions) if is_class else _function_text(name, functions[0])
        scope = dict(functions[0].__globals__ if functions else vars(sys.modules[value.__module__]))
        scope |= {base.__name__: base for base in getattr(value, "__bases__", ())}
        for function in functions:
            scope |= outer_values(function)
        for used in sorted(set(_free_names(symtable.symtable(text, name, "exec")))):
            if used in scope and scope[used] is not getattr(builtins, used, self):
                self.bind(used, scope[used])
        for node in ast.walk(ast.parse(text)):
            # Such as `scipy.signal`, which `import scipy` need not load.
            if isinstance(node, ast.Attribute) and (dotted := ast.unparse(node)) in sys.modules:
                top = dotted.partition(".")[0]
                if scope.get(top) is sys.modules.get(top):
                    self.imports.add(f"import {dotted}")
        self.statements.append(text)


def _free_names(table: symtable.SymbolTable) -> Iterator[str]:
    for symbol in table.get_symbols():
        name = symbol.get_name()
        # In a class's body, `width = width` reads the global.
        reads_global = symbol.is_global() or table.get_type() == "class"
        if reads_global and symbol.is_referenced() and not name.startswith("__"):
            yield name
    for child in table.get_children():
        yield from _free_names(child)


def _methods(cls: type) -> list[FunctionType]:
    """List the functions that were written in a class's body."""
    members = (getattr(member, "__func__", member) for member in vars(cls).values())
    functions = (inspect.unwrap(one) for one in members if isinstance(one, FunctionType))
    return [one for one in functions if one.__code__.co_qualname.startswith(f"{cls.__qualname__}.")]


def _function_text(name: str, function: FunctionType) -> str:
    text = textwrap.dedent(inspect.getsource(function)).rstrip()
    # Only `name = lambda ...` is safe to run again: any other line may do more.
    if function.__name__ != name and not text.startswith(f"{name} = lambda"):
        raise LookupError
    return text


def _class_text(cls: type, methods: list[FunctionType]) -> str:
    """Find a class's statement, which `inspect` cannot do in a notebook."""
    module = sys.modules.get(cls.__module__)
    line = methods[0].__code__.co_firstlineno if methods else None
    if methods:
        texts = ["".join(linecache.getlines(methods[0].__code__.co_filename))]
    elif file := getattr(module, "__file__", None):
        texts = ["".join(linecache.getlines(file))]
    else:
        texts = getattr(module, "_ih", [])[::-1]  # IPython's cells, from the latest
    for text in texts:
        try:
            nodes = [node for node in ast.walk(ast.parse(text)) if isinstance(node, ast.ClassDef)]
        except SyntaxError:
            continue
        for node in sorted(nodes, key=lambda node: (node.col_offset, -node.lineno)):
            first = min([node.lineno, *(decorator.lineno for decorator in node.decorator_list)])
            last = node.end_lineno or node.lineno
            if node.name == cls.__name__ and (line is None or first <= line <= last):
                return textwrap.dedent("\n".join(text.split("\n")[first - 1 : last]))
    raise LookupError
