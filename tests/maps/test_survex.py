"""Pipes from Survex files. Those in surveys/ were written by Survex's own `cavern`."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pyproj
import pytest
from gis_support import GRADED, ORIGIN, UTM

import dualporosity as dp
from dualporosity.case.pipes import cave
from dualporosity.formats.survex import Leg, read_survex

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SURVEYS = Path(__file__).parent / "surveys"
UPPER = "cave.far_beyond_the_second_sump.upper_series"
#: The passages' stations from `ORIGIN`, and their legs, as cave.svx has them.
STATIONS = {
    "cave.entrance.1": (100, 100, 20),
    "cave.entrance.2": (130, 140, 20),
    "cave.entrance.3": (170, 140, 11),
    f"{UPPER}.9": (170, 140, -1),
    "cave.side.1": (230, 140, -1),
    f"{UPPER}.hall": (230, 220, -1),
    "cave.side.2": (230, 90, -1),
}
LEGS = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (4, 6)]
LENGTH = 50 + 41 + 12 + 60 + 80 + 50
CASE = f"""
[mesh]
file = "graded.geo"
crs = "{UTM}"
thickness = 30
[fluid]
viscosity = "1 cP"
[regions]
west = {{ model = "darcy", conductivity = 1e-5, recharge = 1e-8, specific_storage = 1e-6 }}
east = {{ model = "darcy", conductivity = 1e-5, recharge = 1e-8, specific_storage = 1e-6 }}
[boundaries.right]
head = 12
[pipes.cave]
survey = {{ file = "cave.3d" }}
at."cave.entrance.1".head = 10
"""


@pytest.fixture(scope="module")
def solid():
    """A domain in 3D. Only its dimension and its CRS matter to a survey."""
    return dp.Domain(dp.box_mesh([1, 1, 1], [1, 1, 1]))


@pytest.fixture
def case(tmp_path):
    (tmp_path / "graded.geo").write_text(GRADED)
    shutil.copy(SURVEYS / "cave-v8.3d", tmp_path / "cave.3d")
    (tmp_path / "case.toml").write_text(CASE)
    return tmp_path / "case.toml"


def by_ends(pipe, values):
    return dict(zip(map(frozenset, pipe.links), values, strict=True))


def ends(leg):
    return frozenset(list(STATIONS)[end] for end in leg)


@pytest.mark.parametrize("version", range(2, 9))
def test_each_version_gives_the_passages(solid, version):
    pipe = dp.read_survey(SURVEYS / f"cave-v{version}.3d", solid, diameter=1)
    assert dict(zip(pipe.ids, map(tuple, pipe.points - [*ORIGIN, 0]), strict=True)) == STATIONS
    assert sorted(map(sorted, pipe.links)) == sorted(sorted(ends(leg)) for leg in LEGS)


def test_version_1_has_no_flags(solid):
    with pytest.warns(UserWarning, match="does not mark surface legs"):
        pipe = dp.read_survey(SURVEYS / "cave-v1.3d", solid, diameter=1)
    assert set(map(frozenset, pipe.links)) > set(map(ends, LEGS))
    assert len(pipe.links) == len(LEGS) + 6  # all but the splay to an anonymous station


@pytest.mark.parametrize("version", range(5, 9))
def test_diameters_come_from_cross_sections(solid, version):
    pipe = dp.read_survey(SURVEYS / f"cave-v{version}.3d", solid)
    # Sections of 2 x 2, 4 x 1, 1 x 1 and 400 x 0.01 m. The 152 m between the last two have none.
    junction = 1 + 72 / 152
    at_stations = np.array([2, 2, 1, 1 + 12 / 152, junction, 2, junction])
    expected = {ends(leg): at_stations[list(leg)].mean() for leg in LEGS}
    assert by_ends(pipe, pipe.diameter) == pytest.approx(expected)


def test_a_piece_with_no_cross_section_takes_the_median(solid, monkeypatch):
    survey = read_survex(SURVEYS / "cave-v8.3d")
    survey.legs.append(Leg((0, 0, 0), (100, 0, 0), 0))
    monkeypatch.setattr(cave, "read_survex", lambda path: survey)
    with pytest.warns(UserWarning, match=r"2 station\(s\) .* take the median diameter, 2 m"):
        pipe = dp.read_survey("cave.3d", solid)
    (unnamed,) = (
        size for link, size in by_ends(pipe, pipe.diameter).items() if not link & {*STATIONS}
    )
    assert unnamed == 2


def test_a_duplicate_leg_stays_if_it_leads_to_a_listed_station(solid):
    at = {"cave.entrance.again": dp.Boundary(head=1)}
    pipe = dp.read_survey(SURVEYS / "cave-v8.3d", solid, at=at)
    further = set(map(frozenset, pipe.links)) - set(map(ends, LEGS))
    assert further == {frozenset(["cave.entrance.1", "cave.entrance.again"])}


def test_any_name_of_a_station_serves(solid):
    path = SURVEYS / "cave-v8.3d"
    spring = dp.Boundary(head=1)
    pipe = dp.read_survey(path, solid, at={f"{UPPER}.1": spring})
    point = pipe.points[pipe.ids.index(f"{UPPER}.1")] - [*ORIGIN, 0]
    assert point.tolist() == [170, 140, 11]
    assert len(pipe.ids) == len(STATIONS)
    with pytest.raises(dp.InputError, match="at the same place as"):
        dp.read_survey(path, solid, at={f"{UPPER}.1": spring, "cave.entrance.3": spring})


def test_the_files_crs_is_converted(solid, monkeypatch):
    monkeypatch.setattr(solid, "crs", "EPSG:32632")
    pipe = dp.read_survey(SURVEYS / "cave-v8.3d", solid)
    x, y, z = (np.array([STATIONS[name] for name in pipe.ids]) + [*ORIGIN, 0]).T
    expected = pyproj.Transformer.from_crs(32633, 32632).transform(x, y, z)
    assert pytest.approx(np.array(expected), abs=1e-6) == pipe.points.T


def test_in_plan_friction_has_the_true_lengths(case):
    keys = {"diameter": 0.1, "cased": True, "at": {f"{UPPER}.hall": {"outflow_rate": -1e-5}}}
    keys["at"]["cave.entrance.1"] = {"head": 10}
    solution = dp.load_case(case, {f"pipes.cave.{key}": v for key, v in keys.items()}).solve()
    pipe = solution.pipes["cave"]
    poiseuille = 128 * 1e-3 * (LENGTH - 50) * 1e-5 / (np.pi * 0.1**4)
    drop = pipe["at"][f"{UPPER}.hall"]["pressure"] - pipe["at"]["cave.entrance.1"]["pressure"]
    assert drop == pytest.approx(poiseuille, rel=1e-6)
    assert pipe["length"] == pytest.approx(LENGTH)
    assert solution.warnings == []


def test_a_shaft_leaves_the_exchange_with_the_rock_as_it_is(case):
    study = dp.load_case(case)
    found = study.solve().pipes["cave"]["inflow"]
    flat = np.array([place[:2] for place in STATIONS.values()]) + ORIGIN
    study.problem.pipes["cave"] = dp.Pipe(
        points=np.delete(flat, 3, axis=0),
        links=[[1, 2], [2, 3], [3, 4], [4, 5], [4, 6]],
        diameter=[2, 1.5, 1.276, 1.737, 1.474],
        at={1: dp.Boundary(head=10)},
    )
    assert found == pytest.approx(study.solve().pipes["cave"]["inflow"], rel=1e-3)


def test_the_command_describes_it_and_runs_in_time(cli, case):
    printed = cli("check", case)
    assert "6 link(s) in 1 piece(s), 293 m" in printed
    assert "legs left out: 3 surface, 2 splay, 2 duplicate" in printed
    assert "1 duplicate leg(s) kept" in printed
    assert "from the cross-sections at 4 station(s), and interpolated at 3" in printed
    summary = cli.run(case, "--set", "time.report=[1e5]", "--set", "initial.steady=true")
    assert summary["case"]["pipes"]["cave"]["survey"] == {"file": "cave.3d"}
    assert "outflow cave at cave.entrance.1" in (case.parent / "out" / "report.csv").read_text()


def test_values_by_station_from_a_table(case):
    rows = "station,d\ncave.entrance.2,3\n" + f"{UPPER}.1,5\n"
    (case.parent / "sizes.csv").write_text(rows)
    study = dp.load_case(case, {"pipes.cave.diameter": {"file": "sizes.csv", "default": 1}})
    expected = dict.fromkeys(STATIONS, 1) | {"cave.entrance.2": 3, "cave.entrance.3": 5}
    assert study.problem.pipes["cave"].diameter == expected


@pytest.mark.parametrize(
    "key, value, message",
    [
        ("at.hall.head", 1, f"no station 'hall'. Give its whole name: {UPPER}.hall"),
        ('at."cave.entrance.cairn".head', 1, "is on no passage"),
        ("at.cave.side.2.head", 1, "needs quotation marks"),
        ("links", [[1, 2]], "links: a survey has its own"),
        ("diameter", [1, 2], "give one value, or a file"),
        ("survey", "cave.3d", "write a file as"),
        ("survey.file", SURVEYS / "cave-v4.3d", "no cross-sections .* Give the pipe a diameter"),
        ("survey.file", SURVEYS / "cave.svx", "source text. Run cavern"),
        ("survey.file", SURVEYS / "unrolled.3d", "extended elevation"),
        ("survey.file", "graded.geo", "not a Survex .3d file"),
        ("survey.file", "none.3d", "cannot read"),
    ],
)
def test_bad_input(case, key, value, message):
    box = {"shape": "box", "size": [1, 1], "cells": [1, 1]}
    small = {"mesh": box, "regions": {"rock": {"model": "darcy", "conductivity": 1}}}
    with pytest.raises(dp.InputError, match=message):
        dp.load_case(case, small | {"boundaries": {}, f"pipes.cave.{key}": value})


@pytest.mark.parametrize("version", [1, 2, 7, 8])
def test_every_truncation_is_refused(tmp_path, version):
    data = (SURVEYS / f"cave-v{version}.3d").read_bytes()
    for length in range(len("Survex 3D Image File"), len(data)):
        path = tmp_path / f"{length}.3d"
        path.write_bytes(data[:length])
        with pytest.raises(dp.InputError, match="cut short"):
            read_survex(path)


@pytest.mark.parametrize(
    "old, new, message",
    [
        (b"\nv8\n", b"\nv9\n", "'v9', is unknown"),
        (b"\n", b"\r\n", "changed its line ends"),
        (b"\n\0\x0f", b"\n\0\x0e", "damaged near byte"),
    ],
)
def test_other_versions_and_damage(tmp_path, old, new, message):
    (tmp_path / "cave.3d").write_bytes((SURVEYS / "cave-v8.3d").read_bytes().replace(old, new))
    with pytest.raises(dp.InputError, match=message):
        read_survex(tmp_path / "cave.3d")


@pytest.mark.skipif(not shutil.which("cavern"), reason="Survex is not installed")
def test_random_names_in_all_versions_that_cavern_writes(tmp_path):
    random = np.random.default_rng(0)
    lengths = [*range(1, 20), 130]
    names = {
        ".".join("ab"[random.integers(2)] * random.choice(lengths) for _ in range(depth)) + f".{n}"
        for n, depth in enumerate(random.integers(1, 5, 600))
    }
    places = dict(zip(sorted(names), random.integers(-(10**5), 10**5, (600, 3)), strict=True))
    chain = random.permutation(sorted(names)).tolist()
    lines = [f"*fix {chain[0]} {' '.join(map(str, places[chain[0]] / 100))}"]
    lines.append("*data cartesian from to easting northing altitude")
    for start, end in zip(chain, chain[1:], strict=False):
        lines.append(f"{start} {end} {' '.join(map(str, (places[end] - places[start]) / 100))}")
    (tmp_path / "cave.svx").write_text("\n".join(lines) + "\n")
    for version in range(1, 9):
        subprocess.run(["cavern", "-qq", f"-v{version}", "cave.svx"], cwd=tmp_path, check=True)
        survey = read_survex(tmp_path / "cave.3d")
        assert survey.stations == {name: tuple(place) for name, place in places.items()}, version
        assert len(survey.legs) == len(chain) - 1
