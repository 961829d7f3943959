"""Saved solutions and checkpoints."""

import errno
import fcntl
import gzip
import hashlib
import io
import json
import os
import resource
from contextlib import ExitStack
from dataclasses import replace
from unittest.mock import patch

import h5py
import numpy as np
import pytest
from support import HERE, REST, headline, python, rock, well

import dualporosity as dp
from dualporosity.formats import writing
from dualporosity.formats.hdf5 import files

POINTS = [[0.13, 0.71], [1.1, 0.83]]


def version_1_problem(n=4, degree=2):
    """The problem of data/checkpoint-v1.h5. That file and this function must never change."""
    problem = well(
        "horizontal",
        n,
        degree,
        conduit={"production_rate": 50.0},
        outlet={},
        fracture_storage=0.3,
        matrix_storage=2.0,
    )
    problem.density = 0.01
    return problem


def version_2_problem():
    """The same for data/checkpoint-v2.h5, whose cells fill more than a block."""
    return version_1_problem(n=8, degree=1)


@pytest.fixture(scope="module")
def problem():
    return well(n=4)


@pytest.fixture(scope="module")
def saved(problem):
    return dp.solve(problem)


@pytest.mark.parametrize("version, make", [(1, version_1_problem), (2, version_2_problem)])
def test_a_checkpoint_of_each_version_still_opens_whole(version, make):
    path, times = HERE / "data" / f"checkpoint-v{version}.h5", [0.5, 1.0, 2.0]
    problem = make()
    fresh = dp.Simulation(problem, report=times, initial=REST, step=0.25)
    solutions = list(fresh)
    loaded = dp.Solution.load(path, problem)
    assert loaded.time == 1.0 and loaded.cumulative["production"] == pytest.approx(50)
    for name, values in loaded.at(POINTS).items():
        assert values == pytest.approx(solutions[1].at(POINTS)[name], rel=1e-8, nan_ok=True)
    resumed = dp.Simulation(problem, report=times, restart=path, step=0.25)
    assert headline(*resumed) == pytest.approx(headline(solutions[2]), rel=1e-9)
    assert [row["time"] for row in resumed.history] == times


def test_plain_h5py_reads_what_the_manual_describes(tmp_path):
    run = dp.Simulation(version_2_problem(), report=[1, 2, 3], initial=REST, step=1)
    for solution in run.record(tmp_path):
        run.history[0].setdefault("seen", []).append(solution.time)  # a row that is stored already
    run.checkpoint(tmp_path / "checkpoint.h5")
    with h5py.File(tmp_path / "checkpoint.h5") as file:
        names, total = [], 0
        file.visit(names.append)
        for name in names:
            if isinstance(file[name], h5py.Dataset) and name != "checksum":
                rows = file[name][()]
                step = 256 if len(rows) == 288 else len(rows)
                for start in range(0, len(rows), step):
                    text = f"{name} {start} ".encode() + rows[start : start + step].tobytes()
                    total += int(hashlib.sha256(text).hexdigest(), 16)
        assert file["checksum"][()].tobytes() == (total % 2**256).to_bytes(32, "big")
        assert json.loads(file["header"][()].tobytes())["numbers"]["time"] == 3
        lines = gzip.decompress(file["tables/history"][()].tobytes()).splitlines()
    assert list(map(json.loads, lines)) == run.history and run.history[0]["seen"] == [1, 2, 3]


def test_ranks_share_a_file(tmp_path):
    printed = python(3, HERE / "output" / "storage_ranks.py", HERE, cwd=tmp_path).stdout
    assert printed.count("all checks passed") == 3


@pytest.mark.parametrize("shape, degree", [("horizontal", 1), ("horizontal", 3), ("well3d", 2)])
def test_a_solution_loads_on_a_mesh_with_other_node_numbers(tmp_path, shape, degree):
    problem = well(shape, 4, degree)
    saved = dp.solve(problem)
    saved.save(tmp_path / "s.h5")
    data = dp.reference_mesh(shape, 4)
    numbers = np.random.default_rng(0).permutation(len(data.points))
    shuffled = replace(
        data,
        points=data.points[np.argsort(numbers)],
        cells=numbers[data.cells][:, ::-1],
        boundaries=[],
    )
    other = dp.Problem(shuffled, viscosity=1, regions=problem.regions, degree=degree)
    loaded = dp.Solution.load(tmp_path / "s.h5", other)
    assert loaded.summary() == saved.summary()
    points = np.random.default_rng(0).uniform(0, 0.75, (20, data.points.shape[1]))
    expected = saved.at(points)
    for name, values in loaded.at(points).items():
        assert values == pytest.approx(expected[name], rel=1e-9, nan_ok=True)


