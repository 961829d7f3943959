"""Which runs get the log-log plot of a well test, and of which well."""

from functools import cache

import numpy as np
import pytest
from support import box_mesh

import dualporosity as dp
from dualporosity.plots import tested_well
from dualporosity.plots.flow_periods import period_from

BUILD_UP = dp.Schedule([0, 50], [1.0, 0.0])
METER = dp.Schedule(range(0, 96, 8), np.arange(1.0, 13))
RAIN = dp.Schedule(range(100), np.arange(100.0) % 3)


@cache
def domain():
    return dp.Domain(box_mesh([range(4), range(4)], [[(0, 1), (1, 2)]]))


def wells(**rates):
    return {
        name: dp.Well(at=[2, 2], radius=0.1, production_rate=rate) for name, rate in rates.items()
    }


def cave(**points):
    at = {point: dp.Boundary(**condition) for point, condition in points.items()}
    return {"cave": dp.Pipe(path=[[1, 1], [2, 2]], diameter=0.1, at=at)}


def problem(source=None, production_rate=None, **parts):
    regions = {
        "reservoir": dp.Darcy(mobility=1, source=source),
        "conduit": dp.Conduit(production_rate=production_rate),
    }
    return dp.Problem(domain(), viscosity=1, regions=regions, **parts)


OUTLET = {"x0": dp.Boundary(outflow_rate=BUILD_UP)}
SPRING = {"y0": dp.Boundary(pressure=0)}
A, B, C = (f"wells.{name}.rate" for name in "ABC")


@pytest.mark.parametrize(
    "parts, flows, expected",
    [
        ({"wells": wells(A=None, B=1.0, C=0.0)}, [B], ["B"]),
        ({"wells": wells(A=1.0, B=BUILD_UP, C=1.0)}, [A, B, C], ["B"]),
        ({"wells": wells(A=dp.Schedule(range(100), [1.0] * 100))}, [A], ["A"]),
        ({"wells": wells(A=1.0, B=1.0, C=1.0)}, [A, B, C], []),
        ({"wells": wells(A=METER)}, [A], []),
        ({"wells": wells(A=BUILD_UP), "source": RAIN}, [A], []),
        ({"production_rate": BUILD_UP}, ["production"], ["conduit"]),
        ({"boundaries": OUTLET}, ["outflow.x0.conduit"], [None]),
        ({"boundaries": SPRING}, ["outflow.y0.conduit"], []),
        ({"boundaries": OUTLET | SPRING}, ["outflow.x0.conduit", "outflow.y0.conduit"], []),
        ({"pipes": cave(end={"outflow_rate": 1})}, ["pipes.cave.at.end.outflow"], ["cave.end"]),
        (
            {"pipes": cave(start={"head": 0}, end={"outflow_rate": -1})},
            ["pipes.cave.at.end.outflow"],
            [],
        ),
    ],
)
def test_a_well_test_is_of_a_pumped_well_with_few_periods(parts, flows, expected):
    rows = [{"time": 100.0} | {f"cumulative.{flow}": 1.0 for flow in flows}]
    assert tested_well.tested_wells(problem(**parts), rows, 0.0) == expected


def test_rain_that_is_an_expression_makes_no_well_test():
    rows = [{"time": time, "sources": np.sin(time), A: 1.0} for time in range(1, 13)]
    assert tested_well.tested_wells(problem(wells=wells(A=1.0)), rows[:3], 0.0) == ["A"]
    assert tested_well.tested_wells(problem(wells=wells(A=1.0)), rows, 0.0) == []


def test_a_wells_name_leads_to_its_pressure_at_the_start_of_a_period():
    both = problem(wells=wells(A=None, B=1.0), pipes=cave())
    numbers = {
        "time": 0.0,
        "wells": {"A": {"pressure": 1.0, "rate": 0.0}, "B": {"pressure": 2.0, "rate": 1.0}},
        "pipes": {"cave": {"inflow": 0.0, "at": {"end": {"pressure": 3.0, "outflow": 0.0}}}},
    }
    period = period_from(numbers, both)
    columns = [
        tested_well.pressure_column(both, name, [period]) for name in ("A", None, "cave.end")
    ]
    assert [period[column] for column in columns] == [1, 2, 3]
    with pytest.raises(dp.InputError, match="no well or region called 'AA'. Did you mean 'A'"):
        tested_well.pressure_column(both, "AA", [period])
