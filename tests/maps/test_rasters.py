"""Values from GeoTIFFs and ESRI ASCII grids. The true means come from clipping with Shapely."""

import json
import shutil
import sys
from dataclasses import replace

import numpy as np
import pyproj
import pytest
import shapely
from gis_support import GRADED, ORIGIN, UTM, centres, north_up, write_tiff
from rasterio import Affine
from scipy.optimize import linprog
from scipy.spatial import ConvexHull, HalfspaceIntersection
from support import python

import dualporosity as dp
from dualporosity.formats.gis import averaging, raster_files

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
WEST, SOUTH = ORIGIN
#: Pixels of 20 m, which cover the graded mesh exactly.
EXACT = north_up(WEST, SOUTH + 300, 20)
ROUGH = np.random.default_rng(1).uniform(1, 2, (15, 20))
GRID = "ncols 2\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 50\nNODATA_value -9999\n1.1 2\n3 4\n"
CASE = """
[mesh]
shape = "box"
size = [100, 100]
cells = [4, 4]
[fluid]
viscosity = "1 cP"
[regions.rock]
model = "darcy"
conductivity = 1e-4
[boundaries.xmin]
head = 10
"""


@pytest.fixture(scope="module")
def graded(tmp_path_factory):
    path = tmp_path_factory.mktemp("graded") / "graded.geo"
    path.write_text(GRADED)
    return dp.Domain(path, crs=UTM)


@pytest.fixture(scope="module")
def box():
    return dp.Domain(dp.box_mesh([100, 100], [4, 4]))


@pytest.fixture
def load(tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    (tmp_path / "grid.asc").write_text(GRID)
    return lambda overrides: dp.load_case(tmp_path / "case.toml", overrides)


def own(domain, values):
    """Put an array by cell in the order of `domain.cells`."""
    return values[domain.cells.index]


def quadrants(domain, values=((1.1, 2), (3, 4))):
    x, y = domain.cells.corners.mean(axis=1).T
    return np.array(values)[(y < 50).astype(int), (x > 50).astype(int)]


def clipped_means(shapes, values, transform, measure):
    """Average pixels over Shapely's shapes, whose coordinates count from `ORIGIN`."""
    x, y = centres(transform, values.shape)
    matrix = np.reshape(transform, (3, 3))[:2, :2]
    around = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) / 2 @ matrix.T
    pixels = shapely.polygons((np.column_stack([x.ravel(), y.ravel()]) - ORIGIN)[:, None] + around)
    shape, pixel = shapely.STRtree(pixels).query(shapes)
    weights = measure(shapely.intersection(shapes[shape], pixels[pixel]))
    return np.bincount(shape, weights * values.ravel()[pixel]) / measure(shapes)


@pytest.mark.parametrize(
    "transform, shape",
    [
        (EXACT, (15, 20)),
        (Affine(7, 0, WEST - 3, 0, 11, SOUTH - 5), (29, 59)),
        (Affine(12, 5, WEST - 150, 5, -12, SOUTH + 310), (50, 50)),
        (north_up(WEST - 100, SOUTH + 420, 260), (2, 2)),
    ],
    ids=["exact", "south-up", "rotated", "coarse"],
)
def test_cells_take_area_true_means(graded, tmp_path, transform, shape):
    values = 10 ** np.random.default_rng(0).uniform(-3, 0, shape)
    found = dp.read_raster(write_tiff(tmp_path / "a.tif", values, transform, UTM), graded)
    cells = shapely.polygons(graded.cells.corners - ORIGIN)
    assert own(graded, found) == pytest.approx(
        clipped_means(cells, values, transform, shapely.area), rel=1e-7
    )


def test_a_huge_contrast_does_not_leak_into_other_cells(box, tmp_path):
    values = np.kron([[1e-15, 1], [1, 1e-15]], np.ones((35, 35)))
    found = dp.read_raster(write_tiff(tmp_path / "k.tif", values, north_up(0, 100, 100 / 70)), box)
    assert own(box, found) == pytest.approx(
        quadrants(box, [[1e-15, 1], [1, 1e-15]]), rel=1e-12, abs=0
    )


