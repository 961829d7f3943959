"""The coefficients of the bilinear forms, sampled and checked."""

from dataclasses import dataclass, fields

import numpy as np
from mpi4py import MPI

from dualporosity.errors import InputError
from dualporosity.hdg.layout import CONTINUA, ROCK, Layout
from dualporosity.hdg.penalty import least_penalty
from dualporosity.hdg.sampling import Sample, Sampler, Shape
from dualporosity.limits import LARGEST_COEFFICIENT, SMALLEST_COEFFICIENT
from dualporosity.parallel import anywhere, together, total
from dualporosity.problem import Conduit, Problem, Reservoir, Value

#: The least slip length, as a share of the cell's height. On an oblique facet, more friction would
#: drown the normal velocity's equation in round-off.
_LEAST_SLIP = 1e-10


@dataclass(eq=False)
class Coefficients:
    """Cell arrays are indexed by (row of the subdomain, node of the coefficient space)."""

    viscosity: float
    density: float
    #: Whether the nodes are quadrature points, or there is one to a cell.
    varying: bool
    #: The tensors κ⁻¹ of the fractures and the matrix.
    resistance: list[np.ndarray]
    #: σκ_m, with the mean of κ_m's diagonal.
    transfer: np.ndarray
    #: S for each continuum.
    storage: list[np.ndarray]
    #: αμ/√k at the trace nodes of each conduit cell's facets, and zero off the interface.
    friction: np.ndarray
    #: The penalty on each conduit cell's facets, where it must exceed the paper's.
    least_penalty: np.ndarray

    def same_as(self, other: "Coefficients") -> bool:
        """Tell whether this rank's values are those of an earlier sampling."""
        for field in fields(self):
            mine, theirs = getattr(self, field.name), getattr(other, field.name)
            pairs = zip(mine, theirs, strict=True) if isinstance(mine, list) else [(mine, theirs)]
            if not all(np.array_equal(*pair) for pair in pairs):
                return False
        return True


def sample_coefficients(
    problem: Problem, layout: Layout, sampler: Sampler, transient: bool
) -> Coefficients:
    """Evaluate a problem's coefficients. Storage and density count only in time."""
    comm, dim = layout.comm, layout.geometry.dim
    viscosity = _number(sampler, "viscosity", problem.viscosity, zero=False)
    density = 0.0
    if transient and problem.density is not None:
        density = _number(sampler, "density", problem.density, zero=True)
    rocks = {
        number: _rock_samples(sampler, f"regions.{name}", region, transient)
        for number, (name, region) in enumerate(problem.regions.items())
        if isinstance(region, Reservoir)
    }
    varying = any(sample.varying for rock in rocks.values() for sample in rock.values())
    nodes = sampler.spaces.coefficient_space(varying).finat_element.space_dimension()
    shape = (len(layout.cells["fracture"]), nodes)
    resistance = [np.empty((*shape, dim, dim)) for _ in ROCK]
    transfer = np.empty(shape)
    storage = [np.zeros((len(layout.cells[name]), nodes)) for name in CONTINUA]
    friction = np.zeros((*layout.interface.shape, sampler.spaces.trace_basis.size))

    for number, (name, region) in enumerate(problem.regions.items()):
        cells = np.flatnonzero(layout.region == number)
        rows = layout.row[cells]
        if isinstance(region, Conduit):
            if transient and region.wellbore_storage is not None:
                key = f"regions.{name}.wellbore_storage"
                capacity = (
                    _number(sampler, key, region.wellbore_storage, zero=True) / layout.thickness
                )
                storage[0][rows] = capacity / total(comm, layout.geometry.volumes[cells])
            continue
        rock, values = rocks[number], {}
        for key, sample in rock.items():
            values[key] = sampler.coefficient(sample, cells, varying)
            with together(comm):
                _check(sample.name, values[key], zero=key not in ROCK)
        for i, continuum in enumerate(ROCK):
            factor = 1 if getattr(region, f"{continuum}_permeability") is None else viscosity
            mobility = values[continuum] / factor
            inverse = np.linalg.inv(mobility) if mobility.ndim == 4 else 1 / mobility
            resistance[i][rows] = _tensors(inverse, dim)
            storage[i + 1][rows] = values.get(f"{continuum}_storage", 0)
        transfer[rows] = (
            values["shape_factor"] * np.einsum("cnii->cn", _tensors(mobility, dim)) / dim
        )
        side = layout.interface & (layout.region == number)[:, None]
        friction[side] = viscosity * _slip(sampler, rock, side)

    if anywhere(comm, layout.interface):
        friction = layout.geometry.combine(layout.geometry.facets, friction)
    heights = 1 / np.linalg.norm(layout.geometry.gradients[layout.free], axis=2)
    friction = np.minimum(friction[layout.free], viscosity / (_LEAST_SLIP * heights[..., None]))
    penalty = np.zeros(heights.shape)
    if problem.penalty == "auto":
        penalty = least_penalty(layout.geometry, layout.cells["conduit"], problem.degree)
    return Coefficients(
        viscosity, density, varying, resistance, transfer, storage, friction, penalty
    )


