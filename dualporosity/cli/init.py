"""`dualporosity init`: write a commented case file for a mesh, or copy a bundled example.

The keys and their example values come from the terms' declarations. This does not load Firedrake.
"""

import json
import os
import re
import tomllib
from collections.abc import Iterable, Iterator
from importlib import resources
from pathlib import Path

import numpy as np

from dualporosity.case.schema import VERSION
from dualporosity.errors import InputError, suggestion
from dualporosity.mesh.data import MeshData, cell_facets, row_labels
from dualporosity.mesh.reading import read_mesh
from dualporosity.physics.catalogue import KEYS, MODELS, TERMS
from dualporosity.physics.fields import CONDUIT, RESERVOIR, SUBDOMAINS
from dualporosity.physics.keys import Key
from dualporosity.physics.term import ConditionKind

_CONDUIT_NAMES = re.compile("conduit|well|karst|cave|fluid|free|stokes|channel|pipe|vug", re.I)
_OPEN_NAMES = re.compile("out|far", re.I)
#: The suffixes of the files that belong beside a shapefile or a grid.
_COMPANIONS = (".shx", ".dbf", ".prj", ".cpg")
_THICKNESS = 'thickness = "1 m"                  # total rates are for this thickness\n'
_HEAD = """\
# The models and values below are guesses: edit them, then use `dualporosity check` and `run`.
# A bare number is in SI units. Each pressure, permeability and storage has a twin: head,
# conductivity and specific_storage. A "darcy" region has no matrix, and its keys have no prefix.
# With no mesh file, give shape = "disc" and well_radius, or shape = "box", size and cells,
# or shape = "map", outline and cell_size.
# For wells and caves that are not meshed, see `dualporosity init --example wellfield` or `lateral`.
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
    """Write a case file for `mesh`, or the files of `example`. With neither, list the examples.

    No file is overwritten. Only the first rank calls this.
    """
    if mesh is not None:
        case = output or Path(mesh.with_suffix(".toml").name if mesh.name else "case.toml")
        if case.is_dir():
            case /= f"{mesh.stem}.toml"
        files = {case: _case_text(read_mesh(mesh), os.path.relpath(mesh, case.parent)).encode()}
    else:
        folder = resources.files("dualporosity.demos") / "cases"
        bundled = {file.name: file.read_bytes() for file in folder.iterdir() if file.is_file()}
        names = sorted(name.removesuffix(".toml") for name in bundled if name.endswith(".toml"))
        if not example:
            for name in names:
                print(f"{name:15}{bundled[f'{name}.toml'].decode().splitlines()[0].lstrip('#')}")
            return
        if example not in names:
            raise InputError(f"there is no example '{example}'. {suggestion(example, names)}")
        case = (output or Path()) / f"{example}.toml"
        needed = [case.name, *_named_files(tomllib.loads(bundled[case.name].decode()))]
        for name in needed[1:]:
            companions = (Path(name).stem + suffix for suffix in _COMPANIONS)
            needed += [each for each in companions if each in bundled]
        files = {case.with_name(name): bundled[name] for name in needed}
    for path in files:
        if path.exists():
            raise InputError(f"{path} exists already; choose another place with --output")
    for path, content in files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    command = "fit" if b"{ fit = " in files[case] else "run"
    print(f"Wrote {' and '.join(map(str, files))}. Next: dualporosity {command} {case}")


def _named_files(data: object) -> Iterator[str]:
    """Yield the value of every key `file` in a case's data, however deep it lies."""
    if isinstance(data, dict):
        if isinstance(data.get("file"), str):
            yield data["file"]
        data = list(data.values())
    if isinstance(data, list):
        for part in data:
            yield from _named_files(part)


def _quoted(text: str) -> str:
    """Return a text as a TOML string."""
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def _key(name: str) -> str:
    """Return a name as a TOML key, with quotation marks if it needs them."""
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _quoted(name)


def _examples(keys: Iterable[Key]) -> list[str]:
    """Return a line for each key that has an example, with its meaning as a comment."""
    return [f"{key.name} = {key.example}  # {key.meaning}" for key in keys if key.example]


def _region(model: str) -> str:
    """Return a region's lines: its model, its usual keys, and its other keys as comments."""
    others = " or ".join(_quoted(name) for name in MODELS if name != model)
    keys = KEYS[MODELS[model]].values()
    lines = [f"{f'model = {_quoted(model)}':35}# or {others}"]
    lines += [f"{key.name} = {key.example}" for key in keys if key.usual]
    lines += [f"# {line}" for line in _examples(key for key in keys if not key.usual)]
    return "\n".join(lines) + "\n"


