"""Describe the public interface. As a script in a release, it prints that release's api.json."""

import inspect
import json
from dataclasses import is_dataclass
from importlib import import_module

#: The modules whose `__all__` is public, and those that the manual names as the API's homes.
PACKAGES = ("dualporosity", "dualporosity.solvers")
HOMES = ("dualporosity.domain", "dualporosity.problem", "dualporosity.steady")
HOMES += ("dualporosity.solution", "dualporosity.errors")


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
    made_by_users = {} if thing.__name__ == "Solution" else {"arguments": arguments(thing)}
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


if __name__ == "__main__":
    print(json.dumps(interface(), indent=1))
