"""A well with five fractures on a `Map`, from linear flow to radial, beside boundary elements.

As a script, it prints the largest error in the rate in each period of the flow.
"""

from dataclasses import replace
from typing import Any

import numpy as np

import dualporosity as dp
from benchmarks.fracture_elements import FracturedWell
from benchmarks.launch import heading, row

VISCOSITY, APERTURE, RADIUS = 1e-3, 5e-3, 0.06
HALF_LENGTH, MOBILITY, STORAGE = 100.0, 1e-14, 1e-10
DRAWDOWN = 1e7
#: The reports, in the time that the pressure takes to diffuse over a half-length, and in seconds.
SCALED_TIMES = np.logspace(-3, 3, 25)
TIMES = SCALED_TIMES * HALF_LENGTH**2 * STORAGE / MOBILITY
#: The reports in linear or bilinear flow, while the fractures interfere, and in radial flow.
PERIODS = {"0.001 to 0.1": slice(0, 9), "0.1 to 10": slice(8, 17), "10 to 1,000": slice(16, 25)}
#: The distance of the outline, which the pressure does not reach, and the map's size of cells.
_FAR, _CELL_SIZE = 200 * HALF_LENGTH, 50 * HALF_LENGTH


def _well(conductivity: float, **changes: float) -> FracturedWell:
    """Return the well whose fractures have some dimensionless conductivity."""
    plain = FracturedWell(
        stages=5,
        spacing=HALF_LENGTH,
        half_length=HALF_LENGTH,
        transmissivity=conductivity * MOBILITY * HALF_LENGTH,
        thickness=30,
        mobility=MOBILITY,
        storage=STORAGE,
    )
    changed: dict[str, Any] = changes
    return replace(plain, **changed)


_DUAL = {
    "storage": 0.1 * STORAGE,
    "matrix_storage": 0.9 * STORAGE,
    "transfer": 10 * MOBILITY / HALF_LENGTH**2,
}
WELLS = {
    "wells, F = 1,000": _well(1000),
    "wells, F = 10": _well(10),
    "wells, F = 1": _well(1),
    "a pipe, F = 10": _well(10, radius=RADIUS),
    "a pipe, F = 10, dual porosity": _well(10, radius=RADIUS, **_DUAL),
}


def _rock(well: FracturedWell) -> dp.Darcy | dp.Reservoir:
    if not well.matrix_storage:
        return dp.Darcy(mobility=well.mobility, storage=well.storage)
    return dp.Reservoir(
        fracture_mobility=well.mobility,
        fracture_storage=well.storage,
        matrix_flow=False,
        matrix_mobility=well.transfer,
        shape_factor=1,
        matrix_storage=well.matrix_storage,
    )


def problem(well: FracturedWell, degree: int = 2) -> dp.Problem:
    """Model a well as a cased pipe or, if it has no radius, as a vertical well in each fracture."""
    places = well.spacing * (np.arange(well.stages) - (well.stages - 1) / 2)
    lines = {f"at{x:g}": [[x, -well.half_length], [x, well.half_length]] for x in places}
    wells, pipes = {}, {}
    if well.radius is None:
        for name, x in zip(lines, places, strict=True):
            wells[name] = dp.Well(at=[x, 0], radius=RADIUS, pressure=-DRAWDOWN)
    else:
        pipes["lateral"] = dp.Pipe(
            path=[[places[0] - well.spacing / 2, 0], [places[-1] + well.spacing / 2, 0]],
            diameter=2 * well.radius,
            cased=True,
            at={"start": dp.Boundary(pressure=-DRAWDOWN)},
        )
    permeability = VISCOSITY * well.transmissivity / APERTURE
    fracture = dp.Macrofracture(aperture=APERTURE, permeability=permeability)
    outline = _FAR * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
    return dp.Problem(
        dp.Map(outline, cell_size=_CELL_SIZE, lines=lines, tolerance=1),
        viscosity=VISCOSITY,
        thickness=well.thickness,
        degree=degree,
        regions={"rock": _rock(well)},
        macrofractures=dict.fromkeys(lines, fracture),
        wells=wells,
        pipes=pipes,
    )


def rates(well: FracturedWell, degree: int = 2) -> np.ndarray:
    """Return the model's rate at the `TIMES`, in m³/s."""
    start = dp.Initial(fracture_pressure=0, matrix_pressure=0 if well.matrix_storage else None)
    run = dp.Simulation(problem(well, degree), report=TIMES.tolist(), initial=start)
    return np.array([solution.production + solution.total_outflow for solution in run])


def main() -> None:
    """Print a row for each of the `WELLS`. Its entries are for degrees 1 / 2 / 3."""
    heading("well", *PERIODS)
    for name, well in WELLS.items():
        exact = DRAWDOWN * well.rates(TIMES)
        errors = [abs(rates(well, degree) / exact - 1) for degree in (1, 2, 3)]
        row(name, *(" / ".join(f"{e[own].max():.2%}" for e in errors) for own in PERIODS.values()))


if __name__ == "__main__":
    main()
