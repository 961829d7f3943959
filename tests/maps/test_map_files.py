"""Layers from GeoJSON, shapefiles, GeoPackages and plain tables, in several systems."""

import json

import numpy as np
import pytest
import shapely
from gis_files import UTM, converted, write_geojson, write_layer
from untidy import SQUARE, areas, at, box, facets, lengths, meshed

import dualporosity as dp

OUTLINE = shapely.Polygon(SQUARE)
RIVER = shapely.LineString(at([100, 300], [900, 300]))
#: Texas Central, in US survey feet.
FEET, SURVEY_FOOT = "EPSG:2277", 1200 / 3937


def refused(message, **keys):
    with pytest.raises(dp.InputError, match=message):
        meshed(**keys)


def test_each_format_in_its_own_crs_with_holes_and_parts(tmp_path):
    lake = box(100, 600, 300, 800)
    parts = [shapely.Polygon(SQUARE, [lake]), shapely.Polygon(box(1200, 0, 1400, 200))]
    outline = converted(shapely.MultiPolygon(parts), UTM, "EPSG:4326")
    marl = shapely.Polygon(box(500, 500, 900, 900), [box(600, 600, 700, 700)])
    units = [marl, shapely.Polygon(box(0, 0, 200, 200)), shapely.Polygon(box(5e3, 0, 6e3, 200))]
    folder = tmp_path / "a!b #1?"  # GDAL would take this for an archive or a URL
    write_layer(tmp_path / "geology.shp", units, UNIT=["marl", "clay", "marl"])
    write_layer(tmp_path / "all.gpkg", [OUTLINE], layer="other")
    write_layer(tmp_path / "all.gpkg", [converted(RIVER, UTM, "EPSG:3035")], "EPSG:3035", "river")
    folder.mkdir()
    for path in list(tmp_path.glob("*.*")):
        path.rename(folder / path.name)

    data, warned = meshed(
        write_geojson(folder / "outline.geojson", [outline]),
        crs=UTM,
        areas={"marl": {"file": folder / "geology.shp", "where": {"UNIT": "marl"}}},
        lines={"river": {"file": folder / "all.gpkg", "layer": "river"}},
    )
    assert areas(data) == pytest.approx({"rock": 850e3, "marl": 150e3}, rel=1e-7)
    assert lengths(data) == pytest.approx({"edge": 5600, "river": 800}, abs=0.01)
    assert data.points[facets(data, "river"), 1] == pytest.approx(5123300, abs=0.01)
    assert (
        warned
        == "mesh: areas.marl: 1 feature(s) that lie wholly outside the outline (3) were left out"
    )
    assert "areas.marl: 2 of 3 feature(s) of geology.shp" in data.map.sources
    assert "converted from EPSG:3035" in data.map.sources[1]

    refused("has 2 layers: other, river. Choose", lines={"a": folder / "all.gpkg"})
    refused("Did you mean 'river'", lines={"a": {"file": folder / "all.gpkg", "layer": "rivers"}})
    (folder / "geology.shx").unlink()
    refused("needs its index, geology.shx", areas={"a": folder / "geology.shp"})


def test_a_crs_in_feet_gives_a_mesh_in_metres(tmp_path):
    square = shapely.box(3e6, 1e7, 3e6 + 1000, 1e7 + 1000)
    outline = write_layer(tmp_path / "site.gpkg", [square], FEET)
    domain = dp.Domain(dp.Map(outline, 100))
    assert (domain.crs, domain.length_unit) == (FEET, pytest.approx(SURVEY_FOOT, rel=1e-12))
    assert domain.cells.volumes.sum() == pytest.approx((1000 * SURVEY_FOOT) ** 2, rel=1e-9)
    assert domain.cells.bounds()[:, 0] == pytest.approx(
        SURVEY_FOOT * np.array([3e6, 1e7]), abs=1e-6
    )

    # The two kinds of feet differ by 6 m here, and yet the line must lie on the outline.
    south = [[3e6, 1e7], [3e6 + 1000, 1e7]]
    data, warned = meshed(outline, length_unit=0.3048, lines={"south": south})
    assert lengths(data) == pytest.approx({"edge": 914.4, "south": 304.8})
    assert warned == ""
    refused("in length_unit, which is m by default", outline=outline, lines={"south": south})


