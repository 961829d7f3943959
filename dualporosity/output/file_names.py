"""The names of the files in a results folder. docs/formats.md says what each holds."""

SUMMARY = "summary.json"
HISTORY = "history.csv"
CHECKPOINT = "checkpoint.h5"
SAVED_SOLUTION = "solution.h5"
OBSERVATIONS = "observations.csv"
#: The first line of observations.csv, which tells ours from a user's file of the same name.
OBSERVATIONS_HEADER = "name,time,reading,model,residual"
#: The name that is used instead, where the user has an observations.csv of their own.
OBSERVATIONS_BESIDE = "observations-model.csv"
REPORT = "report.csv"
#: The checksum of the report.csv that a run wrote, which tells it from a user's file of that name.
REPORT_CHECKSUM = ".report.sha256"
#: The name that is used instead, where the user has a report.csv of their own.
REPORT_BESIDE = "report-model.csv"

FIELD_SERIES = "solution.pvd"
PIPE_SERIES = "pipes.pvd"
MACROFRACTURE_SERIES = "macrofractures.pvd"
PARTICLE_LINES = "particles.vtu"
PARTICLE_LAYER = "particles.geojson"
#: The folder of the .pvtu and .vtu files that the .pvd files list.
PIECES = "paraview"

FIELDS_PICTURE = "solution.png"
HISTORY_PICTURE = "history.png"
WELL_TEST_PICTURE = "well_test.png"
PIPES_PICTURE = "pipes.png"
BREAKTHROUGH_PICTURE = "breakthrough.png"
OBSERVATIONS_PICTURE = "observations.png"

#: The files for a GIS: a raster by its field, a GeoJSON file by its layer, or one GeoPackage.
GIS_RASTERS = {
    field: f"solution_{field}.tif"
    for quantity in ("head", "pressure", "concentration")
    for field in (quantity, f"matrix_{quantity}")
}
GIS_LAYERS = {
    layer: f"solution_{layer}.geojson"
    for layer in ("contours", "pipes", "pipe_points", "wells", "macrofractures")
}
GIS_PACKAGE = "solution.gpkg"
#: For each of those files, the name that is used instead where the case reads one of that name.
GIS_BESIDE = {
    name: name.replace(".", "-model.")
    for name in (*GIS_RASTERS.values(), *GIS_LAYERS.values(), GIS_PACKAGE, PARTICLE_LAYER)
}
#: What a GIS leaves beside those files, and would wrongly apply to the next ones of the same names.
GIS_LEFTOVERS = (
    *(name + suffix for name in GIS_RASTERS.values() for suffix in (".aux.xml", ".ovr")),
    f"{GIS_PACKAGE}-wal",
    f"{GIS_PACKAGE}-shm",
)

FIT = "fit.json"
FITTED_CASE = "fitted.toml"
FIT_PICTURE = "fit.png"