def contrast(coefficients: Coefficients, comm: MPI.Comm) -> float:
    """Return the greatest ratio of two mobilities in one continuum, in any cells and directions."""
    diagonals = [np.einsum("cnii->cni", tensors) for tensors in coefficients.resistance]
    ends = np.array([[each.max(initial=0), 1 / each.min(initial=np.inf)] for each in diagonals])
    comm.Allreduce(MPI.IN_PLACE, ends, op=MPI.MAX)
    return ends.prod(axis=1).max()


def _rock_samples(
    sampler: Sampler, prefix: str, region: Reservoir, transient: bool
) -> dict[str, Sample]:
    """Wrap a region's coefficients. A permeability or mobility goes by its continuum's name."""
    domain, dim, given = sampler.domain, sampler.spaces.dim, region.given()
    keys: dict[str, str] = {key: key for key in ("shape_factor", "slip_coefficient")}
    for name in ROCK:
        keys[name] = f"{name}_mobility" if f"{name}_mobility" in given else f"{name}_permeability"
        if transient:
            keys[f"{name}_storage"] = f"{name}_storage"
    samples = {}
    for role, key in keys.items():
        if key not in given:
            need = ": flow in time needs it (porosity × compressibility)" * key.endswith("storage")
            raise InputError(f"{prefix}.{key} is missing{need}")
        shapes: list[Shape] = [(), (dim,), (dim, dim)] if role in ROCK else [()]
        samples[role] = Sample(domain, f"{prefix}.{key}", given[key], shapes)
        if samples[role].timed:
            raise InputError(f"{prefix}.{key} cannot depend on time")
    return samples


def _slip(sampler: Sampler, rock: dict[str, Sample], side: np.ndarray) -> np.ndarray:
    """Return α/√k on the rock's side of the interface, with k's mean along the facet."""
    dim, normals = sampler.spaces.dim, sampler.domain.cells.normals[side]
    tensors = _tensors(sampler.on_facets(rock["fracture"], side), dim)
    across = np.einsum("fi,fnij,fj->fn", normals, tensors, normals)
    along = (np.einsum("fnii->fn", tensors) - across) / (dim - 1)
    # The projection of a jump within a facet can dip below zero; its mean cannot.
    rough = (along <= 0).any(axis=1)
    along[rough] = (along[rough] @ sampler.spaces.trace_basis.means)[:, None]
    with together(sampler.domain.comm):
        _check(f"{rock['fracture'].name}, on the interface,", along, zero=False)
    return np.maximum(sampler.on_facets(rock["slip_coefficient"], side), 0) / np.sqrt(along)


def _tensors(values: np.ndarray, dim: int) -> np.ndarray:
    """Write scalars and diagonals, by (cell, node), as full tensors."""
    if values.ndim == 4:
        return values
    return (values[..., None] if values.ndim == 2 else values)[..., None] * np.eye(dim)


def _number(sampler: Sampler, name: str, value: Value, zero: bool) -> float:
    if Sample(sampler.domain, name, value, [()]).timed:
        raise InputError(f"{name} cannot depend on time")
    number = sampler.number(name, value)
    _check(name, np.array([number]), zero)
    return number


def _check(name: str, values: np.ndarray, zero: bool) -> None:
    """Refuse values that are not positive, unless `zero` lets them vanish."""
    if not values.size:
        return
    if values.ndim == 4:
        skew = abs(values - values.swapaxes(2, 3)).max(axis=(2, 3))
        if (skew > 1e-12 * abs(values).max(axis=(2, 3))).any():
            raise InputError(f"{name} must be a symmetric tensor")
        name, values = f"every eigenvalue of {name}", np.linalg.eigvalsh(values)
    least = values.min()
    if least < 0 or (least == 0 and not zero):
        rule = "must not be negative" if zero else "must be positive"
        raise InputError(f"{name} {rule}, but has the value {least:g}")
    if values.max() > LARGEST_COEFFICIENT or (least < SMALLEST_COEFFICIENT and not zero):
        raise InputError(
            f"{name} must lie between {SMALLEST_COEFFICIENT} and {LARGEST_COEFFICIENT}"
        )
