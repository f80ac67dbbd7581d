"""The public surface, a name on each line of `surface/`. Lines are added, and never removed."""

import dataclasses
import inspect
from pathlib import Path

import typer

import eegops
from eegops.cli.app import app
from serving.app import create_app
from tests.bundles import make_bundle, scalp_task
from tests.commands import run_json

RELEASED = Path(__file__).with_name("surface")
# The keys of these are the user's classes and patients.
KEYED_BY_DATA = (
    "probabilities",
    "left_out",
    "by_patient",
    "scores_by_patient",
    "defaults",
    "scores",
    "by_site",
)


def holds(kind, names):
    path, names = RELEASED / f"{kind}.txt", set(names)
    recorded = set(path.read_text().splitlines())
    # What was required may have become optional.
    eased = {f"{name} (required)" for name in names} | {name.replace("=)", ")") for name in names}
    assert sorted(recorded - names - eased) == [], "Released names are gone."
    assert sorted(names - recorded) == [], f"Add the new names to {path.name}."


def options(command, words):
    yield words
    arguments = [p for p in command.params if p.param_type_name == "argument"]
    for place, argument in enumerate(arguments, 1):
        yield f"{words} argument {place}" + " (required)" * argument.required
    for option in command.params:
        if option not in arguments:
            yield from (f"{words} {flag}" + " (required)" * option.required for flag in option.opts)
    for name, inner in getattr(command, "commands", {}).items():
        yield from options(inner, f"{words} {name}")


def test_commands_and_flags():
    holds("commands", options(typer.main.get_command(app), "eegops"))


def parameters(name, function):
    yield name
    for place, one in enumerate(inspect.signature(function).parameters.values()):
        where = "keyword" if one.kind is one.KEYWORD_ONLY else place
        if one.name != "self":
            yield f"{name}({where}: {one.name}{'' if one.default is one.empty else '='})"


def members(name, value):
    if not inspect.isclass(value):
        yield from parameters(name, value)
        return
    yield name
    if dataclasses.is_dataclass(value):
        yield from (f"{name}.{field.name}" for field in dataclasses.fields(value))
    yield from (f"{name}.{field}" for field in getattr(value, "model_fields", ()))
    ours = [base for base in value.__mro__ if base.__module__.startswith("eegops.")]
    for key, member in (item for base in ours for item in vars(base).items()):
        if key.startswith(("_", "model_")):
            continue
        own = f"{name}.{key}"
        yield from parameters(own, member) if inspect.isfunction(member) else [own]


def test_python_names():
    holds("python", (n for name in eegops.__all__ for n in members(name, getattr(eegops, name))))


def test_routes_and_their_fields():
    from starlette.testclient import TestClient

    service = create_app()
    schemas = TestClient(service).get("/docs.json").json()["components"]["schemas"]
    names = [
        f"{method} {route.path}"
        for route in service.routes
        for method in getattr(route, "methods", ["WS"])
        if method != "HEAD" and not route.path.startswith("/review/")
    ]
    names += [f"{name}.{field}" for name, one in schemas.items() for field in one["properties"]]
    holds("routes", names)


def fields(value, prefix, depth=2):
    for item in value if isinstance(value, list) else [value]:
        for key, inner in item.items() if isinstance(item, dict) and depth else ():
            yield f"{prefix}{key}"
            if key not in KEYED_BY_DATA:
                yield from fields(inner, f"{prefix}{key}.", depth - 1)


def test_json_fields(mlflow_home):
    """`train`, `ensemble` and `evaluate` print `Run` and `Evaluation`, held with Python's names."""
    task, data = scalp_task(mlflow_home / "scalp"), ("--dataset", "./scalp")
    for slope in (4, 8):
        make_bundle(mlflow_home / f"m{slope}", task, slope=slope)
    run_json("promote", "--bundle", "m4")
    commands = {
        "models": (),
        "data list": (),
        "data fetch": data,
        "data labels": data,
        "data validate": data,
        "data windows": (*data, "--set", "families=[multichannel-cnn]"),
        "inspect": ("scalp/p0.edf",),
        "promote": ("--bundle", "m8"),
        "compare": data,
        "status": (),
        "rollback": (),
        "registry": (),
        "card": (),
        "export": ("m4", "copy"),
        "predict": ("scalp/p0.edf",),
        "detect": ("scalp/p0.edf", "--trace", "--out", "events.tsv"),
        "cache": (),
        "score": ("events.tsv", "events.tsv"),
    }
    replies = {name: run_json(*name.split(), *rest) for name, rest in commands.items()}
    runs = [run_json("evaluate", "--model", f"./m{n}", *data)["run_id"] for n in (4, 8)]
    replies["compare RUN RUN"] = run_json("compare", *runs)
    holds("json", (one for name, reply in replies.items() for one in fields(reply, f"{name}: ")))
