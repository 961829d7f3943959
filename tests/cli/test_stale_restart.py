"""A restart never publishes another run's numbers, however that run ended."""

import fcntl
import os
import shutil
from pathlib import Path
from unittest.mock import patch

import pytest
from strip import IN_TIME, column, raising, summary, well_pressure

from dualporosity import SolverError

RUN = ("run", "case.toml", "--output", "out", "--no-plots")
FASTER = ("--set", "boundaries.xmin.fracture_outflow_rate=3e-5")
LONGER = ("--set", "time.report=[1e4, 2e4, 3e4, 4e4]")
#: Where a run stops, with what, and its exit status.
ENDINGS = {
    "reading": ("dualporosity.case.reading.read_case", KeyboardInterrupt, 130),
    "meshing": ("dualporosity.case.study.make_mesh", KeyboardInterrupt, 130),
    "stepping": ("dualporosity.transient.stepper.Stepper.reach", SolverError("stuck"), 3),
    "saving": ("dualporosity.formats.hdf5.write", OSError(28, "No space left"), 2),
}


@pytest.fixture
def finished(cli):
    Path("case.toml").write_text(IN_TIME)
    cli(*RUN)
    return cli


def assert_history_is_that_of(rate, times):
    assert list(column("out/history.csv", "time")) == times
    pressures = column("out/history.csv", "boundary_pressure.xmin")
    assert pressures == pytest.approx(well_pressure(times, rate), rel=1e-3)
    assert summary()["boundary_pressure"]["xmin"] == pressures[-1]
    assert "changed_on_restart" not in summary() and not Path("out/.unfinished").exists()


@pytest.mark.parametrize(
    "endings", ["reading", "saving", "stepping meshing stepping", "meshing killed"]
)
def test_it_starts_again_after_runs_that_wrote_no_checkpoint(finished, endings):
    """The later report time means that only the folder can know whose the checkpoint is."""
    for number, ending in enumerate(endings.split()):
        arguments = [*RUN, *FASTER, *LONGER, *(["--restart"] if number else [])]
        target, error, status = ENDINGS.get(ending, ENDINGS["stepping"])
        with patch(target, raising(error)):
            finished(*arguments, status=status)
        if ending == "killed":  # which leaves what was staged
            Path("out/.unfinished/summary.json").write_text("half")
    assert "starts again" in finished(*RUN, *FASTER, *LONGER, "--restart")
    assert_history_is_that_of(3e-5, [1e4, 2e4, 3e4, 4e4])


def test_a_finished_run_is_not_published_under_other_values(finished):
    shutil.copy("out/checkpoint.h5", "old.h5")
    same = ("--set", "boundaries.xmin.fracture_outflow_rate=0.01 L/s", "probes.p=[5, 5]")
    with patch(ENDINGS["stepping"][0], raising(AssertionError)):
        assert "checkpoint" not in finished(*RUN, *same, "--restart")
    assert "starts again" in finished(*RUN, *FASTER, "--restart")
    assert_history_is_that_of(3e-5, [1e4, 2e4, 3e4])
    assert "other report times" in finished(*RUN, *FASTER, "time.report=[5e3]", "--restart")
    assert_history_is_that_of(3e-5, [5e3])

    error = finished(*RUN, *FASTER, "--restart", "old.h5", status=2)
    assert "other values of boundaries.xmin.fracture_outflow_rate" in error


def test_a_data_file_counts_by_its_content(cli):
    Path("case.toml").write_text(IN_TIME.replace("mobility = 1e-9", "mobility.file = 'k.txt'"))
    Path("k.txt").write_text("5e-9\n" * 32)
    cli(*RUN)
    Path("k.txt").write_text("1e-9\n" * 32)
    assert "other values of regions.rock.mobility, so it starts again" in cli(*RUN, "--restart")
    assert_history_is_that_of(1e-5, [1e4, 2e4, 3e4])


def test_new_values_for_later_times_are_kept_on_record(finished):
    Path("out/solution.png").write_text("of the first part")
    assert "up to t = 30000 s stay" in finished(*RUN, *FASTER, *LONGER, "--restart")
    assert not Path("out/solution.png").exists()
    finished(*RUN, *FASTER, "time.report=[5e4]", "--restart")
    key = "boundaries.xmin.fracture_outflow_rate"
    assert summary()["changed_on_restart"] == [{"time": 3e4, "keys": [key]}]
    expected = well_pressure(5e4) + well_pressure(2e4, 2e-5)
    assert summary()["boundary_pressure"]["xmin"] == pytest.approx(expected, rel=1e-3)


def test_a_run_that_is_locked_out_or_a_misspelt_restart_costs_no_checkpoint(finished):
    lock = os.open("out", os.O_RDONLY)
    fcntl.flock(lock, fcntl.LOCK_EX)
    Path("out/.unfinished").mkdir()
    assert "another run is writing" in finished(*RUN, status=2)
    os.close(lock)
    assert os.listdir("out/.unfinished") == []
    assert "no such file" in finished(*RUN, "--restart", "out/checkpiont.h5", status=2)
    assert "starts again" not in finished(*RUN, *LONGER, "--restart")


def test_a_checkpoint_that_is_kept_as_the_initial_state_stays_an_earlier_runs(finished):
    start = ("--set", "initial={file='out/checkpoint.h5'}", "output.checkpoint=false")
    finished(*RUN, *start)
    assert "starts again" in finished(*RUN, *start, *LONGER, "--restart")