def test_a_restart_notices_new_loads(tmp_path):
    first = dp.Simulation(version_1_problem(), report=[1.0], initial=REST, step=0.25)
    list(first.record(tmp_path))
    problem = version_1_problem()
    problem.regions["conduit"] = dp.Conduit(production_rate=10.0)
    (end,) = dp.Simulation(problem, report=[2.0], restart=tmp_path / "checkpoint.h5", step=0.25)
    assert end.cumulative["production"] == pytest.approx(60, rel=1e-12)


def test_the_wrong_file_is_refused(tmp_path, problem, saved):
    path = tmp_path / "s.h5"
    saved.save(path)
    data = dp.reference_mesh("horizontal", 4)
    moved = dp.Problem(
        replace(data, points=data.points * 2), viscosity=1, regions={"reservoir": rock()}
    )
    for other, message in (
        (well(n=4, degree=1), "degree 2, not 1"),
        (well(n=8), "another mesh, of 72 cells"),
        (moved, "another mesh: its cells lie elsewhere"),
    ):
        with pytest.raises(dp.InputError, match=message):
            dp.Solution.load(path, other)
    with pytest.raises(dp.InputError, match="not a checkpoint"):
        dp.Simulation(version_1_problem(), report=[1], restart=path)
    with h5py.File(path, "r+") as file:
        file.attrs["version"] = 99
    with pytest.raises(dp.InputError, match="format version 99"):
        dp.Solution.load(path, problem)


def test_damage_never_passes_for_a_result(tmp_path, problem, saved):
    path = tmp_path / "s.h5"
    saved.save(path)
    whole, refused = path.read_bytes(), 0
    for at in np.random.default_rng(0).integers(0, len(whole), 40):
        for damaged in (whole[:at], whole[:at] + bytes([whole[at] ^ 16]) + whole[at + 1 :]):
            path.write_bytes(damaged)
            try:
                loaded = dp.Solution.load(path, problem)
            except dp.InputError as error:
                refused += "damaged" in str(error)
            else:  # the bit was padding
                assert loaded.summary() == saved.summary()
                assert np.array_equal(loaded.velocity.dat.data, saved.velocity.dat.data)
    assert refused > 60


def test_hdf5_files_need_no_locks(tmp_path, monkeypatch, problem, saved):
    """HDF5 would fail on these locks just as it does where the file system has none."""
    monkeypatch.setenv("HDF5_USE_FILE_LOCKING", "TRUE")
    path = tmp_path / "s.h5"
    create = os.open

    def open_locked(name, *rest):
        fcntl.flock(held.enter_context(io.FileIO(name)), fcntl.LOCK_EX)
        return create(name, *rest)

    with ExitStack() as held:
        with patch("os.open", open_locked):
            saved.save(path)
        with pytest.raises(OSError, match="lock"):
            h5py.File(path, "r")
        assert dp.Solution.load(path, problem).summary() == saved.summary()


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.EACCES, errno.EIO, errno.ESTALE])
def test_a_failing_file_system_is_not_called_damage(monkeypatch, problem, number):
    class Failing(io.FileIO):
        def readinto(self, buffer):
            if self.tell() >= start:
                raise OSError(number, os.strerror(number))
            return super().readinto(buffer)

    path = HERE / "data" / "checkpoint-v1.h5"
    monkeypatch.setattr(files, "open", Failing, raising=False)
    for start in (0, 1000, path.stat().st_size // 2):  # noqa: B007
        with pytest.raises(dp.InputError, match=f"^cannot read .*h5: {os.strerror(number)}$"):
            dp.Solution.load(path, problem)


@pytest.mark.parametrize("room", [10, 3000, 20_000])
def test_a_full_disk_names_the_file_and_leaves_the_earlier_one(tmp_path, saved, room):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    writers = {
        "s.h5": saved.save,
        "s_0.vtu": lambda path: saved.write_vtk(tmp_path / "s.pvtu"),
        "history.csv": lambda path: writing.append_text(path, "1,2\n" * room),
    }
    for name, write in writers.items():
        (tmp_path / name).write_text("earlier")
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
        try:
            with pytest.raises(OSError, match=f"File too large.*{name}"):
                write(tmp_path / name)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert {p.name: p.read_text() for p in tmp_path.iterdir()} == dict.fromkeys(writers, "earlier")


def test_a_checkpoint_never_gets_ahead_of_its_frame_on_the_disk(tmp_path):
    reports = dp.Simulation(version_1_problem(), report=[1, 2], initial=REST, step=1).record(
        tmp_path
    )
    next(reports)
    with (
        patch.object(writing, "to_disk", side_effect=OSError(errno.EIO, "Input/output error")),
        pytest.raises(OSError, match="solution_00001_0.vtu"),
    ):
        next(reports)
    assert dp.Solution.load(tmp_path / "checkpoint.h5", version_1_problem()).time == 1