def test_files_whose_crs_is_missing_differs_or_misleads(tmp_path):
    degrees = write_geojson(tmp_path / "degrees.geojson", [converted(OUTLINE, UTM, "EPSG:4326")])
    refused('in degrees.*crs = "EPSG:32633".*crs = "none"', outline=degrees)
    refused("crs: EPSG:4326 .* is in degrees", outline=degrees, crs="EPSG:4326")
    refused("not a known coordinate reference system", outline=degrees, crs="EPSG:326333")
    wrong = write_layer(tmp_path / "wrong.gpkg", [OUTLINE], "EPSG:4326")
    refused("cannot be longitudes and latitudes", outline=wrong, crs=UTM)
    utm = write_geojson(tmp_path / "utm.geojson", [OUTLINE], UTM)
    other = write_geojson(tmp_path / "other.geojson", [RIVER], "EPSG:32632")
    refused("outline is in EPSG:32633.*lines.a is in EPSG:32632", outline=utm, lines={"a": other})

    local = write_geojson(tmp_path / "local.geojson", [shapely.box(0, 0, 40, 30)])
    plain = write_geojson(tmp_path / "plain.geojson", [shapely.LineString([[10, 0], [10, 300]])])
    data, _ = meshed({"file": local, "crs": "none"}, 20, lines={"a": plain}, length_unit=2)
    assert lengths(data) == pytest.approx({"edge": 280, "a": 60})
    assert data.map.crs is None

    _, warned = meshed(degrees, 500, crs="EPSG:3857")
    assert "are 1.45 times those on the ground" in warned  # 1 / cos(46.26°)


def test_where_chooses_features_and_each_facet_knows_its_own(tmp_path):
    traces = [shapely.LineString(at([100, y], [900, y])) for y in (200, 400, 600)]
    traces += [None, shapely.LineString(at([5, 5], [5, 5.1]))]
    path = write_geojson(
        tmp_path / "faults.geojson", traces, UTM, SET=[1, 2, 3, 3, 3], KIND=[*"abbbb"]
    )
    layer = {"file": path, "where": {"SET": [1, "3"]}}
    with pytest.warns(UserWarning) as caught:
        domain = dp.Domain(dp.Map(SQUARE, 200, lines={"faults": layer}))
    assert "1 feature(s) have no geometry" in str(caught[0].message)
    assert "1 part(s) shorter than the tolerance of 1 m were left out" in str(caught[1].message)
    ends = domain.cells.facet_points(domain.cells.marked(domain.boundary("faults").members))
    numbers = domain.map.feature_numbers("faults", ends)
    assert set(numbers) == {1, 3}
    assert ends[:, 0, 1] == pytest.approx(5123000 + 200 * numbers, abs=1e-6)
    assert domain.map.lines["faults"].attributes[3] == {"SET": 3, "KIND": "b"}

    refused("no feature has KIND = 'c'.*a, b", lines={"a": layer | {"where": {"KIND": "c"}}})
    refused("no attribute 'set'. Did you mean 'SET'", lines={"a": layer | {"where": {"set": 1}}})
    both = {"KIND": "a", "SET": 2}
    refused("no feature with KIND = 'a' has SET = 2", lines={"a": layer | {"where": both}})
    refused("it has no polygons, but only lines that are not closed", areas={"a": path})


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("FID,START_X,START_Y,END_X,END_Y\n1,100,200,500,200\n2,300,100,300,400\n", {}),
        ("x1;x2;y1;y2\n100,0;500,0;200,0;200,0\n300,0;300,0;100,0;400,0\n", {}),
        ("x,y,x2,y2\n100,200,500,200\n300,100,300,400\n", {}),
        ("0 100 200 500 200\n1 300 100 300 400\n", {}),
        ("x0 (km),y0 (km),x1 (km),y1 (km)\n0.1,0.2,0.5,0.2\n0.3,0.1,0.3,0.4\n", {}),
        ("a,b,c,d,e\n7,100,200,500,200\n9,300,100,300,400\n", {"columns": [2, 3, "d", "e"]}),
        ("id,x,y\nA,100,200\nA,200,200\nA,500,200\nB,300,100\nB,300,400\n", {}),
        ("name,ORIG_FID,x,y\nF,0,100,200\nF,0,500,200\nF,1,300,100\nF,1,300,400\n", {}),
    ],
)
def test_a_table_of_lines(tmp_path, text, keys):
    (tmp_path / "lines.csv").write_text(text)
    (tmp_path / "outline.csv").write_text("x,y\n0,0\n600,0\n600,500\n0,500\n")
    layer = {"file": tmp_path / "lines.csv", **keys}
    data, warned = meshed(tmp_path / "outline.csv", 500, lines={"cross": layer})
    assert lengths(data) == pytest.approx({"edge": 2200, "cross": 700})
    assert set(data.map.lines["cross"].numbers) == {1, 2}
    assert warned == ""


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("kind,x,y\nA,100,200\nA,500,200\nB,300,100\nB,300,400\n", "'kind' divides them into 2"),
        ("100 200\n500 200\n\n300 100\n300 400\n", "they break off after line 2"),
    ],
)
def test_vertices_that_may_be_of_several_lines_are_not_joined_in_silence(tmp_path, text, doubt):
    (tmp_path / "lines.csv").write_text(text)
    assert doubt in meshed(SQUARE - SQUARE[0], 500, lines={"a": tmp_path / "lines.csv"})[1]


