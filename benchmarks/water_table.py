"""Water tables against Dupuit, Boussinesq and Thiem, and on a slope against MODFLOW 6.

As a script, it prints the errors. MODFLOW runs only if `mf6` is on the path.
"""

import shutil
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import firedrake as fd
import numpy as np
from scipy.integrate import solve_ivp
from scipy.sparse import diags_array

import dualporosity as dp
from benchmarks import modflow
from benchmarks.launch import heading, row
from benchmarks.real_meshes import meshed

DAY = 86400.0
LENGTH, WIDTH, CONDUCTIVITY, YIELD = 1000.0, 400.0, 1e-4, 0.1
#: The elevation of a level bottom, so that heads have the digits of a real site.
BASE = 350.0
_GEOMETRY = """
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 600, 400}; Rectangle(2) = {600, 0, 0, 400, 400};
BooleanFragments{Surface{:}; Delete;}{}
Physical Surface("near") = {1}; Physical Surface("far") = {2};
Physical Curve("west") = Curve In BoundingBox{-1, -1, -1, 1, 401, 1};
Physical Curve("middle") = Curve In BoundingBox{599, -1, -1, 601, 401, 1};
Physical Curve("east") = Curve In BoundingBox{999, -1, -1, 1001, 401, 1};
Physical Curve("banks") = Curve In BoundingBox{-1, -1, -1, 1001, 1, 1};
Physical Curve("banks") += Curve In BoundingBox{-1, 399, -1, 1001, 401, 1};
Field[1] = MathEval; Field[1].F = "SIZE * (0.5 + 0.0008 * x + 0.0004 * y)";
Background Field = 1; Mesh.MeshSizeExtendFromBoundary = 0; Mesh.MeshSizeFromPoints = 0;
"""
#: Points at which the heads are compared.
POINTS = np.column_stack([np.linspace(25, 975, 39), 200 + 170 * np.sin(np.arange(39))])
WELL, WELL_RADIUS = (431.0, 187.0), 0.1


@cache
def domain(cell_size: float) -> dp.Domain:
    """Return a graded mesh, with the regions "near" and "far", which meet at x = 600 m."""
    return dp.Domain(meshed(_GEOMETRY.replace("SIZE", str(cell_size))))


def problem(
    rock: dict[str, Any], far: Any = None, cell_size: float = 50, **others: Any
) -> dp.Problem:
    """Return a problem. Its rock is unconfined, and `others` has the keys of each boundary too."""
    near = dp.Darcy(
        **{"conductivity": CONDUCTIVITY, "bottom": BASE, "specific_yield": YIELD} | rock
    )
    sides = [name for name in ("west", "middle", "east", "banks") if name in others]
    boundaries: dict[Any, Any] = {name: dp.Boundary(**others.pop(name)) for name in sides}
    regions: dict[Any, Any] = {"near": near, "far": far or near}
    mesh = domain(cell_size)
    return dp.Problem(mesh, viscosity=1e-3, regions=regions, boundaries=boundaries, **others)


def mound(x: np.ndarray, west: float, east: float, recharge: float) -> np.ndarray:
    """Return Dupuit's saturated thickness between two rivers."""
    rise = recharge * x * (LENGTH - x) / CONDUCTIVITY
    return np.sqrt(west**2 - (west**2 - east**2) * x / LENGTH + rise)


def mound_error(degree: int = 2, cell_size: float = 50) -> float:
    """Return the largest error in Dupuit's mound, as a share of the thickness there."""
    rivers = {"west": {"head": BASE + 12}, "east": {"head": BASE + 10}}
    solution = dp.solve(problem({"recharge": 1e-8}, None, cell_size, degree=degree, **rivers))
    return abs((solution.at(POINTS)["head"] - BASE) / mound(POINTS[:, 0], 12, 10, 1e-8) - 1).max()


