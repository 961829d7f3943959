"""A strip of real rock on a graded, irregular mesh, whose flows have exact solutions."""

from dataclasses import replace
from functools import cache

import numpy as np
from support import box_mesh

import dualporosity as dp

LENGTH, WIDTH, VISCOSITY, DENSITY, PERMEABILITY = 100.0, 10.0, 1e-3, 1000.0, 1e-11
MOBILITY = PERMEABILITY / VISCOSITY
#: Real pressures, which leave few digits for the differences that drive the flow.
BASE = 2e7


def irregular(xs, ys):
    """A grid with the sides x0, x1, y0 and y1, whose inner vertices are moved at random."""
    data = box_mesh([xs, ys], [])
    points, random = data.points.copy(), np.random.default_rng(0)
    for axis, lines in enumerate(map(np.asarray, (xs, ys))):
        index = np.searchsorted(lines, points[:, axis])
        room = np.concatenate([[0], np.minimum(np.diff(lines)[1:], np.diff(lines)[:-1]), [0]])
        points[:, axis] += 0.25 * room[index] * random.uniform(-1, 1, len(points))
    return replace(data, points=points)


@cache
def domain():
    return dp.Domain(irregular(LENGTH * np.linspace(0, 1, 11) ** 1.7, np.linspace(0, WIDTH, 4)))


def strip(rock=None, terms=(), thickness=None, pipes=None, **sides):
    """Each side is given as a pressure, or as the keys of its `Boundary`."""
    return dp.Problem(
        domain(),
        viscosity=VISCOSITY,
        density=DENSITY,
        regions={"reservoir": dp.Darcy(**{"permeability": PERMEABILITY} | (rock or {}))},
        boundaries={
            name: dp.Boundary(**side if isinstance(side, dict) else {"fracture_pressure": side})
            for name, side in sides.items()
        },
        terms=terms,
        thickness=thickness,
        pipes=pipes,
    )


def in_rock(form=None, **others):
    return dp.UserTerm(form, region="reservoir", **others)


def stored_imbalance(solution):
    """The volume that a run has lost, as a share of its largest volume."""
    volumes = solution.cumulative
    parts = [volumes["total_outflow"], volumes["leakage"], volumes["production"]]
    parts += [-volumes["storage_release"], -volumes["sources"]]
    return abs(sum(parts)) / max(map(abs, parts))
