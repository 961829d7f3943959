"""The near field's Forchheimer coefficient C, against quadrature of the inertial dissipation.

For a unit inflow per length, C L² / βρ is the integral of |u|³ over the rock around the pipe's
cross-section, less that of the regularised source. The references take u from the method of images,
and assume no radial flow.
"""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import erf

import dualporosity as dp
from benchmarks import near_field as cases
from benchmarks.line_sources import Strip

INERTIA, RADIUS = 3e9, cases.RADIUS


def exchange_of(problem, inertia=INERTIA):
    """Return the `Exchange` of a problem's pipes, in rock with this βρ. It solves nothing."""
    problem.density = 1000.0
    for name, rock in problem.regions.items():
        problem.regions[name] = replace(rock, forchheimer_coefficient=inertia / problem.density)
    return dp.Solver(problem)._solver.discrete.coupling.exchange


def integrals(exchange):
    return exchange.inertial_resistance * exchange.lengths**2 / INERTIA


def widths(exchange):
    return exchange.near_field.elements["width"]


def gauss(start, stop, count):
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return start + (stop - start) * (nodes + 1) / 2, (stop - start) * weights / 2


def dissipation(speed, radius, far, walls=()):
    """Integrate speed(z)³ over radius < |z| < far, within walls at the given complex points."""
    angles = 2 * np.pi * (np.arange(720) + 0.5) / 720
    directions = np.exp(1j * angles)[:, None]
    ends = np.full(directions.shape, float(far))
    for wall in walls:
        ends = np.minimum(ends, 1 / np.maximum((directions / wall).real, 1e-30))
    logarithms, weights = gauss(np.log(radius), np.log(np.maximum(ends, radius)), 120)
    r = np.exp(logarithms)
    return 2 * np.pi * (speed(r * directions) ** 3 * r**2 * weights).sum(axis=1).mean()


def by_images(width, radius=RADIUS, images=(), walls=()):
    """Return the reference for a pipe at z = 0, given its images as (place, sign)."""

    def speed(z, width):
        velocity = 0
        for place, sign in [(0, 1), *images]:
            enclosed = -np.expm1(-(abs(z - place) ** 2) / (2 * width**2))
            velocity = velocity + sign * enclosed / (2 * np.pi * (z - place))
        return abs(velocity)

    true = dissipation(lambda z: speed(z, 1e-9), radius, 1e3 * width, walls)
    return true - dissipation(lambda z: speed(z, width), 1e-3 * width, 1e3 * width, walls)


def in_layer(width, thickness):
    """Return the reference for a drain midway in a closed layer, whose mesh has a 1D Gaussian."""
    linear = 1 / (2 * thickness)

    def excess(z):
        return np.cbrt(abs(linear / np.tanh(np.pi * z / thickness)) ** 3 - linear**3)

    walls = [0.5j * thickness, -0.5j * thickness]
    converging = dissipation(excess, RADIUS, 5 * thickness, walls) - linear**3 * np.pi * RADIUS**2
    spread = quad(lambda x: 1 - erf(x / 2**0.5) ** 3, 0, 10)[0]
    return converging + linear**2 * width * spread


def well(x, y, closed=(), top=20, **pipe):
    problem = cases.problem("regular", Strip(), [{"path": [[x, y, 0], [x, y, top]], **pipe}])
    for side in closed:
        del problem.boundaries[side]
    return problem


def drain(domain, path, thickness=None):
    return dp.Problem(
        domain,
        viscosity=1e-3,
        thickness=thickness,
        regions={region.name: dp.Darcy(mobility=1e-13) for region in domain.regions},
        boundaries=dict.fromkeys(["xmin", "xmax"], dp.Boundary(fracture_pressure=0)),
        pipes={"drain": dp.Pipe(path=path, diameter=0.2, at={1: dp.Boundary(pressure=-1)})},
    )


@pytest.mark.parametrize(("skin", "radius"), [(0, RADIUS), (4, RADIUS), (-2, RADIUS * np.e**2)])
def test_a_well_in_open_rock(skin, radius):
    exchange = exchange_of(well(45, 43, skin=skin))
    expected = [by_images(width, radius) for width in widths(exchange)]
    assert integrals(exchange) == pytest.approx(expected, rel=1e-4, abs=0)
    formula = (1 / radius - 0.6134 / widths(exchange)) / (4 * np.pi**2)
    assert integrals(exchange) == pytest.approx(formula, rel=1e-4, abs=0)