def recession_error() -> float:
    """Return the error in the rate at which 1/h grows at the divide of a mound that drains."""
    draining = problem({}, west={"head": BASE, "drain": True})
    times = np.array([2000, 4000]) * DAY
    run = dp.Simulation(draining, report=times, initial=dp.Initial(fracture_head=BASE + 20))
    first, second = (1 / (each.at([LENGTH, 200])["head"] - BASE) for each in run)
    exact = 1.115523 * CONDUCTIVITY / (YIELD * LENGTH**2)
    return (second - first) / (times[1] - times[0]) / exact - 1


def on_a_slope(slope: float, recharge: float, cell_size: float = 50) -> tuple[float, float]:
    """Return the largest error in the thickness on an even slope, and the mean thickness.

    Rain falls on the lower 600 m, so the rock above may be dry.
    """
    x, _ = fd.SpatialCoordinate(domain(cell_size).mesh)
    rock = {"bottom": BASE + slope * x}
    dry = dp.Darcy(conductivity=CONDUCTIVITY, **rock)
    river = {"head": BASE + 5}
    solution = dp.solve(problem(rock | {"recharge": recharge}, dry, cell_size, west=river))

    def rise(x: float, depth: np.ndarray) -> np.ndarray:
        return recharge * (600 - x) / (CONDUCTIVITY * depth) - slope

    curve = solve_ivp(
        rise, (0, 599.9), [5.0], "Radau", dense_output=True, rtol=1e-8, atol=1e-10
    ).sol
    wet = POINTS[POINTS[:, 0] < 599]
    exact = curve(wet[:, 0])[0]
    return abs(solution.at(wet)["head"] - BASE - slope * wet[:, 0] - exact).max(), exact.mean()


def thiem(radii: Any, rate: float) -> Any:
    """Return the square of the thickness around a well, in rock that is 20 m thick at 500 m."""
    return 400 + rate / (np.pi * CONDUCTIVITY) * fd.ln(radii / 500)


def around_a_well(rate: float, **well: Any) -> dp.Problem:
    """Return a problem whose boundaries have Thiem's heads for a rate."""
    offset = fd.SpatialCoordinate(domain(50).mesh) - fd.as_vector(WELL)
    side = {"head": BASE + fd.sqrt(thiem(fd.sqrt(fd.dot(offset, offset)), rate))}
    wells = {"pump": dp.Well(at=WELL, radius=WELL_RADIUS, **well)}
    return problem({}, west=side, east=side, banks=side, wells=wells)


def pumping_errors(rate: float = 4e-3) -> np.ndarray:
    """Return the errors of a pumping test in the well and 10 m from it, against fine rings.

    They are by (time, place), as shares of the well's drawdown then and of the probe's largest.
    """
    times = np.geomspace(60, 3 * DAY, 6)
    wells = {"pump": dp.Well(at=WELL, radius=WELL_RADIUS, production_rate=rate)}
    pumped = problem({}, wells=wells)
    run = dp.Simulation(pumped, report=times.tolist(), initial=dp.Initial(fracture_head=BASE + 20))
    found = [[s.wells["pump"]["head"], s.at([WELL[0] + 10, WELL[1]])["head"]] for s in run]

    radii = np.geomspace(WELL_RADIUS, 1000, 401)
    areas = np.pi * np.diff(np.r_[radii[0], np.sqrt(radii[1:] * radii[:-1]), radii[-1]] ** 2)
    links = np.pi * CONDUCTIVITY / np.diff(np.log(radii))

    def rises(_: float, depths: np.ndarray) -> np.ndarray:
        return np.diff(np.r_[rate, links * np.diff(depths**2), 0]) / (YIELD * areas)

    pattern = diags_array([1.0, 1, 1], offsets=[-1, 0, 1], shape=(401, 401))
    start = np.full(401, 20.0)
    rings = solve_ivp(rises, (0, times[-1]), start, "BDF", times, rtol=1e-8, jac_sparsity=pattern)
    exact = 20 - rings.y[[0, 200]].T
    scales = np.column_stack([exact[:, 0], np.full(len(times), exact[-1, 1])])
    return (BASE + 20 - np.array(found) - exact) / scales