def test_fine_pixels_keep_the_total_and_are_read_in_windows(graded, tmp_path, monkeypatch):
    values = np.random.default_rng(0).random((900, 1000), np.float32)
    path = write_tiff(tmp_path / "a.tif", values, north_up(WEST - 200, SOUTH + 600, 1), UTM)
    windows = []
    read = raster_files.RasterFile.read
    monkeypatch.setattr(averaging, "_TILE", 128)
    monkeypatch.setattr(
        raster_files.RasterFile,
        "read",
        lambda raster, *ends: windows.append(ends) or read(raster, *ends),
    )
    total = own(graded, dp.read_raster(path, graded)) @ graded.cells.volumes
    assert total == pytest.approx(values[300:600, 200:600].sum(dtype=float), rel=1e-10)
    assert np.min(windows, axis=(0, 1)) == pytest.approx([200, 300], abs=3)
    assert np.max(windows, axis=(0, 1)) == pytest.approx([600, 600], abs=3)
    assert np.ptp(windows, axis=1).max() < 270


@pytest.mark.parametrize("name", ["river", "left", "right"])
def test_boundaries_take_means_along_their_facets(graded, tmp_path, name):
    found = dp.read_raster(write_tiff(tmp_path / "a.tif", ROUGH, EXACT), graded, boundary=name)
    mask = graded.cells.marked(graded.boundary(name).members)
    facets = shapely.linestrings(graded.cells.facet_points(mask) - ORIGIN)
    expected = clipped_means(facets, ROUGH, EXACT, shapely.length)
    assert own(graded, found)[mask.any(axis=1)] == pytest.approx(expected, rel=1e-6)
    assert np.isfinite(found).sum() == len(facets)


def test_tetrahedra_and_their_facets_take_true_means(tmp_path):
    data = dp.box_mesh([100, 100, 30], [2, 1, 1])
    points = data.points.copy()
    points[:, 2] *= 1 + points[:, 0] / 170
    domain = dp.Domain(replace(data, points=points))
    geometry = domain.cells
    values = ROUGH[:3, :3]
    path = write_tiff(tmp_path / "a.tif", values, north_up(-7, 104, 37))

    def volume(corners, row, column):
        west, north = -7 + 37 * column, 104 - 37 * row
        sides = [[-1, 0, 0, west], [1, 0, 0, -west - 37], [0, 1, 0, -north], [0, -1, 0, north - 37]]
        planes = np.vstack([ConvexHull(corners).equations, sides])
        rows = np.column_stack([planes[:, :3], np.ones(8)])
        *centre, radius = linprog([0, 0, 0, -1], rows, -planes[:, 3], bounds=(None, None)).x
        if radius < 1e-9:
            return 0.0
        return ConvexHull(HalfspaceIntersection(planes, np.array(centre)).intersections).volume

    sums = [
        sum(value * volume(corners, *pixel) for pixel, value in np.ndenumerate(values))
        for corners in geometry.corners
    ]
    assert own(domain, dp.read_raster(path, domain)) == pytest.approx(sums / geometry.volumes)

    def integral(name):
        mask = geometry.marked(domain.boundary(name).members)
        means = own(domain, dp.read_raster(path, domain, boundary=name))
        return means[np.nonzero(mask)[0]] @ geometry.areas[mask]

    along_y, along_x = [33, 37, 30], [30, 37, 33]
    assert integral("zmin") == pytest.approx(along_y @ values @ along_x, rel=1e-6)
    assert integral("xmin") == pytest.approx(30 * (along_y @ values[:, 0]), rel=1e-4)