@pytest.mark.parametrize(
    "text",
    [
        "name,x0,y0,x1,y1\nA,100,200,500,200\nB,30,100,30,400\nTotal,130,300,530,600\n",
        "x0,y0,x1,y1,length\n100,200,500,200,400\n30,100,30,400,300\nTOTAL:,,,,700\n",
        "id,x,y\nA,100,200\nA,500,200\nB,30,100\nB,30,400\nSum,660,900\n",
    ],
)
def test_a_last_row_of_totals_is_no_feature(tmp_path, text):
    (tmp_path / "lines.csv").write_text(text)
    data, warned = meshed(SQUARE - SQUARE[0], 500, lines={"a": tmp_path / "lines.csv"})
    assert lengths(data)["a"] == pytest.approx(700)
    assert "is no feature" in warned or "sums up the rows above it" in warned


def test_files_that_are_cut_short_in_degrees_or_no_layers(tmp_path):
    path = write_layer(tmp_path / "a.shp", [RIVER, RIVER])
    path.write_bytes(path.read_bytes()[:-20])
    refused("a.shp: it is cut short", lines={"a": path})
    (tmp_path / "a.csv").write_text("lon,lat\n15.16,46.26\n15.165,46.265\n")
    refused('If it is in degrees, give it crs = "EPSG:4326"', lines={"a": tmp_path / "a.csv"})
    (tmp_path / "a.asc").write_text("ncols 2\nnrows 2\ncellsize 1\n1 2\n3 4\n")
    refused("a.asc: it is a raster", lines={"a": tmp_path / "a.asc"})


def test_gdal_is_never_led_to_another_source(tmp_path):
    real = write_layer(tmp_path / "real.gpkg", [OUTLINE], layer="real")
    virtual = (
        f'<OGRVRTDataSource><OGRVRTLayer name="real"><SrcDataSource>{real}</SrcDataSource>'
        "</OGRVRTLayer></OGRVRTDataSource>"
    )
    for name, message in {
        "a.vrt": "a .vrt file cannot be read",
        "a.gpkg": "it is not a GeoPackage",
        "a.shp": "it is not a shapefile",
        "a.geojson": "it is not a GeoJSON file",
    }.items():
        (tmp_path / name).write_text(virtual)
        refused(message, outline=tmp_path / name)
    refused("cannot read /vsizip", outline=f"/vsizip/{tmp_path}/a.zip/real.gpkg")
    refused("only local files", outline=real.as_uri())
    linked = shapely.geometry.mapping(OUTLINE)
    linked["crs"] = {"type": "link", "properties": {"href": (tmp_path / "a.prj").as_uri()}}
    (tmp_path / "linked.json").write_text(json.dumps(linked))
    refused("a link is not followed", outline=tmp_path / "linked.json")
