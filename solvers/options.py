"""Lay a user's PETSc options over a preset's, so that each does what PETSc's manual says.

PETSc's options form a tree: each KSP and each PC has a prefix, and its inner solvers extend it.
All dictionaries here are flat, and their names lack the prefix of the whole solver.
"""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from dualporosity.solvers.presets import (
    COUNTERPARTS,
    DISSECTION,
    GAUSS_SEIDEL,
    INCOMPLETE_CHOLESKY,
    STOKES_SPLIT,
    Options,
)
from petsctools import flatten_parameters

from dualporosity.errors import InputError

#: The prefix of the facet solver.
FACETS = "condensed_field_"
#: The outer solver takes no iterations, so these options are passed on to the facet solver.
_FORWARDED = ("ksp_monitor", "ksp_converged_reason", "ksp_rtol", "ksp_max_it")
#: Preconditioners that have their options in common, so that one inherits the other's.
_FAMILIES = ({"cholesky", "lu"}, {"bjacobi", "asm", "gasm"})

#: The option of a counterpart that says what our preconditioner does anyway.
_IMPLIED = {DISSECTION: "pc_factor_mat_solver_type", INCOMPLETE_CHOLESKY: "sub_pc_type"}
#: The options, after pc_fieldsplit_, by which PETSc finds splits without being given any.
_OWN_SPLITS = ("block_size", "detect_saddle_point")

_NEEDS_DM = "needs a DM or a function space, which the facet system does not have"
_NEEDS_CALLS = "must be set up by calls to PETSc, which options cannot make"
_NEEDS_MATIS = "needs the unassembled matrix of each rank (MATIS)"
#: The types that cannot work on the facet system at any depth, each with the reason.
_REFUSED = {
    "pc_type": {
        "bddc": _NEEDS_MATIS,
        "nn": _NEEDS_MATIS,
        "exotic": _NEEDS_DM,
        "patch": _NEEDS_DM,
        "galerkin": _NEEDS_CALLS,
        "shell": _NEEDS_CALLS,
        "vpbjacobi": _NEEDS_CALLS,
        "tfs": "crashes on an indefinite matrix",
    },
    "ksp_type": {"fetidp": _NEEDS_MATIS},
}


class Combined(NamedTuple):
    """The options that a solver runs with, and what has become of the user's."""

    options: Options
    #: The user's options that have had their effect here, so that PETSc need not read them.
    consumed: set[str]
    #: The user's options that are left out because they can have no effect, with the reason.
    ineffective: dict[str, str]


def flattened(options: Mapping[str, Any]) -> Options:
    """Return nested options as flat ones, with True as a flag and without monitors that are False.

    PETSc would take a monitor's True or False for the name of a file.
    """
    flat = {}
    for name, value in flatten_parameters(dict(options)).items():
        is_switched_off = value is False and re.search("monitor|view|_reason$", name)
        if value != {} and not is_switched_off:
            flat[name] = None if value is True else value
    return flat


def tunes_sor(options: Options) -> bool:
    """Tell whether a PC's options, less its prefix, set more of SOR than the number of sweeps."""
    return any(name.startswith("pc_sor_") and name != "pc_sor_its" for name in options)


def pc_types(options: Options) -> dict[str, str]:
    """Return the type of the PC at each prefix. That of a Python PC is the name of its class."""
    found = {}
    for name, kind in options.items():
        if name.endswith("pc_type"):
            prefix = name.removesuffix("pc_type")
            is_python = kind == "python"
            found[prefix] = str(_lookup(options, f"{prefix}pc_python_type") if is_python else kind)
    return found


def combined(preset: Options, given: Options) -> Combined:
    """Return a preset with the user's options laid over it.

    Raises:
        InputError: If an option names a solver that cannot work on the facet system.
    """
    _check_types(given)
    options = _inherited(preset, given) | _stokes_splits(preset, given) | given
    _check_complete(options, given)
    consumed = (
        _forward(options, given) | _choose_counterparts(options) | _choose_galerkin_product(options)
    )
    ineffective = _ineffective(options, given)
    return Combined(
        {k: v for k, v in options.items() if k not in ineffective}, consumed, ineffective
    )


