"""Meshes with inner groups of facets, and exact solutions, for the tests of macrofractures."""

from dataclasses import replace
from functools import cache

import firedrake as fd
import numpy as np
from support import box_mesh

import dualporosity as dp
from dualporosity.mesh.data import Group, cell_facets


def with_groups(data, **tests):
    """Add a group of the facets all of whose corners pass a test."""
    facets = np.unique(np.sort(cell_facets(data.cells).reshape(-1, data.points.shape[1])), axis=0)
    groups = [
        Group(name, tag, facets[test(*data.points.T)[facets].all(axis=1)])
        for tag, (name, test) in enumerate(tests.items(), 400)
    ]
    return replace(data, boundaries=[*data.boundaries, *groups])


def shaken(data, axes, kept, share=0.25):
    """Move the points of a grid at random, but keep the planes at the `kept` coordinates."""
    points = data.points.copy()
    noise = np.random.default_rng(3).uniform(-share, share, points.shape)
    for number, axis in enumerate(axes):
        gaps = np.minimum(np.diff(axis, prepend=-np.inf), np.diff(axis, append=np.inf))
        is_free = ~np.isin(points[:, number], [axis[0], axis[-1], *kept])
        points[:, number] += is_free * noise[:, number] * np.interp(points[:, number], axis, gaps)
    return replace(data, points=points)


def cube_mesh(dim, n, conduits=(), groups=None, **regions):
    """An uneven mesh of [-1, 1] on each axis, with the groups "x" on x = 0 and "y" on y = 0."""
    axes = [np.linspace(-1, 1, n + 1).round(12)] * dim
    data = box_mesh(axes, conduits, **regions)
    tests = {"x": lambda x, *_: x == 0, "y": lambda x, y, *_: y == 0} | (groups or {})
    return shaken(with_groups(data, **tests), axes, [-0.5, 0, 0.5], 0.5 / dim)


@cache
def cube(dim=2, n=4):
    return dp.Domain(cube_mesh(dim, n))


def sides(domain):
    return [f"{axis}{end}" for axis in "xyz"[: domain.cells.dim] for end in "01"]


def darcy(domain, boundaries, macrofractures, rock=None, **settings):
    """A problem of unit viscosity in rock of one porosity, by default of unit permeability."""
    regions = {
        each.name: dp.Conduit()
        if each.name == "conduit"
        else rock or dp.Darcy(permeability=1, storage=1)
        for each in domain.regions
    }
    return dp.Problem(
        domain,
        **{"viscosity": 1, "regions": regions} | settings,
        boundaries={name: dp.Boundary(**keys) for name, keys in boundaries.items()},
        macrofractures={name: dp.Macrofracture(**keys) for name, keys in macrofractures.items()},
    )


def total(solution, name):
    return sum(solution.outflow[name].values())


def error(computed, exact):
    return fd.assemble(fd.inner(computed - exact, computed - exact) * fd.dx(degree=8)) ** 0.5


def steady_fluxes(problem, **options):
    solver = dp.Solver(problem, **options)
    return solver.solve(), solver.fluxes()


def local_imbalances(problem, fluxes):
    """The worst imbalance of a cell, an element and a junction in steady flow, over the flow."""
    geometry = problem.domain.cells
    through = fluxes.through_facets("fracture")
    along = fluxes.macrofractures()
    from_rock = geometry.combine(geometry.facets, through)[along["cell"], along["facet"]]
    inner = ~along["is_mouth"]
    ridges, outflows = (
        np.concatenate(geometry.comm.allgather(along[name][inner])) for name in ("ridge", "outflow")
    )
    residuals = (
        through.sum(axis=1) - sum(fluxes.gains("fracture").values()),
        from_rock - along["outflow"].sum(axis=1),
        np.bincount(ridges, outflows),
    )
    *worst, flow = (
        max(geometry.comm.allgather(abs(each).max(initial=0)))
        for each in (*residuals, np.append(through, along["outflow"]))
    )
    return np.array(worst) / flow
