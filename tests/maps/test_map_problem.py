"""A `Problem` that is given a `Map`."""

import numpy as np
import pytest
from untidy import SQUARE, at, box, size_near

import dualporosity as dp


def test_a_problem_tells_its_map_of_wells_faults_and_rivers():
    lines = {
        "river": at([0, 1000], [0, 0], [200, 0], [200, 300], [500, 300], [500, 400]),
        "wall": at([500, 1000], [500, 0], [700, 0]),
    }
    with pytest.warns(UserWarning) as caught:
        problem = dp.Problem(
            dp.Map(
                SQUARE, 250, lines=lines, areas={"rock": box(0, 0, 100, 100)}, well_cell_size=10
            ),
            viscosity=1e-3,
            regions={"rock": dp.Darcy(conductivity=1e-4, recharge=1e-8)},
            boundaries={
                "river": dp.Boundary(head=100, leakance=1e-9),
                "wall": dp.Boundary(resistance=np.inf),
            },
            wells={"W": dp.Well(at=at([800, 600])[0], radius=0.1, head=90)},
        )
    assert "lines.wall runs along the outline for 200 m" in str(caught[0].message)
    assert "run together for 100 m" in str(caught[1].message)
    assert size_near(problem.domain, at([800, 600])) == pytest.approx(10, rel=0.3)
    # The wall parts the square in two, and each half's recharge has one way out.
    solution = dp.solve(problem)
    assert solution.outflow["river"]["fracture"] == pytest.approx(5e-3, rel=1e-6)
    assert solution.wells["W"]["rate"] == pytest.approx(5e-3, rel=1e-6)


def test_macrofractures_that_a_well_or_a_pipe_meets_get_a_vertex_and_small_cells():
    places = {"pumped": 100, "crossed": 400, "sized": 500, "river": 600, "apart": 900}
    lines = {name: {"points": at([x, 400], [x, 600])} for name, x in places.items()}
    lines["sized"]["cell_size"] = 100
    fractures = ["pumped", "crossed", "sized", "apart"]
    problem = dp.Problem(
        dp.Map(SQUARE, 400, lines=lines),
        viscosity=1e-3,
        regions={"rock": dp.Darcy(permeability=1e-15)},
        macrofractures=dict.fromkeys(fractures, dp.Macrofracture(aperture=1e-3)),
        wells={"W": dp.Well(at=at([100, 450])[0], radius=0.1, pressure=0)},
        pipes={"P": dp.Pipe(path=at([300, 500], [700, 510]), diameter=0.1)},
    )
    domain = problem.domain
    counts = {name: domain.cells.marked(domain.boundary(name).members).sum() / 2 for name in lines}
    assert 20 <= counts.pop("pumped") <= 25 and 20 <= counts.pop("crossed") <= 25
    assert max(counts.values()) < 8
    vertices = domain.cells.corners.reshape(-1, 2)
    for opening in at([100, 450], [400, 502.5], [500, 505]):
        assert np.linalg.norm(vertices - opening, axis=1).min() < 1e-6


def test_a_small_gap_between_macrofractures_stays_open_by_default():
    """The default tolerance would close this gap of 0.5 m between any other lines, and warn."""
    lines = {"first": at([200, 500], [499.5, 500]), "second": at([500, 200], [500, 800])}
    problem = dp.Problem(
        dp.Map(SQUARE, 400, lines=lines),
        viscosity=1e-3,
        regions={"rock": dp.Darcy(permeability=1e-15)},
        macrofractures=dict.fromkeys(lines, dp.Macrofracture(aperture=1e-3)),
    )
    cells = problem.domain.cells
    first = cells.facet_points(cells.marked(problem.domain.boundary("first").members))
    assert first[..., 0].max() == pytest.approx(at([499.5, 500])[0][0], abs=1e-6)