@pytest.mark.parametrize(("y", "closed", "factor"), [(43, ["xmin"], 4), (0, ["xmin", "ymin"], 16)])
def test_a_well_on_closed_boundaries(y, closed, factor):
    exchange = exchange_of(well(0, y, closed))
    expected = [factor * by_images(width) for width in widths(exchange)]
    assert integrals(exchange) == pytest.approx(expected, rel=3e-3, abs=0)


@pytest.mark.parametrize(("x", "sign", "error"), [(0.5, 1, 0.05), (3, 1, 0.012), (3, -1, 0.01)])
def test_a_well_near_a_closed_or_held_boundary(x, sign, error):
    exchange = exchange_of(well(x, 43, ["xmin"] if sign > 0 else []))
    expected = [by_images(w, images=[(-2 * x, sign)], walls=[-x]) for w in widths(exchange)]
    assert integrals(exchange) == pytest.approx(expected, rel=error, abs=0)


def test_anisotropy_changes_neither_the_radius_nor_the_length():
    problem = well(45, 43)
    problem.regions["rock"] = dp.Darcy(mobility=[1e-13, 1e-13, 1e-15])
    exchange = exchange_of(problem)
    expected = [by_images(width) for width in widths(exchange)]
    assert integrals(exchange) == pytest.approx(expected, rel=1e-4, abs=0)


@pytest.mark.parametrize("thickness", [2, 20, 200])
def test_a_drain_in_2d(thickness):
    exchange = exchange_of(drain(cases.domain("2D"), [[30, 0], [30, 100]], thickness))
    expected = [in_layer(width, thickness) for width in widths(exchange)]
    assert integrals(exchange) == pytest.approx(expected, rel=3e-3, abs=0)


def test_a_drain_in_a_thin_layer_in_3d_is_as_in_2d():
    domain = dp.Domain(dp.box_mesh([100, 100, 2], [4, 4, 1]))
    exchange = exchange_of(drain(domain, [[45, 0, 1], [45, 100, 1]]))
    expected = [in_layer(width, 2) for width in widths(exchange)]
    assert integrals(exchange) == pytest.approx(expected, rel=3e-3, abs=0)


@pytest.mark.parametrize("resistance", [3, 1e12])
def test_each_side_of_a_drain_in_a_fault_has_the_drop_of_the_whole(resistance):
    """By symmetry each side takes half of the inflow, so its C must be four times as large."""
    pipes = [{"path": [[50, 0], [50, 100]]}]
    exchange = exchange_of(cases.problem("2D", Strip(resistance=resistance), pipes))
    assert exchange.lengths.sum() == pytest.approx(200)
    expected = [4 * in_layer(width, 20) for width in widths(exchange)]
    assert integrals(exchange) == pytest.approx(expected, rel=3e-3, abs=0)


def test_a_short_drain_in_a_thin_layer_has_no_long_linear_flow():
    """Beyond its ends, the flow has the area H (2Λ + 2πr), however wide the cells are."""
    exchange = exchange_of(drain(cases.domain("2D"), [[30, 80], [30, 84]], thickness=1))
    beyond_the_ends = 4**2 * quad(lambda r: (2 * 4 + 2 * np.pi * r) ** -2, 0, np.inf)[0]
    assert integrals(exchange) == pytest.approx(in_layer(0, 1) + beyond_the_ends, rel=0.05, abs=0)


def test_each_element_has_the_inertia_of_its_own_cell():
    problem = cases.problem("2D", Strip(), [{"path": [[20, 40], [80, 40]]}])
    uniform = exchange_of(problem).inertial_resistance
    cells, by_cell = problem.domain.cells, np.zeros(problem.domain.cell_count)
    by_cell[cells.index] = 2 * INERTIA * (cells.corners[:, :, 0].mean(axis=1) > 50)
    exchange = exchange_of(problem, by_cell)
    is_east = exchange.shares[0].elements.host["corners"][:, :, 0].mean(axis=1) > 50
    assert 0 < is_east.sum() < len(is_east) and uniform.min() > 0
    assert exchange.inertial_resistance == pytest.approx(2 * uniform * is_east, rel=1e-12, abs=0)
    assert exchange_of(problem, 0.0).inertial_resistance.tolist() == [0] * len(is_east)