def missing_defaults(defaults: Options, given: Options) -> Options:
    """Return what to add to a user's options for an inner solver that the presets do not list.

    The names lack that solver's prefix.
    """
    options = _inherited(defaults, given) | given
    _choose_counterparts(options)
    return {name: value for name, value in options.items() if (name, value) not in given.items()}


def _any_level(name: str) -> str:
    """Return an option's name without the number of the fine level, which PETSc lets one omit."""
    return name.replace("mg_levels_1_", "mg_levels_", 1)


def _lookup(options: Options, name: str, default: Any = None) -> Any:
    """Return an option as PETSc finds it: for one level of multigrid, or else for all."""
    return options.get(name, options.get(_any_level(name), default))


def _is_false(value: object) -> bool:
    return str(value).lower() in ("false", "no", "off", "0")


def _check_types(given: Options) -> None:
    for name, value in given.items():
        for kind in str(value).split(","):
            ending = "pc_type" if name.endswith("pc_composite_pcs") else name
            for option, reasons in _REFUSED.items():
                if ending.endswith(option) and kind in reasons:
                    raise InputError(f"{name}: '{kind}' {reasons[kind]}. Choose another type")
        if name.endswith("pc_python_type") and str(value).startswith("firedrake."):
            raise InputError(
                f"{name}: {value} {_NEEDS_DM}. Its matrix is assembled already, so choose one of "
                "PETSc's preconditioners, or a class that needs only the matrix"
            )


def _check_complete(options: Options, given: Options) -> None:
    """Refuse a user's solver that lacks what it needs where it stands."""
    for name, kind in given.items():
        if (name, kind) == (f"{FACETS}pc_type", "eisenstat"):
            raise InputError(f"{name}: 'eisenstat' cannot be applied apart from its KSP. Use 'sor'")
        if name.endswith("ksp_type") and kind == "pipelcg" and name != f"{FACETS}ksp_type":
            raise InputError(f"{name}: 'pipelcg' may never end as an inner solver. Use 'pipecg'")
        prefix = name.removesuffix("pc_type")
        if prefix == name:
            continue
        needed = {"python": "pc_python_type", "composite": "pc_composite_pcs"}.get(kind)
        if needed and _lookup(options, prefix + needed) is None:
            raise InputError(f"{name}: '{kind}' needs the option {prefix}{needed}")
        if kind == "fieldsplit" and not _gets_index_sets(prefix):
            own_splits = (f"{prefix}pc_fieldsplit_{end}" for end in _OWN_SPLITS)
            if not any(_lookup(options, option, False) is not False for option in own_splits):
                raise InputError(
                    f"{name}: 'fieldsplit' has no index sets there. It can split the facet system "
                    "or a level of 'mg' into its two blocks, and each block into its two fields"
                )


def _inherited(preset: Options, given: Options) -> Options:
    """Return the preset without the options that it meant for a solver that the user replaces."""
    kept = dict(preset)
    old_types = pc_types(preset)
    new_types = pc_types(preset | given)
    for prefix, new in new_types.items():
        old = old_types.get(_any_level(prefix))
        if old is None or _are_alike(old, new):
            continue
        for name in preset:
            is_inside = name.startswith(_any_level(prefix))
            rest = name.removeprefix(_any_level(prefix))
            # The types stay for any other levels, and the KSP is not the one that is replaced.
            stays = rest in ("pc_type", "pc_python_type") or rest.startswith(("ksp_", "esteig_"))
            if is_inside and not stays:
                kept.pop(name, None)
    for name, kind in given.items():
        if name.endswith("ksp_type") and kind != preset.get(_any_level(name)):
            kept.pop(_any_level(name).removesuffix("type") + "pc_side", None)
    return kept


def _stokes_splits(preset: Options, given: Options) -> Options:
    """Return what a preset adds to each split that the user makes of the conduits' fine level."""
    added: Options = {}
    for prefix, kind in pc_types(given).items():
        is_fine_conduit = prefix.endswith("fieldsplit_conduit_") and "mg_coarse" not in prefix
        if kind == "fieldsplit" and is_fine_conduit and f"{FACETS}pc_type" in preset:
            added |= _inherited(flattened({_any_level(prefix): STOKES_SPLIT}), given)
    return added