def _ridge(x: Any, y: Any, functions: Any) -> Any:
    """Return a sloping bottom with a ridge, most of which lies above the water table."""
    return BASE + 0.03 * x + 12 * functions.exp(-(((x - 450) / 150) ** 2) - ((y - 130) / 90) ** 2)


def on_a_ridge(cell_size: float, points: np.ndarray) -> np.ndarray:
    """Return the steady heads at some points, with rain on the upper 400 m alone."""
    x, y = fd.SpatialCoordinate(domain(cell_size).mesh)
    bottom = _ridge(x, y, fd)
    rained_on = dp.Darcy(conductivity=CONDUCTIVITY, bottom=bottom, recharge=2e-8)
    river = {"head": BASE + 5}
    return dp.solve(problem({"bottom": bottom}, rained_on, cell_size, west=river)).at(points)[
        "head"
    ]


def ridge_in_modflow(size: float = 5.0) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the centres of MODFLOW's cells, and its heads and bottoms there."""
    columns, rows = round(LENGTH / size), round(WIDTH / size)
    x, y = modflow.centres(columns, rows, size)
    bottom = _ridge(x, y, np)
    block, arrays = modflow.block, modflow.arrays
    river = (f"1 {number + 1} 1 {BASE + 5}" for number in range(rows))
    packages = {
        "tdis": block("dimensions", "NPER 1") + block("perioddata", "1 1 1"),
        "ims": block("options", "COMPLEXITY complex")
        + block("nonlinear", "OUTER_DVCLOSE 1e-3", "OUTER_MAXIMUM 500")
        + block("linear", "INNER_DVCLOSE 1e-7", "INNER_RCLOSE 1e-10", "INNER_MAXIMUM 500"),
        "dis": block("dimensions", "NLAY 1", f"NROW {rows}", f"NCOL {columns}")
        + block("griddata", *arrays(delr=size, delc=size, top=BASE + 100, botm=bottom)),
        "ic": block("griddata", *arrays(strt=bottom + 3)),
        "npf": block("griddata", *arrays(icelltype=1, k=CONDUCTIVITY)),
        "rch": block("options", "READASARRAYS")
        + block("period 1", *arrays(recharge=2e-8 * (x > 600))),
        "chd": block("dimensions", f"MAXBOUND {rows}") + block("period 1", *river),
        "oc": block("options", "HEAD FILEOUT heads") + block("period 1", "SAVE HEAD LAST"),
    }
    with TemporaryDirectory() as folder:
        modflow.run(Path(folder), packages, "NEWTON")
        heads = np.fromfile(Path(folder, "heads"), offset=52)
    return np.column_stack([x.ravel(), y.ravel()]), heads, bottom.ravel()


def main() -> None:
    """Print the errors."""
    heading("case", "error")
    row("Dupuit's mound", f"{mound_error():.4%}")
    row("Boussinesq's recession", f"{abs(recession_error()):.3%}")
    for place, errors in zip(["the well", "a probe"], pumping_errors().T, strict=True):
        row(f"a pumping test, in {place}", f"{abs(errors).max():.2%}")
    if not shutil.which("mf6"):
        return
    points, heads, bottoms = (each[::7] for each in ridge_in_modflow())
    is_wet = heads > bottoms + 0.05
    heading("cells", "mean error where wet", "largest", "mean thickness where MODFLOW is dry")
    for cell_size in (50, 25, 12.5):
        found = on_a_ridge(cell_size, points)
        errors = abs(found - heads)[is_wet]
        sizes = errors.mean(), errors.max(), (found - bottoms)[~is_wet].mean()
        row(domain(cell_size).cells.count, *(f"{size:.3f} m" for size in sizes))
    row("MODFLOW", f"{1 - is_wet.mean():.0%} dry", f"{(heads - bottoms).max():.1f} m thick", "")


if __name__ == "__main__":
    main()
