"""`dualporosity init`."""

import json
import os
import re
from importlib import resources
from pathlib import Path

import numpy as np

from dualporosity.case.schema import VERSION
from dualporosity.errors import InputError, suggestion
from dualporosity.mesh.data import MeshData, cell_facets, row_labels
from dualporosity.mesh.reading import read_mesh
from dualporosity.physics.catalogue import KEYS, MODELS, TERMS
from dualporosity.physics.fields import SUBDOMAINS
from dualporosity.physics.term import Trace

_CONDUIT_NAMES = re.compile("conduit|well|karst|cave|fluid|free|stokes|channel|pipe|vug", re.I)
_HEAD = """\
# The models and values below are guesses: edit them, then use `dualporosity check` and `run`.
# A bare number is in SI units. Each pressure, permeability and storage has a twin: head,
# conductivity and specific_storage. A "darcy" region has no matrix, and its keys have no prefix.
# With no mesh file, give shape = "disc" and well_radius, or shape = "box", size and cells.
# For wells and caves that are too thin to mesh, see `dualporosity init --example lateral`.
version = {version}
degree = 2

[mesh]
file = {file}
length_unit = "m"                  # of the mesh's coordinates
{thickness}
[fluid]
viscosity = "1 cP"
# formation_volume_factor = 1.2    # for volumes in stb or sm3
"""
_TAIL = """\
[solver]
preset = "auto"                    # or "direct", "fieldsplit", "multigrid"
"""


def write(mesh: Path | None, example: str | None, output: Path | None) -> None:
    """Write a case file for a mesh, or the files of an example. Nothing is overwritten."""
    if mesh is not None:
        case = output or Path(mesh.with_suffix(".toml").name if mesh.name else "case.toml")
        case = case / f"{mesh.stem}.toml" if case.is_dir() else case
        files = {case: _case_text(read_mesh(mesh), os.path.relpath(mesh, case.parent))}
    else:
        folder = resources.files("dualporosity.demos") / "cases"
        texts = {f.name: f.read_text(encoding="utf-8") for f in folder.iterdir() if f.is_file()}
        names = sorted(name.removesuffix(".toml") for name in texts if name.endswith(".toml"))
        if not example:
            for name in names:
                print(f"{name:14}{texts[f'{name}.toml'].splitlines()[0].lstrip('#')}")
            return
        if example not in names:
            raise InputError(f"there is no example '{example}'. {suggestion(example, names)}")
        case = (output or Path()) / f"{example}.toml"
        needed = re.findall(r'\bfile = "(.+?)"', texts[case.name])
        files = {case.with_name(name): texts[name] for name in (case.name, *needed)}
    for path in files:
        if path.exists():
            raise InputError(f"{path} exists already; choose another place with --output")
    for path, text in files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
    command = "fit" if "{ fit = " in files[case] else "run"
    print(f"Wrote {' and '.join(map(str, files))}. Next: dualporosity {command} {case}")


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _quoted(name)


def _region(model: str) -> str:
    others = " or ".join(_quoted(name) for name in MODELS if name != model)
    lines, keys = [f"{f'model = {_quoted(model)}':35}# or {others}"], KEYS[MODELS[model]].values()
    lines += [f"{key.name} = {key.example}" for key in keys if key.usual]
    optional = (key for key in keys if key.example and not key.usual)
    lines += [f"# {key.name} = {key.example}  # {key.meaning}" for key in optional]
    return "\n".join(lines) + "\n"


def _conditions(subdomain: str) -> list[str]:
    """Give each continuum its usual condition, and name its others."""
    lines = []
    for continuum in SUBDOMAINS[subdomain]:
        own = (term for term in TERMS if (term.table, term.continuum) == ("boundary", continuum))
        keys = {
            each.name: each
            for t in own
            if t.condition is not Trace.CUT
            for key in t.keys
            for each in key.spellings()
        }
        usual, *others = sorted(keys.values(), key=lambda key: not key.usual)
        names = ", ".join(key.name for key in others)
        lines.append(f"{f'{usual.name} = {usual.example}':33}# or {names}")
    return lines


def _inner(name: str) -> str:
    """Mention what facets inside the rock may be."""
    keys = dict.fromkeys(key for t in TERMS if t.table == "boundary" and t.inside for key in t.keys)
    lines = [f"{_quoted(name)} is inside the rock, and needs nothing. For a drain or a fault:"]
    lines.append(f"[boundaries.{_key(name)}]")
    lines += [f"{key.name} = {key.example}  # {key.meaning}" for key in keys if key.example]
    return "".join(f"# {line}\n" for line in lines)


def _case_text(data: MeshData, file: str) -> str:
    if not data.regions:
        raise InputError(f"{file} has no physical groups of cells; add them in Gmsh")
    dim = data.points.shape[1]
    conduits = [group for group in data.regions if _CONDUIT_NAMES.search(group.name)]
    if not conduits and len(data.regions) > 1:
        conduits = [min(data.regions, key=lambda group: len(group.members))]
    thickness = 'thickness = "1 m"                  # total rates are for this thickness\n' * (
        dim == 2
    )
    parts = [_HEAD.format(version=VERSION, file=_quoted(file), thickness=thickness)]
    free = np.zeros(len(data.cells), bool)
    for group in data.regions:
        stokes = any(group is conduit for conduit in conduits)
        free[group.members] = stokes
        heading = (
            f"[regions.{_key(group.name)}]  # group {group.tag}, {len(group.members):,} cells\n"
        )
        parts.append(heading + _region("stokes" if stokes else "dual-porosity"))

    facets = cell_facets(data.cells).reshape(-1, dim)
    labels = row_labels(np.concatenate([facets, *(group.members for group in data.boundaries)]))
    own, start = labels[: len(facets)], len(facets)
    outer, beside_conduit = np.bincount(own)[own] == 1, free.repeat(dim + 1)
    parts.append("# A boundary with no condition is closed: no slip, no flow.\n")
    unset = set(SUBDOMAINS)
    # The likeliest outlet and far field come first, and get a pressure, so that the case can run.
    spans = np.cumsum([start, *(len(group.members) for group in data.boundaries)])
    order = sorted(
        enumerate(data.boundaries), key=lambda item: not re.search("out|far", item[1].name, re.I)
    )
    for number, group in order:
        inside = np.isin(own, labels[spans[number] : spans[number + 1]])
        if inside.any() and not (outer | beside_conduit)[inside].any():
            parts.append(_inner(group.name))
            continue
        if not inside.any() or not outer[inside].all():
            parts.append(
                f"# {_quoted(group.name)} is not on the outer boundary, and needs nothing.\n"
            )
            continue
        lines = [f"[boundaries.{_key(group.name)}]  # group {group.tag}, {inside.sum():,} facets"]
        for side, mask in (("conduit", beside_conduit), ("reservoir", ~beside_conduit)):
            if mask[inside].any():
                lines += [("" if side in unset else "# ") + line for line in _conditions(side)]
                unset.discard(side)
        parts.append("\n".join(lines) + "\n")
    return "\n".join([*parts, _TAIL])
