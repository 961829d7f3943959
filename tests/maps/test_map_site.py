"""One site in feet, with a map, rasters and a cave that each come in another CRS."""

import shutil
from pathlib import Path

import numpy as np
import pyogrio
import pytest
import rasterio
import shapely
from gis_files import UTM, converted, write_geojson, write_layer
from gis_support import ORIGIN, centres, north_up, write_tiff

FOOT = 0.3048
#: The cave's own UTM zone, but in feet.
IN_FEET = "+proj=utm +zone=33 +datum=WGS84 +units=ft"
WEST, SOUTH = ORIGIN
CASE = f"""
[mesh]
shape = "map"
outline = {{ file = "outline.geojson" }}
lines.river = {{ file = "river.shp" }}
crs = "{IN_FEET}"
length_unit = "ft"
cell_size = 400
thickness = "30 m"

[fluid]
viscosity = "1 cP"

[regions.rock]
model = "darcy"
conductivity = 1e-5
recharge = {{ file = "rain.tif", unit = "mm/year" }}

[boundaries]
river.head = {{ file = "ground.tif", offset = "-2 m" }}

[wells.PW1]
at = [{(WEST + 330) / FOOT}, {(SOUTH + 60) / FOOT}]
radius = 0.1
production_rate = "0.2 L/s"

[pipes.cave]
survey = {{ file = "cave.3d" }}
at."cave.entrance.1".head = 9

[output]
gis_format = "gpkg"
pixel_size = 10
"""


@pytest.fixture
def case(tmp_path):
    outline = shapely.box(WEST, SOUTH, WEST + 400, SOUTH + 300)
    write_geojson(tmp_path / "outline.geojson", [converted(outline, UTM, "EPSG:4326")])
    river = shapely.LineString(ORIGIN + [[0, 0], [0, 300]])
    write_layer(tmp_path / "river.shp", [converted(river, UTM, "EPSG:3035")], "EPSG:3035")
    write_tiff(tmp_path / "rain.tif", np.full((9, 9), 200.0), north_up(14.9, 46.1, 0.02), 4326)
    write_tiff(tmp_path / "ground.tif", [[12.0]], north_up(WEST - 50, SOUTH + 350, 500), UTM)
    shutil.copy(Path(__file__).parent / "surveys" / "cave-v8.3d", tmp_path / "cave.3d")
    (tmp_path / "case.toml").write_text(CASE)
    return tmp_path / "case.toml"


def test_all_parts_meet_in_the_meshs_crs_and_go_back_to_it(cli, case, tmp_path):
    summary = cli.run(case)
    assert summary["warnings"] == []
    assert summary["recharge"] == pytest.approx(400 * 300 * 0.2 / (365.25 * 86400), rel=1e-7)
    package = tmp_path / "out" / "solution.gpkg"
    for name, place in {"pipe_points": [100, 100], "wells": [330, 60]}.items():
        (point,) = shapely.from_wkb(pyogrio.raw.read(package, layer=name)[2])
        assert point.coords[0] == pytest.approx((ORIGIN + place) / FOOT, abs=1e-3)
    with rasterio.open(tmp_path / "out" / "solution_head.tif") as heads:
        assert (heads.crs.linear_units_factor[1], heads.res) == (FOOT, (10, 10))
        x, _ = centres(heads.transform, heads.shape)
        by_river = heads.read(1, masked=True)[x < WEST / FOOT + 10].compressed()
        unit = {"m": 1, "ft": FOOT}[heads.units[0]]
    assert len(by_river) > 90
    assert by_river * unit == pytest.approx(10, abs=0.05)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        (f"probes.P=[{WEST / FOOT + 9}, {SOUTH / FOOT + 9}]", "A probe is in metres"),
        ('pipes.cave={ path = { file = "cave.3d" }, diameter = 1 }', "as its survey"),
        ('mesh={ file = "river.shp" }', 'give shape = "map"'),
    ],
)
def test_likely_mistakes_get_advice(cli, case, setting, message):
    assert message in cli("check", case, "--set", setting, status=2)