def _conditions(subdomain: str) -> list[str]:
    """Return a line for each continuum, which sets its usual condition and names the others."""
    lines = []
    for continuum in SUBDOMAINS[subdomain]:
        keys: dict[str, Key] = {}
        for term in TERMS:
            is_own = term.table == "boundary" and term.continuum == continuum
            if is_own and term.condition is not ConditionKind.CUT:
                keys |= {spelt.name: spelt for key in term.keys for spelt in key.spellings()}
        usual, *others = sorted(keys.values(), key=lambda key: not key.usual)
        names = ", ".join(key.name for key in others)
        lines.append(f"{f'{usual.name} = {usual.example}':33}# or {names}")
    return lines


def _inner(name: str, dim: int) -> str:
    """Return comments on the tables that a group of facets inside the rock may have."""
    terms = [term for term in TERMS if term.table == "boundary" and term.inside]
    keys = dict.fromkeys(key for term in terms for key in term.keys)
    lines = [f"{_quoted(name)} is inside the rock, and needs nothing. For a drain or a fault:"]
    lines.append(f"[boundaries.{_key(name)}]")
    lines += _examples(keys)
    lines += ["Or else, for a fracture that conducts along itself:"]
    lines += [f"[macrofractures.{_key(name)}]", *_examples(KEYS["macrofracture"].values())]
    lines += ["For the flow through it:", f"[sections.{_key(name)}]"]
    lines.append(f"direction = {[1] + [0] * (dim - 1)}  # Flow along this counts as positive.")
    return "".join(f"# {line}\n" for line in lines)


def _case_text(data: MeshData, file: str) -> str:
    """Return a commented case for a mesh, which the case will name as `file`.

    Regions whose names suggest it become conduits. If there are none, the smallest of several does.
    """
    if not data.regions:
        raise InputError(f"{file} has no physical groups of cells; add them in Gmsh")
    conduits = [group for group in data.regions if _CONDUIT_NAMES.search(group.name)]
    if not conduits and len(data.regions) > 1:
        conduits = [min(data.regions, key=lambda group: len(group.members))]
    thickness = _THICKNESS if data.points.shape[1] == 2 else ""
    parts = [_HEAD.format(version=VERSION, file=_quoted(file), thickness=thickness)]
    in_conduit = np.zeros(len(data.cells), bool)
    for group in data.regions:
        is_conduit = any(group is conduit for conduit in conduits)
        in_conduit[group.members] = is_conduit
        size = f"group {group.tag}, {len(group.members):,} cells"
        heading = f"[regions.{_key(group.name)}]  # {size}\n"
        parts.append(heading + _region("stokes" if is_conduit else "dual-porosity"))
    parts.append("# A boundary with no condition is closed: no slip, no flow.\n")
    return "\n".join([*parts, *_boundaries(data, in_conduit), _TAIL])


def _boundaries(data: MeshData, in_conduit: np.ndarray) -> Iterator[str]:
    """Yield a table, or comments, for each group of facets. `in_conduit` is a mask of the cells.

    The likeliest outlet and far field come first, and get a pressure, so that the case can run.
    The conditions of the other groups are commented out.
    """
    dim = data.points.shape[1]
    # Equal facets get equal labels, whether they are listed by a cell or by a group.
    lists = [cell_facets(data.cells).reshape(-1, dim)]
    lists += [group.members for group in data.boundaries]
    ends = np.cumsum([len(facets) for facets in lists])
    of_cells, *of_groups = np.split(row_labels(np.concatenate(lists)), ends[:-1])
    outer = np.bincount(of_cells)[of_cells] == 1
    beside_conduit = in_conduit.repeat(dim + 1)

    groups = list(zip(data.boundaries, of_groups, strict=True))
    groups.sort(key=lambda pair: not _OPEN_NAMES.search(pair[0].name))
    without_condition = set(SUBDOMAINS)
    for group, labels in groups:
        members = np.isin(of_cells, labels)
        if members.any() and not (outer | beside_conduit)[members].any():
            yield _inner(group.name, dim)
            continue
        if not members.any() or not outer[members].all():
            yield f"# {_quoted(group.name)} is not on the outer boundary, and needs nothing.\n"
            continue
        lines = [f"[boundaries.{_key(group.name)}]  # group {group.tag}, {members.sum():,} facets"]
        for subdomain, beside in ((CONDUIT, beside_conduit), (RESERVOIR, ~beside_conduit)):
            if beside[members].any():
                prefix = "" if subdomain in without_condition else "# "
                lines += [prefix + line for line in _conditions(subdomain)]
                without_condition.discard(subdomain)
        yield "\n".join(lines) + "\n"
