"""Each pair of features works or is refused, as the table in docs/model.md says."""

import re
import warnings
from functools import cache
from itertools import combinations

import numpy as np
import pytest
from fractured import shaken, with_groups
from support import HERE, box_mesh

import dualporosity as dp

MANUAL = (HERE.parent / "docs" / "model.md").read_text("utf-8")
SECTION = MANUAL.partition("## Which features combine")[2].partition("\n## ")[0]
ROWS = re.findall(r"^\| \[(.+?)\]\(.+?\) \|(.*)\|$", SECTION, re.MULTILINE)
REFUSED = {feature: set(filter(None, others.strip().split(", "))) for feature, others in ROWS}
#: These two are kinds of one region's matrix, and so no pair.
PAIRS = [
    pair for pair in combinations(REFUSED, 2) if pair != ("a matrix that flows", "slabs or spheres")
]


@cache
def domain(dim, has_conduit):
    """An uneven block of 100 m, whose conduit runs along its side y = 0."""
    axes = [np.array([0.1, 25, 50, 75, 100]), np.linspace(0, 100, 5), np.array([0, 10, 20])][:dim]
    regions = {"cave": lambda x, y, *_: y < 25} if has_conduit else {}
    groups = {
        "fault": lambda x, y, *_: (x == 75) & (y > 30),
        "joint": lambda x, y, *_: y == 75,
    }
    data = with_groups(box_mesh(axes, (), **regions), **groups)
    return dp.Domain(shaken(data, axes, [25, 75], 0.15))


def rock(features):
    keys = {"conductivity": 1e-4, "specific_storage": 1e-4, "porosity": 0.1}
    if "a matrix that flows" in features or "slabs or spheres" in features:
        keys = {f"fracture_{key}": value for key, value in keys.items()}
        keys |= {"matrix_conductivity": 1e-6, "matrix_specific_storage": 1e-4}
        keys |= {"matrix_porosity": 0.1, "shape_factor": 0.1}
    if "slabs or spheres" in features:
        keys |= {"matrix_flow": False, "matrix_blocks": "slabs"}
    if "a water table" in features:
        keys |= {"bottom": -10, "specific_yield": 0.05}
    if "Forchheimer's law" in features:
        keys["forchheimer_coefficient"] = 1e9
    return (dp.Reservoir if "shape_factor" in keys else dp.Darcy)(**keys)


def problem(features):
    """Water flows from x1 to x0, and some of it to any well or pipe."""
    dim = 3 if "3D" in features else 2
    mesh = domain(dim, "a conduit" in features)
    regions = {
        each.name: dp.Conduit() if each.name == "cave" else rock(features) for each in mesh.regions
    }
    boundaries = {"x1": dp.Boundary(fracture_head=1), "y1": dp.Boundary(fracture_head=0)}
    parts = {"axisymmetric": "r and z" in features, "density": 1000}
    if "faults" in features:
        boundaries["fault"] = dp.Boundary(resistance=1e9)
    if "macrofractures" in features:
        parts["macrofractures"] = {"joint": dp.Macrofracture(aperture=0.01, conductivity=0.1)}
    if "wells" in features:
        at = {} if "r and z" in features else {"at": [40, 60]}
        parts["wells"] = {"well": dp.Well(radius=0.1, production_rate=1e-5, **at)}
    if "pipes" in features:
        path = np.array([[20, 40, 7], [60, 90, 12]])[:, :dim]
        outlet = {"end": dp.Boundary(outflow_rate=1e-5)}
        parts["pipes"] = {"pipe": dp.Pipe(path=path, diameter=0.2, at=outlet)}
    if "tracers" in features:
        parts["tracers"] = {"salt": dp.Tracer(at={"x1": dp.Release(concentration=1)})}
    return dp.Problem(mesh, viscosity=1e-3, regions=regions, boundaries=boundaries, **parts)


def run(features):
    model = problem(features)
    steady = dp.solve(model, preset="direct")
    (later,) = dp.Simulation(model, report=[1e5], step=1e5, initial=steady, preset="direct")
    return steady, later


def test_the_table_names_each_refusal_in_both_its_rows():
    assert len(REFUSED) == 13
    for feature, others in REFUSED.items():
        assert all(feature in REFUSED[other] for other in others), feature


@pytest.mark.parametrize("pair", PAIRS, ids=" with ".join)
def test_a_pair(pair):
    warnings.simplefilter("ignore", UserWarning)  # of a conduit's Reynolds number, and the like
    if pair[1] in REFUSED[pair[0]]:
        with pytest.raises(dp.InputError, match="bottom" if "a water table" in pair else "axisym"):
            run(pair)
        return
    steady, later = run(pair)
    inflow = -sum(steady.outflow["x1"].values())
    assert inflow > 0
    assert abs(steady.imbalance) < 1e-9 * inflow
    assert -sum(later.outflow["x1"].values()) == pytest.approx(inflow, rel=1e-5)
    if "tracers" in pair:
        salt = later.tracers["salt"]
        assert salt["injected"] >= 0.999 * 1e5 * inflow
        assert abs(salt["imbalance"]) < 1e-10 * salt["injected"]
    if "particles" in pair:
        tracks = steady.track(dp.Particles(boundary="x1", count=20))
        assert set(tracks.end) <= {"y1", "well", "pipe.end"}
