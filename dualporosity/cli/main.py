"""Run the command, and turn errors into one message and an exit status.

Nothing here imports Firedrake, so help and mistakes in a case file's keys come at once.
"""

import argparse
import os
import signal
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from dualporosity.base import interrupts
from dualporosity.cli import launch, notices, solver_options
from dualporosity.cli.arguments import parse
from dualporosity.cli.coordination import Coordinator
from dualporosity.cli.failures import described, is_broken_pipe
from dualporosity.cli.results import disown_checkpoint, is_own_checkpoint
from dualporosity.errors import InputError, about
from dualporosity.output.file_names import CHECKPOINT

if TYPE_CHECKING:
    from dualporosity.case.schema import Case
    from dualporosity.cli.job import Job


def _dispatch(arguments: Sequence[str], coordinator: Coordinator) -> None:
    """Run the subcommand that the arguments name. Firedrake is loaded as late as possible."""
    ours, options = solver_options.split(arguments)
    args = parse(ours)
    if args.command == "init":
        from dualporosity.cli import init

        coordinator.is_serial = True
        if launch.is_first():
            init.write(args.mesh, args.example, args.output)
            sys.stdout.flush()
        return
    if args.command in ("run", "fit"):
        _locate_results(args)
    case = None
    if args.command != "compile":
        with launch.importing():
            from dualporosity.case.reading import read_case

        case = read_case(args.case, args.set)
        if getattr(args, "restart", None) and case.time is None:
            raise InputError(f"{args.case}: --restart needs a case with a [time] table")
        others = {path: read_case(path, args.set) for path in getattr(args, "others", ())}
    solver_options.prepare(options)
    with coordinator.started():
        if case is None:
            from dualporosity.cli.compile import compile_kernels

            compile_kernels(args.dim, args.degree)
        elif others:
            _fit_together({args.case: case, **others}, args, coordinator)
        else:
            with about(args.case):
                _run_on_case(case, args, coordinator)
        sys.stdout.flush()
        coordinator.synchronise()


def _locate_results(args: argparse.Namespace) -> None:
    """Set `args.restart` to a path or None.

    A run that starts afresh marks the folder's checkpoint as stale here, before anything can go
    wrong.
    """
    restart = getattr(args, "restart", None)
    if restart is True:
        args.restart = args.output / CHECKPOINT
    else:
        args.restart = Path(restart) if restart else None
    if args.restart is not None and not os.path.exists(args.restart):
        return  # a misspelt name must not cost the checkpoint that was meant
    if launch.is_first() and not is_own_checkpoint(args.restart, args.output):
        disown_checkpoint(args.output)


def _run_on_case(case: "Case", args: argparse.Namespace, coordinator: Coordinator) -> None:
    """Do `check`, `run` or `fit`, once Firedrake is loaded."""
    if args.no_plots:
        case.output.plots = False
    if args.command == "check":
        from dualporosity.cli.check import check

        check(case, args.case, args.output)
    else:
        with launch.importing():
            from dualporosity.cli.run import opened, run

        fitting = args.command == "fit"
        with opened(case, args.case, args.output, args.progress, coordinator, fitting) as job:
            if fitting:
                from dualporosity.cli.fit import fit

                fit({args.case: job})
            else:
                run(job, args.restart)


def _fit_together(
    cases: dict[Path, "Case"], args: argparse.Namespace, coordinator: Coordinator
) -> None:
    """Fit several cases, each of which gets a folder of its name within the output."""
    with launch.importing():
        from dualporosity.cli.fit import fit
        from dualporosity.cli.run import opened

    if len({path.stem for path in cases}) <= len(args.others):
        raise InputError("each case of a fit needs a file name of its own, which names its results")
    with ExitStack() as stack:
        jobs: dict[Path, Job] = {}
        for path, case in cases.items():
            case.output.plots &= not args.no_plots
            progress = False if jobs else args.progress
            with about(path):
                job = opened(case, path, args.output / path.stem, progress, coordinator, True)
                jobs[path] = stack.enter_context(job)
        fit(jobs)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command on `arguments`, by default `sys.argv`, and return its exit status."""
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    launch.silence_other_ranks()
    coordinator = Coordinator()
    with coordinator.warnings.catching(), notices.showing_notes():
        try:
            with interrupts.watched():
                _dispatch(sys.argv[1:] if arguments is None else arguments, coordinator)
        except BaseException as error:
            if isinstance(error, SystemExit) and not coordinator.has_started_mpi:  # after --help
                raise
            if launch.launcher_rank() is None and is_broken_pipe(error):
                return launch.reader_has_gone()
            return coordinator.fail(described(error))
        finally:
            if arguments is None and launch.launcher_rank() is None:
                # The process is about to exit, and PETSc may yet print its log. A closed pipe
                # then ends it quietly, as it does any other command.
                signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    return 0