def _are_alike(first: str, second: str) -> bool:
    """Tell whether two types of PC read the same options."""
    pair = {COUNTERPARTS.get(first, first), COUNTERPARTS.get(second, second)}
    return len(pair) == 1 or any(pair <= family for family in _FAMILIES)


def _forward(options: Options, given: Options) -> set[str]:
    """Pass the `_FORWARDED` options on to the facet solver, unless it has its own. Return them."""
    names = set(_FORWARDED) & set(given) if options["ksp_type"] == "preonly" else set()
    for name in names:
        options[FACETS + name] = given.get(FACETS + name, given[name])
    return names


def _choose_counterparts(options: Options) -> set[str]:
    """Put PETSc's PC in the place of ours wherever an option asks for what only PETSc's can do.

    Return the options that only serve this choice.
    """
    consumed = {name for name, value in options.items() if value in tuple(COUNTERPARTS)}
    for prefix, kind in pc_types(options).items():
        common = _any_level(prefix)
        inside = [name for name in options if _any_level(name).startswith(common)]
        names = {name: _any_level(name).removeprefix(common) for name in inside}
        own = {rest: options[name] for name, rest in names.items()}
        if kind in (DISSECTION, "cholesky"):
            consumed |= {name for name, rest in names.items() if rest == "pc_dissection"}
        if kind == "cholesky" and not _is_false(own.get("pc_dissection", False)):
            kind = DISSECTION
            options |= {f"{prefix}pc_type": "python", f"{prefix}pc_python_type": kind}
        if kind in COUNTERPARTS and _needs_counterpart(kind, own):
            options[f"{prefix}pc_type"] = COUNTERPARTS[kind]
        elif kind in _IMPLIED:
            consumed |= {name for name, rest in names.items() if rest == _IMPLIED[kind]}
    return consumed


def _needs_counterpart(kind: str, own: Options) -> bool:
    """Tell whether the options under one of our PCs, less its prefix, ask for more than it has."""
    if kind == GAUSS_SEIDEL:
        return tunes_sor(own)
    if kind == INCOMPLETE_CHOLESKY:
        inner = {k: v for k, v in own.items() if k.startswith(("pc_bjacobi_", "sub_"))}
        return inner not in ({}, {"sub_pc_type": "icc"})
    package = own.get("pc_factor_mat_solver_type", "mumps")
    return package != "mumps" or _is_false(own.get("pc_dissection", True))


def _choose_galerkin_product(options: Options) -> set[str]:
    """Let `pc_mg_galerkin` choose PETSc's MatPtAP. Return the options that made that choice."""
    consumed = set()
    for prefix, kind in pc_types(options).items():
        name = f"{prefix}pc_mg_galerkin"
        if kind == "mg" and str(options.get(name, "none")).lower() not in ("none", "external"):
            del options[name]
            options[f"{FACETS}pc_mg_galerkin_by_cells"] = False
            consumed.add(name)
    return consumed


def _ineffective(options: Options, given: Options) -> dict[str, str]:
    """Return the user's options that PETSc would read, but that cannot take effect."""
    types, ineffective = pc_types(options), {}
    for name, value in given.items():
        prefix, _, rest = name.rpartition("pc_")
        kind = _lookup(types, prefix)
        if kind == "mg" and rest == "mg_levels" and str(value) != "2":
            ineffective[name] = "this multigrid has two levels; use gamg on the coarse one for more"
        elif kind == "mg" and rest == "mg_galerkin" and name in options:
            ineffective[name] = "the coarse operator is always a Galerkin product"
        elif kind == "fieldsplit" and _gets_index_sets(prefix):
            if re.fullmatch(r"fieldsplit_(block_size|\d+_fields|detect_saddle_point)", rest):
                ineffective[name] = "the splits are the facet system's own, and have names"
        elif name == f"{FACETS}ksp_initial_guess_nonzero" and not _is_false(value):
            ineffective[name] = "the facet solver solves for corrections, which start from zero"
    return ineffective


def _gets_index_sets(prefix: str) -> bool:
    """Tell whether a PCFIELDSPLIT with this prefix is given its index sets by `Hierarchy`."""
    steps = "mg_levels_(1_)?|mg_coarse_|fieldsplit_(reservoir|conduit)_"
    return re.fullmatch(f"{FACETS}({steps})*", prefix) is not None
