"""Every public docstring names the parameters and fields that its signature has."""

import dataclasses
import inspect
import re

import pytest

import eegops


def public():
    for name in eegops.__all__:
        value = getattr(eegops, name)
        yield name, value
        for key, member in vars(value).items() if inspect.isclass(value) else ():
            member = getattr(member, "__func__", member)
            callable_ = inspect.isfunction(member) or isinstance(member, property)
            if callable_ and not key.startswith(("_", "model_")):
                yield f"{name}.{key}", member


PUBLIC = dict(public())
# Users are given these, and never construct them.
MADE_BY_EEGOPS = {"Comparison", "TrainingData"}


def section(value, heading):
    """The entries of a NumPy-style section: each one's first line, and its description."""
    text = inspect.cleandoc(value.__doc__ or "")
    found = re.search(rf"^{heading}\n-+\n(.*?)(?=^\w[\w ]*\n-+\n|\Z)", text, re.M | re.S)
    return re.findall(r"^(\S.*)\n?((?:^ +.*\n?)*)", found[1], re.M) if found else []


def documented(value, heading):
    names = []
    for line, description in section(value, heading):
        declared, _, kind = line.partition(" : ")
        assert kind, f"'{line}' gives no type."
        assert description.strip(), f"'{line}' has no description."
        names += [name.strip(" *") for name in declared.split(",")]
    return names


def parameters(function):
    return [name for name in inspect.signature(function).parameters if name not in ("self", "cls")]


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_matches_its_signature(name):
    value = PUBLIC[name]
    assert value.__doc__
    if inspect.isfunction(value):
        assert documented(value, "Parameters") == parameters(value)
        if inspect.signature(value).return_annotation is not None:
            assert section(value, "Returns") or section(value, "Yields")
    elif dataclasses.is_dataclass(value):
        fields = [field.name for field in dataclasses.fields(value)]
        assert documented(value, "Attributes")[: len(fields)] == fields
    elif hasattr(value, "model_fields"):
        assert documented(value, "Attributes") == list(value.model_fields)
    elif inspect.isclass(value) and "__init__" in vars(value) and name not in MADE_BY_EEGOPS:
        assert documented(value, "Parameters") == parameters(value.__init__)
