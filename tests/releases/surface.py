"""What other programs can lean on: commands, flags, routes, catalogue keys and Python names.

Run in a release's checkout, `python -m tests.releases.surface` prints that release's record.
"""

import ast
import enum
import importlib
import inspect
import json
import typing
from pathlib import Path

import click
import msgspec

from engine.api import schema
from engine.catalogue.model import Catalogue
from engine.cli.main import piippu
from engine.gateways.kinds import KINDS
from engine.server import app

PACKAGES = ("billing", "subscriptions", "engine")


def commands(command=piippu, name="piippu"):
    """Each with its arguments and flags. One that must be given ends in `!`."""
    found = {
        name: [
            spelling + "!" * parameter.required
            for parameter in command.params
            for spelling in (*parameter.opts, *parameter.secondary_opts)
        ]
    }
    for word, inner in command.commands.items() if isinstance(command, click.Group) else ():
        found |= commands(inner, f"{name} {word}")
    return found


def routes():
    """Each with its parameters, and the fields of its body and of its answer."""
    document = schema.schema()
    found = {}
    for route in app.framework(None, phones=object()).routes:
        for method in set(route.methods) - {"OPTIONS", "HEAD"}:
            described = document["paths"].get(route.path_format, {}).get(method.lower(), {})
            parameters = described.get("parameters", ())
            found[f"{method} {route.path_format}"] = [
                *(each["name"] + "!" * each.get("required", False) for each in parameters),
                *_fields(document, "body", described.get("requestBody", {})),
                *_fields(document, "answer", described.get("responses", {})),
            ]
    return found


def _fields(document, label, node):
    if isinstance(node, dict) and "$ref" in node:
        model = document["components"]["schemas"][node["$ref"].rpartition("/")[2]]
        required = model.get("required", ()) if label == "body" else ()
        for name in model.get("properties", ()):
            yield f"{label}.{name}" + "!" * (name in required)
    elif isinstance(node, dict | list):
        for inner in node.values() if isinstance(node, dict) else node:
            yield from _fields(document, label, inner)


def catalogue_keys():
    tables = {"": Catalogue} | {f"gateways ({name})": kind.settings for name, kind in KINDS.items()}
    for field in msgspec.structs.fields(Catalogue):
        for kind in (field.type, *typing.get_args(field.type)):
            if inspect.isclass(kind) and issubclass(kind, msgspec.Struct):
                tables[field.name] = kind
    return {
        name: [field.name + "!" * field.required for field in msgspec.structs.fields(table)]
        for name, table in tables.items()
    }


def python_names():
    """By module. A name's value is its parameters, or None if it cannot be called."""
    found = {}
    for package in PACKAGES:
        root = Path(importlib.import_module(package).__file__).parent
        for path in sorted(root.rglob("*.py")):
            steps = path.relative_to(root.parent).with_suffix("").parts
            module = importlib.import_module(".".join(steps).removesuffix(".__init__"))
            names = _defined_in(ast.parse(path.read_text(encoding="utf-8")).body)
            found[module.__name__] = {name: parameters_of(look_up(module, name)) for name in names}
    return found


def _defined_in(statements, owner=""):
    for statement in statements:
        if isinstance(statement, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            names = [statement.name]
        elif isinstance(statement, ast.Assign | ast.AnnAssign) and statement.value:
            targets = getattr(statement, "targets", None) or [statement.target]
            names = [each.id for t in targets for each in ast.walk(t) if isinstance(each, ast.Name)]
        else:
            continue
        for name in (name for name in names if not name.startswith("_")):
            yield owner + name
            if isinstance(statement, ast.ClassDef):
                yield from _defined_in(statement.body, f"{owner}{name}.")


def look_up(thing, dotted_name):
    for step in dotted_name.split("."):
        thing = getattr(thing, step)
    return thing


def parameters_of(thing):
    """In order. `*` begins one that is given by name only, and `!` ends one that must be given."""
    is_class = inspect.isclass(thing) and not issubclass(thing, enum.Enum | Exception)
    if not (is_class or inspect.isfunction(thing) or inspect.ismethod(thing)):
        return None
    if not getattr(thing, "__module__", "").startswith(PACKAGES):
        return None
    return [
        "*" * (each.kind not in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD))
        + each.name
        + "!" * (each.default is each.empty and not each.kind.name.startswith("VAR"))
        for each in inspect.signature(thing).parameters.values()
    ]


def _as_lines(record):
    """JSON with a line for each entry, so that it can be read and searched."""
    sections = (
        f"{json.dumps(title)}: {{\n"
        + ",\n".join(f" {json.dumps(key)}: {json.dumps(entries[key])}" for key in sorted(entries))
        + "\n}"
        for title, entries in record.items()
    )
    return "{" + ",\n".join(sections) + "}"


if __name__ == "__main__":
    parts = (commands, routes, catalogue_keys, python_names)
    print(_as_lines({part.__name__: part() for part in parts}))