@pytest.mark.parametrize(
    "crs, pixel", [("EPSG:4326", 2e-5), ("EPSG:32632", 2), ("EPSG:31287", 2)], ids=str
)
def test_a_raster_is_sampled_by_its_own_crs(graded, tmp_path, crs, pixel):
    to_raster = pyproj.Transformer.from_crs(UTM, crs, always_xy=True)
    x, y = to_raster.transform(WEST + 200, SOUTH + 150)
    transform = north_up(x - 150 * pixel, y + 150 * pixel, pixel)
    east, north = to_raster.transform(*centres(transform, (300, 300)), direction="INVERSE")
    path = write_tiff(tmp_path / "a.tif", np.stack([east, north]), transform, crs)
    found = own(graded, dp.read_raster(path, graded, band=[1, 2]))
    errors = abs(found - graded.cells.corners.mean(axis=1))
    assert errors.max() < 0.6  # for cells of a few pixels, which are 2 m wide
    assert errors[graded.cells.volumes > 500].max() < 0.05


@pytest.mark.parametrize("crs", ['LOCAL_CS["site",UNIT["metre",1]]', "EPSG:32633+5773"])
def test_local_and_compound_systems_need_no_conversion(graded, tmp_path, crs):
    found = dp.read_raster(write_tiff(tmp_path / "a.tif", ROUGH, EXACT, crs), graded)
    assert own(graded, found) @ graded.cells.volumes == pytest.approx(400 * ROUGH.sum())


def test_a_river_takes_its_head_from_the_ground(graded, tmp_path):
    transform = north_up(WEST, SOUTH + 300, 1)
    x, _ = centres(transform, (300, 400))
    path = write_tiff(tmp_path / "ground.tif", 11 + (x - WEST) / 100, transform, UTM)
    stage = dp.read_raster(path, graded, boundary="river", offset=-1)
    heads = {"left": 10, "right": 14, "river": stage}
    problem = dp.Problem(
        graded,
        viscosity=1e-3,
        regions=dict.fromkeys(["west", "east"], dp.Darcy(conductivity=1e-4)),
        boundaries={name: dp.Boundary(head=head) for name, head in heads.items()},
    )
    # The river is at the head that the aquifer has anyway, so the flow passes under it.
    assert dp.solve(problem).outflow["left"]["fracture"] == pytest.approx(3e-4, rel=1e-3)


@pytest.mark.parametrize("crs, length_unit", [(None, 0.3048), ("EPSG:2222", 0.3048)])
def test_a_mesh_in_feet(tmp_path, crs, length_unit):
    domain = dp.Domain(dp.box_mesh([100, 100], [2, 2]), length_unit=length_unit, crs=crs)
    path = write_tiff(tmp_path / "a.tif", [[1.0, 2], [3, 4]], north_up(0, 100, 50), crs)
    x, y = domain.cells.corners.mean(axis=1).T / 0.3048
    assert own(domain, dp.read_raster(path, domain)) == pytest.approx(1 + (x > 50) + 2 * (y < 50))


def test_bands_with_their_own_scales_units_and_names(box, tmp_path):
    def describe(dataset):
        dataset.scales, dataset.offsets = (1, 0.5), (0, 100)
        dataset.units, dataset.descriptions = ("ft", "ft"), ("top", "base")

    stored = np.array([[[1, 1], [1, 1]], [[2, 4], [6, 8]]], np.int16)
    path = write_tiff(tmp_path / "a.tif", stored, north_up(0, 100, 50), edit=describe)
    feet = quadrants(box, [[101, 102], [103, 104]])
    assert own(box, dp.read_raster(path, box, band=2)) == pytest.approx(feet)
    found = dp.read_raster(path, box, "m", band="base", scale=2, offset="-40 m")
    assert own(box, found) == pytest.approx(2 * 0.3048 * feet - 40)
    found = dp.read_raster(path, box, "m", band=2, unit="cm", offset=-1)
    assert own(box, found) == pytest.approx((feet - 1) / 100)
    for keys, message in [
        ({}, r"2 bands \(top, base\). Choose one"),
        ({"band": 3}, "no band 3"),
        ({"band": "bse"}, "Did you mean 'base'"),
        ({"band": 1, "to": "m/s"}, "says that it is in 'ft'. Give unit"),
        ({"band": 1, "unit": "ft"}, "needs the SI unit"),
    ]:
        with pytest.raises(dp.InputError, match=message):
            dp.read_raster(path, box, **keys)


