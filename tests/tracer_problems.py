"""Problems in real rock for the tests of tracers, which share their meshes and their kernels."""

from functools import cache

import numpy as np
from dualporosity.solvers.database import inserted
from fractured import shaken, with_groups
from support import box_mesh

import dualporosity as dp

DAY = 86400
SAND = {"conductivity": 10 / DAY, "porosity": 0.25, "dispersivity": [2, 0.2]}
DUAL = {
    "fracture_conductivity": 10 / DAY,
    "matrix_conductivity": 0.5 / DAY,
    "shape_factor": 0.01,
    "fracture_porosity": 0.02,
    "matrix_porosity": 0.2,
    "dispersivity": [2, 0.2],
}
STORES = {"fracture_specific_storage": 1e-4, "matrix_specific_storage": 1e-3}
HEADS = {"x0": dp.Boundary(head=11), "x1": dp.Boundary(head=10)}


@cache
def column(cells=24, dim=2):
    """An uneven strip of 20 m by 1 m, whose cells grow eightfold along it."""
    along = 20 * (np.geomspace(1, 8, cells + 1) - 1) / 7
    axes = [along, np.linspace(0, 1, 3)] if dim == 2 else [along, *[np.linspace(0, 1, 2)] * 2]
    return dp.Domain(shaken(box_mesh(axes, []), axes, []))


@cache
def site(dim=2, with_conduit=False):
    """An uneven block of 100 m by 60 m, with crossing groups of facets and perhaps a conduit."""
    axes = [np.linspace(0, 100, 11), np.linspace(0, 60, 7)]
    if dim == 3:
        axes = [np.linspace(0, 100, 6), np.linspace(0, 60, 4), np.linspace(0, 20, 3)]
    conduits = [((80, 100), *[(0, 60), (0, 20)][: dim - 1])] if with_conduit else []
    data = with_groups(
        box_mesh(axes, conduits),
        joint=lambda x, y, *_: (y == 20) & (x <= (80 if with_conduit else 100)),
        cross=lambda x, y, *_: (x == 40) & (y <= 40),
        river=lambda x, y, *_: (x == 60) & (y >= 40),
    )
    return dp.Domain(shaken(data, axes, [20, 40, 60, 80], 0.4 / dim))


def problem(domain, rock, boundaries=HEADS, **settings):
    regions = {
        each.name: dp.Conduit(dispersivity=1) if each.name == "conduit" else rock
        for each in domain.regions
    }
    return dp.Problem(domain, viscosity=1e-3, regions=regions, boundaries=boundaries, **settings)


def cave(dim=2, **keys):
    points = np.array([[5, 50, 8], [50, 45, 9], [35, 10, 11], [75, 35, 12]])[:, :dim]
    at = {1: dp.Boundary(outflow_rate=-2e-4), 4: dp.Boundary(head=10.2)}
    pools = {"dispersivity": 2, "stagnant_fraction": 0.1, "stagnant_rate": 1e-4}
    return dp.Pipe(
        points=points, links=[[1, 2], [3, 2], [2, 4]], diameter=0.3, at=at, **pools | keys
    )


def joints():
    return {name: dp.Macrofracture(aperture=1e-3, dispersivity=1) for name in ("joint", "cross")}


def everything(dim=2):
    """Dual porosity, a conduit, a cave, wells and macrofractures, with pumps that switch."""
    rates = dp.Schedule([0, 3 * DAY], [3e-4, -1e-4])
    wells = {
        "pump": dp.Well(at=[25, 35], radius=0.1, casing_radius=0.1, production_rate=rates),
        "open": dp.Well(at=[55, 20], radius=0.1, production_rate=1e-4),
    }
    rock = dp.Reservoir(**DUAL, **STORES, fracture_source=1e-9)
    return problem(
        site(dim, True), rock, wells=wells, pipes={"cave": cave(dim)}, macrofractures=joints()
    )


def with_tracers(case, start):
    """Add a uniform tracer, and one that decays, sorbs, diffuses and has a front and a slug."""
    places = [*case.boundaries, *case.regions, *case.wells]
    places += [f"{name}.{point}" for name, pipe in case.pipes.items() for point in pipe.at]
    diffusing = {"diffusion": 1e-9, "matrix_diffusion": 1e-7}
    uniform = dp.Tracer(
        initial=1, at=dict.fromkeys(places, dp.Release(concentration=1)), **diffusing
    )
    at = {start: dp.Release(concentration=1, mass=5, time=DAY)}
    dye = dp.Tracer(at=at, half_life=20 * DAY, retardation=1.5, tolerance=1e-2, **diffusing)
    case.tracers = {"uniform": uniform, "dye": dye}
    return case


def tracer_options(**options):
    """Return a context in which the tracers' solver has some PETSc options."""
    return inserted("tracer_", options)


def curve(simulation, place, key="concentration", tracer="dye"):
    return np.array([each.tracers[tracer]["at"][place][key] for each in simulation])
