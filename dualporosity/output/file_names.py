"""The names of the files in a results folder. docs/formats.md says what each holds."""

SUMMARY = "summary.json"
HISTORY = "history.csv"
CHECKPOINT = "checkpoint.h5"
SAVED_SOLUTION = "solution.h5"
OBSERVATIONS = "observations.csv"
#: The first line of that table, which tells it from a file of the user's.
OBSERVATIONS_HEADER = "name,time,reading,model,residual"
#: The table's name where the user has a file of their own by the usual one.
OBSERVATIONS_BESIDE = "observations-model.csv"

FIELD_SERIES = "solution.pvd"
PIPE_SERIES = "pipes.pvd"
#: The folder of the files that those two list.
PIECES = "paraview"

FIELDS_PICTURE = "solution.png"
WELL_TEST_PICTURE = "well_test.png"
PIPES_PICTURE = "pipes.png"
OBSERVATIONS_PICTURE = "observations.png"

FIT = "fit.json"
FITTED_CASE = "fitted.toml"
FIT_PICTURE = "fit.png"