@pytest.mark.parametrize("mark", ["nodata", "nan", "mask"])
def test_no_data_is_an_error_only_where_it_is_used(graded, tmp_path, mark):
    values = ROUGH.copy()
    values[7, 15] = np.nan if mark == "nan" else 0
    path = write_tiff(
        tmp_path / "a.tif",
        values,
        EXACT,
        nodata=0 if mark == "nodata" else None,
        edit=lambda dataset: mark == "mask" and dataset.write_mask(values > 0),
    )
    with pytest.raises(dp.InputError, match=r"a.tif: it has no data in .* \(500[23]\d\d.*, 51001"):
        dp.read_raster(path, graded)
    west = own(graded, dp.read_raster(path, graded, region="west"))
    assert sorted(np.flatnonzero(west >= 1)) == sorted(graded.region("west").members)
    total = own(graded, dp.read_raster(path, graded, fill=7)) @ graded.cells.volumes
    assert total == pytest.approx(400 * (np.nansum(values) + 7))


@pytest.mark.parametrize(("mark", "declared"), [(-9999, None), (-3.4028235e38, -9999)])
def test_the_usual_marks_for_no_data_count_though_undeclared(box, tmp_path, mark, declared):
    values = np.array([[1, mark], [3, 4]], "float32")
    path = write_tiff(tmp_path / "a.tif", values, north_up(0, 100, 50), nodata=declared)
    with pytest.raises(dp.InputError, match=r"no data in .* between \(50, 50\) and \(100, 100\)"):
        dp.read_raster(path, box)


def test_a_raster_that_was_clipped_to_a_region(graded, tmp_path):
    x, y = np.array(centres(EXACT, ROUGH.shape)) - ORIGIN[:, None, None]
    path = write_tiff(tmp_path / "a.tif", np.where(x < 150 + y * 80 / 300, 5.0, np.nan), EXACT)
    with pytest.raises(dp.InputError, match='add fill = "nearest"'):
        dp.read_raster(path, graded, region="west")
    found = own(graded, dp.read_raster(path, graded, region="west", fill="nearest"))
    assert found[graded.region("west").members] == pytest.approx(5)
    with pytest.raises(dp.InputError, match="reaches only 2 pixels"):
        dp.read_raster(path, graded, fill="nearest")


def test_rasters_in_the_wrong_place(graded, box, tmp_path):
    path = write_tiff(tmp_path / "a.tif", ROUGH[:, :-1], EXACT, UTM)
    message = r"does not cover .* raster lies between \(500000, 5100000\) and \(500380, 5100300\)"
    with pytest.raises(dp.InputError, match=message):
        dp.read_raster(path, graded)
    path = write_tiff(tmp_path / "a.tif", ROUGH, north_up(15, 47, 0.1), "EPSG:4326")
    with pytest.raises(dp.InputError, match="in degrees.* mesh.crs"):
        dp.read_raster(path, box)


@pytest.mark.parametrize(
    "text",
    [
        GRID,
        GRID.upper().replace("\n", "\r\n").replace(" ", "\t"),
        GRID.replace("llcorner 0", "llcenter 25"),
        GRID.replace("1.1", "1,1"),
        GRID.replace("2\n3 4\n", "2 3 4"),
        "\ufeff" + GRID,
    ],
    ids=["plain", "windows", "centres", "comma", "one line", "byte-order mark"],
)
def test_ascii_grids(box, tmp_path, text):
    (tmp_path / "a.txt").write_bytes(text.encode())
    found = dp.read_raster(tmp_path / "a.txt", box)
    assert own(box, found) == pytest.approx(quadrants(box), rel=1e-14)


