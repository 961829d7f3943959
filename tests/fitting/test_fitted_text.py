"""fitted.toml holds the case with every override, whatever the layout of the user's file."""

import copy
import json
import random
import tomllib
from pathlib import Path

import pytest

from dualporosity.case import reading
from dualporosity.case.fitted_text import CaseText
from dualporosity.case.marks import marks

NAMES = ["rock", "xmin", "7", "côté sud", "a.b", "k=1", "o'brien", "# no comment", "[x]"]
VALUES = [0, 1.0, True, "1 bar", "a # b", [1, 2.5], [[0, "1 m"], [5, 2]], {}]
VALUES += [{"schedule": [[0, {"expression": "x"}]]}, {"expression": "2 * x", "unit": "psi"}]


def spelt(names, rng):
    """Write a dotted key, with any quotation marks that each name allows."""
    parts = []
    for name in names:
        ways = [json.dumps(name), json.dumps(name, ensure_ascii=False)]
        if "'" not in name:
            ways.append(f"'{name}'")
        if name.isascii() and name.isalnum():
            ways += [name] * 6
        parts.append(rng.choice(ways))
    return rng.choice([".", ".", " . "]).join(parts)


def inline(value, rng):
    if isinstance(value, list):
        return f"[{', '.join(inline(part, rng) for part in value)}]"
    if not isinstance(value, dict):
        return json.dumps(value)
    return f"{{ {', '.join(assignments(value, [], rng))} }}"


def assignments(table, prefix, rng):
    """Write a table's entries as inline values or as dotted keys, in any order."""
    lines = []
    for name, value in table.items():
        if isinstance(value, dict) and value and rng.random() < 0.5:
            lines += assignments(value, [*prefix, name], rng)
        else:
            lines.append(f"{spelt([*prefix, name], rng)} = {inline(value, rng)}")
    rng.shuffle(lines)
    return lines


def sections(table, path, rng):
    """Write a table under its header, and some of its tables under headers of their own."""
    own, others = {}, []
    for name, value in table.items():
        if isinstance(value, dict) and rng.random() < 0.7:
            others += sections(value, [*path, name], rng)
        else:
            own[name] = value
    if path and others and not own and rng.random() < 0.8:
        return others
    header = [f"[{spelt(path, rng)}]"] if path else []
    return [header + assignments(own, [], rng), *others]


def random_case(rng):
    """Return some data with marks, and a text of it whose tables come in any order."""
    data = {"fluid": {"viscosity": {"fit": "1 cP", "max": "9 cP"}}}
    for table in ("regions", "boundaries"):
        for name in rng.sample(NAMES, 3):
            entries = {key: copy.deepcopy(rng.choice(VALUES)) for key in rng.sample("abcd", 2)}
            data.setdefault(table, {})[name] = entries
    entries["k"] = {"file": "k.txt", "scale": {"fit": 5}}
    entries["q"] = {"schedule": [[0, 1], [1, {"fit": 2}]]}
    top, *others = sections(data, [], rng)
    rng.shuffle(others)
    lines = [line for section in [top, *others] for line in section]
    text = "\n".join(f"{line}  # note {number}." for number, line in enumerate(lines))
    assert tomllib.loads(text) == data
    return data, text, len(lines)


def random_override(data, rng):
    """Set a value, or a whole table, that may be there or not. Return the `key=value` for it."""
    names = [rng.choice(["regions", "boundaries", "probes"]), rng.choice(NAMES)]
    value = copy.deepcopy(rng.choice(VALUES))
    if rng.random() < 0.8:
        names.append(rng.choice("abcdk"))
    else:
        value = {"e": value}
    table = data
    for name in names[:-1]:
        table = table.setdefault(name, {})
    table[names[-1]] = value
    return f"{spelt(names, rng)}={inline(value, rng)}"


def filled(data, marked):
    """Give each mark the value 3, and lead each file name from a folder below."""
    if isinstance(data, list):
        return [filled(part, marked) for part in data]
    if not isinstance(data, dict):
        return "../k.txt" if data == "k.txt" else data
    if "fit" in data:
        value = "3.0 cP" if isinstance(data["fit"], str) else 3.0
        return data | {"fit": value} if marked else value
    return {key: filled(value, marked) for key, value in data.items()}


@pytest.mark.parametrize("seed", range(30))
def test_any_layout_holds_every_override_and_value(seed):
    rng = random.Random(seed)
    expected, text, line_count = random_case(rng)
    data = tomllib.loads(text)
    for _ in range(rng.randrange(5)):
        reading.override(data, random_override(expected, rng))
    assert data == expected

    found = list(marks(data))
    case = CaseText(text, data, Path("."), Path("out"))
    for marked in (True, False):
        written = case.with_values(found, [3.0] * len(found), marked)
        wanted = filled(expected, marked) | {"version": 1}
        # As JSON, 1 differs from 1.0 and from true.
        parsed = tomllib.loads(written)
        assert json.dumps(parsed, sort_keys=True) == json.dumps(wanted, sort_keys=True)
        assert all(f"# note {number}." in written for number in range(line_count))


def test_an_ordinary_file_keeps_its_lines_and_their_order():
    text = """version = 1
[boundaries.xmin]  # the river
fracture_pressure = 1e5

[regions.rock]
permeability = { fit = "50 mD" }  # from cores

[boundaries.xmax]
fracture_pressure = 0
"""
    data = tomllib.loads(text)
    reading.override(data, "boundaries.xmax.fracture_pressure=2 bar")
    written = CaseText(text, data, Path("."), Path(".")).with_values([*marks(data)], [7.5], False)
    assert written == text.replace('{ fit = "50 mD" }', '"7.5 mD"').replace("= 0", '= "2 bar"')
