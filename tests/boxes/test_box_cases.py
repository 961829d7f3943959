"""Case files whose box has surfaces and blocks: an exact flow, units, bad keys and ranks."""

import json

import pytest
from support import python

import dualporosity as dp

#: Water flows along x, through the rock, a fault and a block of marl in series.
CASE = """
[mesh]
shape = "box"
length_unit = "km"
origin = [512, 5123, "-100 m"]
size = [0.1, 0.1, "50 m"]
cells = [3, 3, 2]

[mesh.surfaces]
fault = { file = "fault.csv", cell_size = "25 m" }
west = [[512, 5122, -1], [512, 5124, -1], [512, 5124, 0], [512, 5122, 0]]

[mesh.blocks]
marl = [[512.06, 5123, -1], ["512080 m", 5124, 0]]

[fluid]
viscosity = "1 cP"

[regions]
rock = { model = "darcy", conductivity = 1e-4 }
marl = { model = "darcy", conductivity = 1e-5 }

[boundaries]
west.head = 110
xmax.head = 100
fault.resistance = "2e6 s"
"""
FAULT = """name,aperture,x,y,z
f1,0.002,512.03,5122,-1
f1,0.002,512.03,5124,-1
f1,0.002,512.03,5124,0
f1,0.002,512.03,5122,0
"""
FLOW = 10 * 100 * 50 / (80 / 1e-4 + 20 / 1e-5 + 2e6)


@pytest.fixture
def case(tmp_path):
    (tmp_path / "fault.csv").write_text(FAULT)
    (tmp_path / "box.toml").write_text("degree = 1\n" + CASE)
    return tmp_path / "box.toml"


def test_flow_in_series_is_exact_on_two_ranks(case, tmp_path):
    python(2, "-m", "dualporosity", "run", case, "--output", "out", "--no-plots", cwd=tmp_path)
    results = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert results["outflow"]["xmax"]["fracture"] == pytest.approx(FLOW, rel=1e-6)


def test_each_facet_knows_its_polygon(case):
    domain = dp.load_case(case).problem.domain
    facets = domain.cells.facet_points(domain.cells.marked(domain.boundary("fault").members))
    attributes = domain.map.lines["fault"].attributes
    numbers = domain.map.feature_numbers("fault", facets)
    assert {attributes[number]["aperture"] for number in numbers} == {"0.002"}


def test_check_describes_the_mesh_and_takes_wells(cli, case):
    well = "wells.w={at = [512.045, 5123.05], radius = 0.1}"
    printed = cli("check", case, "--set", well)
    assert "1 polygon(s) of" in printed and "were clipped to the box" in printed


def test_a_regular_box_takes_an_origin(tmp_path):
    (tmp_path / "box.toml").write_text(
        'mesh = { shape = "box", size = [4, 2], cells = [2, 1], origin = [10, "1 km"] }\n'
        'fluid.viscosity = 1\nregions.rock = { model = "darcy", permeability = 1 }\n'
        "boundaries.xmin.fracture_pressure = 0\n"
    )
    corners = dp.load_case(tmp_path / "box.toml").problem.domain.cells.corners
    assert corners.max(axis=(0, 1)).tolist() == [14, 1002]


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("mesh.size=[1, 1]", "mesh.size: a box with a cell_size, surfaces or blocks needs three"),
        ("mesh.cells=[1, 0, 1]", "cells must be a positive count"),
        ("mesh.surfaces.west=[[1, 2], [3, 4]]", "mesh.surfaces.west: point 1 must be [x, y, z]"),
        ("mesh.surfaces.west=a.csv", 'a file as in { file = "a.csv" }'),
        ("mesh.surfaces.fault.cell_size=2 kg", "mesh.surfaces.fault.cell_size"),
        ("mesh.surfaces.fault.file=none.csv", "surfaces.fault: cannot read"),
        ("mesh.surfaces.fault.where.name=f2", "no feature has name = 'f2'"),
        ("mesh.blocks.marl=3", "mesh.blocks.marl: must be a list of points"),
    ],
)
def test_bad_keys_are_named(cli, case, setting, message):
    assert message in cli("check", case, "--set", setting, status=2)
