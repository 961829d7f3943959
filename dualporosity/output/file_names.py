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
#: The folder of the .pvtu and .vtu files that the .pvd files list.
PIECES = "paraview"

FIELDS_PICTURE = "solution.png"
HISTORY_PICTURE = "history.png"
WELL_TEST_PICTURE = "well_test.png"
PIPES_PICTURE = "pipes.png"
OBSERVATIONS_PICTURE = "observations.png"

FIT = "fit.json"
FITTED_CASE = "fitted.toml"
FIT_PICTURE = "fit.png"
