"""Pumping tests on a `Disc`, beside their solutions in Laplace space.

As a script, it prints each error as a share of the last drawdown.
"""

from typing import Any

import numpy as np
from dualporosity.demos.common import say
from scipy.special import kve

import dualporosity as dp

#: The specific weight of water, in Pa/m.
WEIGHT = 9806.65
DAY = 86400.0
TIMES = np.geomspace(60, 30 * DAY, 15)
RATE = 1000 / DAY
THICKNESS = 20.0
RADIUS = 0.1
#: The rock has a conductivity of 5 m/d and a specific storage of 1e-5 /m.
MOBILITY, STORAGE = 5 / DAY / WEIGHT, 1e-5 / WEIGHT
PROBES = [(3.0, 1.0), (0.0, -50.0), (170.0, 110.0)]
_DUAL = {"matrix_storage": 30 * STORAGE, "transfer": 30 * STORAGE / 3e4}
_LEAKY = {"leakage": 1 / (1000 * DAY * THICKNESS * WEIGHT)}
_WELL = {"wellbore_storage": np.pi * 0.15**2 / WEIGHT, "skin": 5.0}
TESTS: dict[str, dict[str, Any]] = {
    "Theis": {},
    "Hantush": _LEAKY,
    "Warren and Root": _DUAL,
    "storage and skin": _WELL,
    "all together": _DUAL | _LEAKY | _WELL,
    "a skin of -4": _DUAL | _WELL | {"skin": -4.0},
    "slabs": _DUAL | {"blocks": "slabs"},
    "spheres, with storage and skin": _DUAL | _WELL | {"blocks": "spheres"},
}


def exact(
    distance: float | None,
    matrix_storage: float = 0.0,
    transfer: float = 1.0,
    leakage: float = 0.0,
    wellbore_storage: float = 0.0,
    skin: float = 0.0,
    times: np.ndarray = TIMES,
    blocks: str | None = None,
) -> np.ndarray:
    """Return the drawdown in Pa at some times, by Talbot's inversion of its Laplace transform.

    `distance` is in m from the well's axis, or None for the well itself. A negative skin widens
    the well.
    """
    radius = RADIUS * np.exp(max(-skin, 0))
    count = 24  # points on the upper half of Talbot's contour
    angle = (np.arange(count) + 0.5) * np.pi / count
    size = 0.4 * count / times[:, None]
    s = size * angle * (1 / np.tan(angle) + 1j)
    slope = size * (1 / np.tan(angle) - angle / np.sin(angle) ** 2 + 1j)
    matrix = matrix_storage * s * transfer / (matrix_storage * s + transfer)
    if blocks == "slabs":
        root = np.sqrt(3 * matrix_storage * s / transfer)
        matrix = matrix_storage * s * np.tanh(root) / root
    elif blocks == "spheres":
        root = np.sqrt(15 * matrix_storage * s / transfer)
        matrix = 3 * matrix_storage * s * (root / np.tanh(root) - 1) / root**2
    z = np.sqrt((STORAGE * s + matrix + leakage) / MOBILITY)
    gradient = radius * z * kve(1, z * radius)
    shape = kve(0, z * radius) + max(skin, 0) * gradient
    factor = RATE / s / (2 * np.pi * THICKNESS * MOBILITY * gradient + wellbore_storage * s * shape)
    if distance is not None and distance > radius:
        shape = kve(0, z * distance) * np.exp(z * (radius - distance))
    return (np.exp(s * times[:, None]) * factor * shape * slope).imag.sum(axis=1) / count


def rock(name: str) -> dp.Darcy | dp.Reservoir:
    """Return the rock of one of the `TESTS`."""
    given = TESTS[name]
    if "transfer" not in given:
        return dp.Darcy(mobility=MOBILITY, storage=STORAGE, leakage=given.get("leakage"))
    return dp.Reservoir(
        fracture_mobility=MOBILITY,
        fracture_storage=STORAGE,
        matrix_flow=False,
        matrix_mobility=given["transfer"],
        shape_factor=1,
        matrix_storage=given["matrix_storage"],
        matrix_blocks=given.get("blocks"),
        leakage=given.get("leakage"),
    )


def problem(name: str, degree: int | None = None) -> dp.Problem:
    """Return one of the `TESTS`."""
    given = TESTS[name]
    well = dp.Conduit(production_rate=RATE, **{key: given.get(key) for key in _WELL})
    return dp.Problem(
        dp.Disc(RADIUS),
        viscosity=1e-3,
        thickness=THICKNESS,
        degree=degree,
        regions={"well": well, "rock": rock(name)},
    )


def errors(name: str, degree: int | None = None) -> list[float]:
    """Return the largest error in the well and at each probe, over its last drawdown."""
    given = TESTS[name]
    rest = dp.Initial(fracture_pressure=0, matrix_pressure=0 if "transfer" in given else None)
    run = dp.Simulation(problem(name, degree), report=TIMES.tolist(), initial=rest)
    found = np.array([[s.mean_pressure["conduit"], *s.at(PROBES)["pressure"]] for s in run])
    wanted = np.transpose(
        [exact(r, times=TIMES, **given) for r in (None, *np.hypot(*np.transpose(PROBES)))]
    )
    return (abs(found + wanted).max(axis=0) / wanted[-1]).tolist()


def main() -> None:
    """Print the errors of each of the `TESTS`."""
    places = ["in the well", *(f"at {np.hypot(*point):.0f} m" for point in PROBES)]
    say(f"\n| test | {' | '.join(places)} |\n" + "| --- " * 5 + "|")
    for name in TESTS:
        say(f"| {name} | {' | '.join(f'{error:.3%}' for error in errors(name))} |")


if __name__ == "__main__":
    main()
