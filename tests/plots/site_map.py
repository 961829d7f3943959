"""A site with one of each landmark, whose fields are given and not solved.

As a script under mpiexec, it checks that all ranks together sample what one does alone.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from mpi4py import MPI

sys.path.append(str(Path(__file__).parent.parent))
from support import box_mesh  # noqa: E402

import dualporosity as dp  # noqa: E402
from dualporosity.discretisation.spaces import Spaces  # noqa: E402
from dualporosity.mesh.data import Group, cell_facets  # noqa: E402
from dualporosity.output.fields import Fields  # noqa: E402
from dualporosity.output.sites import Sites  # noqa: E402
from dualporosity.plots import rasters  # noqa: E402


def pressure(points):
    return points[..., 0] + 2 * points[..., 1]


def site(dim, comm=MPI.COMM_WORLD):
    """Return the fields of 80 m by 40 m by 20 m of rock, with a cave in one corner."""
    axes = [np.linspace(0, 80, 9), np.linspace(0, 40, 5), np.linspace(0, 20, 3)][:dim]
    data = box_mesh(axes, [[(0, 10), (10, 20), (0, 10)][:dim]])
    facets = np.unique(np.sort(cell_facets(data.cells).reshape(-1, dim)), axis=0)
    fault = Group("fault", 7, facets[(data.points[facets, 0] == 50).all(axis=1)])
    domain = dp.Domain(replace(data, boundaries=[*data.boundaries, fault]), comm=comm)
    boundaries = {
        "x1": dp.Boundary(fracture_head=0, leakance=1),
        "y1": dp.Boundary(fracture_outflux=1),
        "fault": dp.Boundary(resistance=1),
    }
    if dim == 3:
        boundaries["z1"] = dp.Boundary(fracture_head=0)
    path = np.array([[20, 30, 5], [40, 35, 15]])[:, :dim]
    screen = {"screen": [12, 4]} if dim == 3 else {}
    problem = dp.Problem(
        domain,
        viscosity=1,
        regions={"conduit": dp.Conduit(), "reservoir": dp.Darcy(mobility=1)},
        boundaries=boundaries,
        pipes={"drain": dp.Pipe(path=path, diameter=0.1, at={"end": dp.Boundary(head=0)})},
        wells={
            "far": dp.Well(at=[70, 35], radius=0.1),
            "_Süd $1": dp.Well(at=[30, 15], radius=0.1, **screen),
        },
    )
    cells = domain.cells
    in_conduit = np.isin(np.arange(cells.count), domain.region("conduit").members)
    cell_data = {
        "conduit": in_conduit.astype(float),
        "fracture_permeability": np.where(in_conduit, np.nan, 1.0),
        "matrix_permeability": np.full(cells.count, np.nan),
    }
    spaces = Spaces(domain.mesh, 2)

    def nodal(name, chosen):
        nodes = spaces.basis(name).nodes @ cells.corners[chosen]
        return pressure(nodes) if name == "pressure" else nodes**2

    fields = Fields(domain, spaces, nodal, cell_data, None)
    fields.sites = Sites.of(problem)
    return fields


if __name__ == "__main__":
    rasters.PIXELS = 40
    for dim in (2, 3):
        fields = site(dim)
        assert not all(MPI.COMM_WORLD.allgather(fields.free.any())), "a rank should have no conduit"
        pairs = zip(rasters.rasters(fields), rasters.rasters(site(dim, MPI.COMM_SELF)), strict=True)
        for shared, alone in pairs:
            assert shared.caption == alone.caption
            for name, values in alone.values.items():
                np.testing.assert_allclose(shared.values[name], values, rtol=1e-11, atol=1e-11)
            for found, expected in zip(shared.landmarks, alone.landmarks, strict=True):
                assert found[:2] == expected[:2]
                ends = [np.sort(each.segments, axis=None) for each in (found, expected)]
                np.testing.assert_allclose(*ends, rtol=1e-11)
    print("the same", flush=True)