def test_an_ascii_grid_has_the_crs_of_its_prj_file(graded, tmp_path):
    x, y = pyproj.Transformer.from_crs(UTM, 32632).transform(*ORIGIN)
    header = f"ncols 2\nnrows 1\nxllcorner {x - 1e3}\nyllcorner {y - 1e3}\ncellsize 2000\n"
    (tmp_path / "a.asc").write_text(header + "3 4\n")
    (tmp_path / "a.prj").write_text(pyproj.CRS(32632).to_wkt("WKT1_ESRI"))
    assert dp.read_raster(tmp_path / "a.asc", graded) == pytest.approx(3)
    (tmp_path / "a.prj").write_text("zone 32, I think")
    with pytest.raises(dp.InputError, match=".prj file holds no CRS"):
        dp.read_raster(tmp_path / "a.asc", graded)


@pytest.mark.parametrize(
    "text, message",
    [
        (GRID.replace("3 4", "3 n/a"), "line 8: 'n/a' is no number"),
        (GRID.replace("3 4", "3"), "3 values, but its header promises 2 rows of 2"),
        (GRID + "5 6\n", "6 values"),
        (GRID.replace("1.1", "-9999"), "no data in 8 of the 32 cells"),
        (GRID.replace("cellsize 50", "cellsize 50 m"), "line 5"),
        ('<VRTDataset rasterXSize="2" rasterYSize="2"></VRTDataset>', "neither a GeoTIFF"),
    ],
)
def test_bad_ascii_grids(box, tmp_path, text, message):
    (tmp_path / "a.asc").write_text(text)
    with pytest.raises(dp.InputError, match=message):
        dp.read_raster(tmp_path / "a.asc", box)


def test_gdal_opens_only_the_local_file(box, tmp_path):
    good = write_tiff(tmp_path / "good.tif", np.ones((40, 40)), north_up(0, 100, 2.5))
    odd = shutil.copy(good, tmp_path / "a.zip!b #1?.tif")
    assert dp.read_raster(odd, box) == pytest.approx(1)
    shutil.make_archive(tmp_path / "packed", "zip", tmp_path, "good.tif")
    for name in (
        f"/vsizip/{tmp_path}/packed.zip/good.tif",
        f"file://{good}",
        f"GTIFF_DIR:1:{good}",
    ):
        with pytest.raises(dp.InputError, match="must be a local file"):
            dp.read_raster(name, box)
    (tmp_path / "short.tif").write_bytes(good.read_bytes()[:5000])
    with pytest.raises(dp.InputError, match="damaged or cut short"):
        dp.read_raster(tmp_path / "short.tif", box)
    item = f'<Metadata domain="OVERVIEWS"><MDI key="OVERVIEW_FILE">{odd}</MDI></Metadata>'
    (tmp_path / "good.tif.aux.xml").write_text(f"<PAMDataset>{item}</PAMDataset>")
    with pytest.raises(dp.InputError, match="another source"):
        dp.read_raster(good, box)
    (tmp_path / "good.tif.msk").write_text("<VRTDataset></VRTDataset>")
    with pytest.raises(dp.InputError, match="mask, good.tif.msk, is not a TIFF"):
        dp.read_raster(good, box)


def test_every_kind_of_field_in_a_case(load):
    grid = {"file": "grid.asc"}
    case = load(
        {
            "mesh.thickness": grid | {"unit": "ft"},
            "regions.rock.conductivity": grid | {"unit": "m/day", "scale": 2},
            "regions.rock.specific_storage": 1e-5,
            "regions.rock.recharge": {"schedule": [[0, "2 mm/day"]], "factor": grid},
            "boundaries.xmin.head": grid | {"offset": "-40 cm"},
            "initial.fracture_head": grid | {"offset": 5},
            "time.report": ["1 h"],
        }
    )
    problem = case.problem
    domain, rock = problem.domain, problem.regions["rock"]
    values = quadrants(domain)
    assert own(domain, problem.thickness) == pytest.approx(0.3048 * values)
    assert own(domain, rock.conductivity) == pytest.approx(2 * values / 86400)
    assert own(domain, case.initial().fracture_head) == pytest.approx(values + 5)
    heads = problem.boundaries["xmin"].head
    assert sorted(heads[np.isfinite(heads)]) == pytest.approx([0.7, 0.7, 2.6, 2.6])
    assert case.solve().recharge == pytest.approx(2500 * 10.1 * 2e-3 / 86400, rel=1e-12)


