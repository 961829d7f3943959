"""Aquifers in real units, for the tests of particles."""

import firedrake as fd
import numpy as np
from fractured import shaken, with_groups
from support import box_mesh

import dualporosity as dp

DAY = 86400.0
CONDUCTIVITY, POROSITY, THICKNESS = 1e-4, 0.2, 10.0
WATER = {"viscosity": 1e-3, "density": 1000}


def sand(**changes):
    return dp.Darcy(**{"conductivity": CONDUCTIVITY, "porosity": POROSITY} | changes)


def grid(size, cells, shake=0.25, conduits=(), **groups):
    """A box about the origin, with the sides x0, x1, y0, ... The planes at 0 stay flat."""
    axes = [np.linspace(-a / 2, a / 2, n + 1).round(9) for a, n in zip(size, cells, strict=True)]
    return dp.Domain(shaken(with_groups(box_mesh(axes, conduits), **groups), axes, [0], shake))


def aquifer(domain, heads, rock=None, **settings):
    """A problem with the heads on some boundaries. `heads` may also hold whole conditions."""
    boundaries = {
        name: head if isinstance(head, dp.Boundary) else dp.Boundary(head=head)
        for name, head in heads.items()
    }
    regions = {
        each.name: dp.Conduit() if each.name == "conduit" else rock or sand()
        for each in domain.regions
    }
    if domain.cells.dim == 2 and not settings.get("axisymmetric"):
        settings.setdefault("thickness", THICKNESS)
    return dp.Problem(domain, regions=regions, boundaries=boundaries, **WATER, **settings)


def pumped(domain, at, rate, gradient=0.0, radius=0.1, rock=None, **settings):
    """A well in a uniform flow along x, with Thiem's heads on the four sides."""
    x, y, *_ = fd.SpatialCoordinate(domain.mesh)
    squares = (x - at[0]) ** 2 + (y - at[1]) ** 2
    head = rate / (4 * np.pi * CONDUCTIVITY * THICKNESS) * fd.ln(squares) - gradient * x
    wells = {"W": dp.Well(at=at, radius=radius, production_rate=rate)}
    heads = dict.fromkeys(["x0", "x1", "y0", "y1"], head)
    return aquifer(domain, heads, rock, wells=wells, **settings)


def circle(centre, radius, count=24):
    angles = 2 * np.pi * (np.arange(count) + 0.3) / count
    return np.add(centre, radius * np.column_stack([np.cos(angles), np.sin(angles)]))


def drained_by_a_conduit(**conduit):
    """Rock with a macrofracture from the side x1 to a conduit along the side x0."""
    domain = grid(
        [1000, 800],
        [8, 8],
        0,
        [((-600, -375), (-500, 500))],
        crack=lambda x, y: (y == 0) & (x > -380),
    )
    cracks = {"crack": dp.Macrofracture(aperture=0.01, permeability=1e-7)}
    heads = {"x1": 110} if conduit else {"x0": dp.Boundary(pressure=9.8e5), "x1": 110}
    problem = aquifer(domain, heads, macrofractures=cracks)
    problem.regions["conduit"] = dp.Conduit(**conduit)
    return problem


def random_rock(domain, seed, heads, wells_at):
    """Rock whose conductivity jumps up to 10,000-fold between cells, with a fault and three wells.

    The wells are "in", which injects, "out" and "weak".
    """
    exponents = np.random.default_rng(seed).uniform(-2, 2, domain.cell_count)
    rates = {"in": -1e-3, "out": 2e-3, "weak": 1e-6}
    wells = {
        name: dp.Well(at=at, radius=0.1, production_rate=rate)
        for (name, rate), at in zip(rates.items(), wells_at, strict=True)
    }
    heads = heads | {"fault": dp.Boundary(resistance=1e11)}
    return aquifer(domain, heads, sand(conductivity=CONDUCTIVITY * 10**exponents), wells=wells)


def karst(dim=2):
    """Dual rock with two wells, a cave to a spring, a river and crossing macrofractures."""
    flat = [40] * (dim - 2)
    domain = grid(
        [1000, 800, *flat],
        [8, 8, *[2] * (dim - 2)],
        0.15,
        across=lambda x, *_: x == 0,
        along=lambda x, y, *_: (y == 0) & (x > -400),
    )
    rock = dp.Reservoir(
        fracture_conductivity=CONDUCTIVITY,
        matrix_conductivity=CONDUCTIVITY / 20,
        shape_factor=1e-3,
        fracture_porosity=0.02,
        matrix_porosity=0.2,
    )
    path = np.array([[310, 290, 3], [-120, 210, -4], [-430, 260, 2]])[:, :dim]
    cave = dp.Pipe(path=path, diameter=0.5, at={"end": dp.Boundary(head=103)})
    wells = {
        "on_crack": dp.Well(at=[0, -230], radius=0.1, production_rate=2e-3),
        "in_rock": dp.Well(at=[-260, -170], radius=0.1, production_rate=2e-3),
    }
    return aquifer(
        domain,
        {"x0": dp.Boundary(fracture_head=100), "x1": dp.Boundary(fracture_head=110)},
        rock,
        pipes={"cave": cave},
        wells=wells,
        macrofractures=dict.fromkeys(
            ["across", "along"], dp.Macrofracture(aperture=0.01, permeability=1e-7)
        ),
    )
