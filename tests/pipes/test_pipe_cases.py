"""Pipes from a case file."""

import csv
import json
from pathlib import Path

import meshio
import numpy as np
import pytest
from matplotlib.image import imread

CASE = """
[mesh]
file = "utm.geo"
[fluid]
viscosity = "1 cP"
[regions.rock]
model = "darcy"
conductivity = "1 m/day"
source = 1e-8
[pipes.cave]
points = { file = "stations.txt" }
links = { file = "shots.txt" }
diameter = "30 cm"
at.1.head = "50 m"
at.7.head = "50 m"
"""
UTM = np.array([465000, 5412000, 700])


def test_a_survey_as_it_comes(cli, capsys):
    Path("utm.geo").write_text(
        'SetFactory("OpenCASCADE"); Box(1) = {465000, 5412000, 700, 200, 100, 40};'
        'Physical Volume("rock") = {1}; Mesh.MeshSizeMax = 30;'
    )
    Path("case.toml").write_text(CASE)
    points = [[0, 50, 20], [60, 40, 22], [60, 40, 22], [120, 70, 9], [90, 9, 30], [150, 20, 5]]
    points = UTM + np.array([*points, [200, 20, 5]])
    rows = (f"{n + 1};A{n};{x},0;{y},0;{z},0\n" for n, (x, y, z) in enumerate(points))
    Path("stations.txt").write_text(
        "# Survey\nno;name;Easting;Northing;Elevation\n" + "".join(rows)
    )
    Path("shots.txt").write_text("# from to\n1 2\n2 3\n3 4\n2 1\n2 5\n6 7\n")
    summary = cli.run("case.toml")
    (warning,) = summary["warnings"]
    for phrase in ("point(s) merged (3 into 2)", "(4 into 1)", "no length left out (2)"):
        assert phrase in warning
    springs = [point["outflow"] for point in summary["pipes"]["cave"]["at"].values()]
    assert min(springs) > 0 and sum(springs) == pytest.approx(8e-3, rel=1e-9)
    lines = meshio.read(next(Path("out/paraview").glob("*_pipes.vtu")))
    assert {"rate", "reynolds", "pressure"} <= {*lines.point_data, *lines.cell_data}
    assert abs(lines.points - points[3]).sum(axis=1).min() == 0
    assert "4 link(s) in 2 piece(s)" in cli("check", "case.toml")
    error = cli("run", "case.toml", "--set", "pipes.cave.points.scale=1.00001", status=2)
    assert "lies outside the mesh" in error and "5412104." in error


def test_the_lateral_starves_its_toe(cli):
    cli("init", "--example", "lateral")
    cli("run", "lateral.toml", "--output", "out", "--set", "mesh.cells=[12, 4, 1]")
    at = json.loads(Path("out/summary.json").read_text())["pipes"]["lateral"]["at"]
    assert 0 < 200e5 - at["end"]["pressure"] < 0.4 * (200e5 - at["start"]["pressure"])

    # The heel is on the left. Towards the toe, the inflow falls and the pressure rises.
    pixels = imread("out/pipes.png")[..., :3]
    panels = np.split(pixels, [int(0.47 * len(pixels))])
    for panel, direction in zip(panels, (1, -1), strict=True):
        rows, columns = np.nonzero(np.ptp(panel, axis=2) > 0.3)
        assert np.ptp(columns) > 0.7 * panel.shape[1]
        left = columns < 0.8 * panel.shape[1]  # of the legend
        assert direction * np.corrcoef(rows[left], columns[left])[0, 1] > 0.4


def test_the_spring_answers_the_storm(cli):
    cli("init", "--example", "spring")
    times = "time.report=[0, '14 h', '30 h']", "time.tolerance=5e-2"
    cli.run("spring.toml", "--set", "mesh.cells=[10, 6]", *times)
    with open("out/history.csv") as file:
        rates = [float(row["pipes.cave.at.1.outflow"]) for row in csv.DictReader(file)]
    assert rates[0] == pytest.approx(2.4e3 / 86400 + 0.01, rel=1e-8)
    assert rates[1] > 0.4 > rates[2] > 2 * rates[0]


CAVE = """
mesh = { shape = "box", size = [400, 300], cells = [4, 3], thickness = 30 }
fluid.viscosity = "1.3 cP"
regions.rock = { model = "darcy", conductivity = "0.5 m/day" }
[pipes.cave]
"""


def test_stations_are_known_by_their_ids_in_results_and_messages(cli):
    Path("points.csv").write_text("id;x;y\nsump;160;140\n0;90;170\n1.10;20;150\n")
    Path("links.csv").write_text("from_id;to_id\n1.10;0\n0;sump\n")
    Path("sizes.csv").write_text("id;width (cm)\n0;40\n1.10;80\nsump;20\n")
    Path("ids.toml").write_text(
        CAVE + 'points.file = "points.csv"\nlinks.file = "links.csv"\n'
        'diameter.file = "sizes.csv"\nat."1.10".head = 100\nat.sump.outflow_rate = -0.1'
    )
    Path("rows.toml").write_text(
        CAVE + "points = [[20, 150], [90, 170], [160, 140]]\nlinks = [[1, 2], [2, 3]]\n"
        "diameter = [0.6, 0.3]\nat.1.head = 100\nat.3.outflow_rate = -0.1"
    )
    right = cli.run("rows.toml")["pipes"]["cave"]["at"]
    summary = cli.run("ids.toml")
    assert not summary["warnings"]
    for name, number in (("1.10", "1"), ("sump", "3")):
        assert summary["pipes"]["cave"]["at"][name] == pytest.approx(right[number], rel=1e-7)
    assert "known by the ids in 'id'" in cli("check", "ids.toml")
    error = cli("check", "ids.toml", "--set", "mesh.size=[150, 300]", status=2)
    assert "point sump, at (160, 140)" in error
