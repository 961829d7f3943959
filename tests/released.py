"""Describe the public interface. As a script in a release, it prints that release's api.json."""

import argparse
import inspect
import json
from dataclasses import is_dataclass
from importlib import import_module

#: The modules whose `__all__` is public, and those that the manual names as the API's homes.
PACKAGES = ("dualporosity", "dualporosity.solvers")
HOMES = ("dualporosity.domain", "dualporosity.problem", "dualporosity.steady")
HOMES += ("dualporosity.solution", "dualporosity.errors")
CASE_TABLES = ("Case", "Mesh", "Fluid", "Boundary", "Pipe", "Point", "Initial", "Time", "Spaced")
CASE_TABLES += ("Observation", "Output", "Expression", "DataFile", "Steps")


def arguments(function):
    """Map each argument to its kind and its default. One that is a name alone may change places."""
    found = {}
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        kind = "keyword" if each.kind is each.KEYWORD_ONLY else f"{each.kind.description} {place}"
        plain = isinstance(each.default, int | float | str | tuple | None)
        default = "required" if each.default is each.empty else repr(each.default) if plain else "?"
        found[each.name] = f"{kind} = {default}"
    return found


def described(thing):
    if inspect.isfunction(thing):
        return {"arguments": arguments(thing)}
    if isinstance(thing, dict):
        return {"pc_python_type": thing["pc_python_type"]}
    if not inspect.isclass(thing):
        return {}
    if issubclass(thing, Exception) or thing.__name__ == "StaticCondensation":
        return {"base": thing.__base__.__name__}
    members = {
        name: described(getattr(member, "__func__", member))
        for name, member in inspect.getmembers(thing)
        if not name.startswith("_") and (callable(member) or isinstance(member, property))
    }
    made_by_users = {} if thing.__name__ in ("Solution", "Fit") else {"arguments": arguments(thing)}
    return {"dataclass": is_dataclass(thing), "members": members} | made_by_users


def interface():
    found = {}
    for package in map(import_module, PACKAGES):
        found[package.__name__] = {n: described(getattr(package, n)) for n in package.__all__}
    public = import_module(PACKAGES[0])
    for home in map(import_module, HOMES):
        own = [name for name in public.__all__ if getattr(public, name).__module__ == home.__name__]
        found[home.__name__] = dict.fromkeys(own, True)
    return found


def case_keys():
    """Map each table of a case file to its keys, and each key to whether it is required."""
    from dualporosity.case import schema

    tables = {name: getattr(schema, name) for name in CASE_TABLES} | schema._REGIONS
    return {
        name: {key: field.is_required() for key, field in table.model_fields.items()}
        for name, table in tables.items()
    }


def flags():
    """Map each command to its flags and arguments, and each to the number of values it takes."""
    from dualporosity.cli.arguments import _parser

    (commands,) = (a for a in _parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        name: {
            flag: action.nargs
            for action in command._actions
            for flag in action.option_strings or [action.dest]
        }
        for name, command in commands.choices.items()
    }


if __name__ == "__main__":
    print(json.dumps(interface() | {"case keys": case_keys(), "flags": flags()}, indent=1))