@pytest.mark.parametrize(
    "key, value, message",
    [
        ("regions.rock.conductivity", {"file": "grid.asc", "grid": [2, 2]}, "grid is not for a"),
        ("regions.rock.conductivity", {"file": "case.toml", "band": 1}, "band is for a GeoTIFF"),
        ("regions.rock.conductivity", {"file": "grid.asc", "offset": "2 m"}, "offset: 'm' has"),
        ("regions.rock.conductivity", {"file": "none.tif"}, "none.tif: cannot read it: No such"),
        ("wells.w", {"at": [9, 9], "radius": 0.1, "head": {"file": "grid.asc"}}, "single number"),
    ],
)
def test_bad_keys(load, key, value, message):
    with pytest.raises(dp.InputError, match=message):
        load({key: value})


def test_tables_with_the_suffix_asc_stay_tables(load, tmp_path):
    (tmp_path / "k.asc").write_text("3\n4\n1.1\n2\n")
    problem = load({"regions.rock.conductivity": {"file": "k.asc", "grid": [2, 2]}}).problem
    found = own(problem.domain, problem.regions["rock"].conductivity)
    assert found == pytest.approx(quadrants(problem.domain))


def test_rasters_that_differ_need_the_meshs_crs(load, tmp_path):
    for zone in (32, 33):
        write_tiff(tmp_path / f"{zone}.tif", [[1.0]], north_up(0, 100, 100), f"EPSG:326{zone}")
    with pytest.raises(dp.InputError, match="zone 33N., but 32.tif is in .* mesh.crs"):
        load({"mesh.thickness.file": "32.tif", "regions.rock.conductivity": {"file": "33.tif"}})


def test_without_the_extra(load, monkeypatch):
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with pytest.raises(dp.InputError, match=r"needs the package rasterio.*\[maps\]"):
        load({"mesh.thickness": {"file": "grid.asc"}})


def test_a_fit_of_scale_and_offset_reads_each_raster_once(cli, tmp_path, monkeypatch):
    write_tiff(tmp_path / "a.tif", np.full((3, 3), 50.0), north_up(0, 100, 40))
    text = CASE.replace("head = 10", 'head = { file = "a.tif", offset = { fit = "-30 m" } }')
    text = text.replace("1e-4", '{ file = "a.tif", unit = "mm/s", scale = { fit = 0.01 } }')
    # With a head of 10 m and a conductivity of 1e-4 m/s, the head rises by 0.01 m for each metre.
    text += """
        [boundaries.xmax]
        fracture_outflux = -1e-6
        [probes]
        near = [20, 40]
        far = [90, 40]
        [observations]
        near = { of = "probes.near.head", value = 10.2, sigma = 0.01 }
        far = { of = "probes.far.head", value = 10.9, sigma = 0.01 }
        """
    (tmp_path / "case.toml").write_text(text)
    opened, paths = raster_files.opened, []
    monkeypatch.setattr(
        raster_files, "opened", lambda *given: paths.append(given) or opened(*given)
    )
    cli("fit", "case.toml", "--output", "out", "--no-plots")
    case = json.loads((tmp_path / "out" / "summary.json").read_text())["case"]
    assert float(case["boundaries"]["xmin"]["head"]["offset"][:-2]) == pytest.approx(-40, abs=1e-4)
    assert case["regions"]["rock"]["conductivity"]["scale"] == pytest.approx(2e-3, rel=1e-4)
    assert len(paths) == 2


def test_a_plain_case_imports_none_of_this(tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    script = """
import sys
from dualporosity.cli.main import main
assert main(["run", "case.toml", "--no-plots"]) == 0
words = "rasterio", "pyproj", "pyogrio", "shapely", "formats.gis", "plots.gis", "survex"
print([name for name in sys.modules if any(word in name for word in words)])
"""
    assert python(1, "-c", script, cwd=tmp_path).stdout.splitlines()[-1] == "[]"
