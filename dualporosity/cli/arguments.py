"""The command's subcommands and flags. `solver_options.py` takes PETSc's options out before."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from dualporosity import __version__
from dualporosity.base.limits import MAX_DEGREE
from dualporosity.errors import InputError, suggestion

_COMMANDS = ("run", "fit", "check", "init", "compile")
_DEGREES = range(1, MAX_DEGREE + 1)


class _Parser(argparse.ArgumentParser):
    """A parser that raises `InputError`, so that a mistake is reported once for all ranks."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see '{self.prog} --help'")


def _parser() -> argparse.ArgumentParser:
    """Declare all subcommands, with their flags and their help."""
    parser = _Parser(
        prog="dualporosity",
        description="Flow in wells and karst conduits, coupled to fractured rock.",
        epilog="Exit status: 0 solved, 2 bad input, 3 the solver failed.",
    )
    parser.add_argument("--version", action="version", version=f"dualporosity {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    run = commands.add_parser(
        "run",
        help="solve a case, alone or under mpiexec",
        description="Solve a case. PETSc options, such as -ksp_monitor or -log_view, may follow.",
        allow_abbrev=False,
    )
    check = commands.add_parser("check", help="validate and describe a case", allow_abbrev=False)
    fit = commands.add_parser(
        "fit",
        help="fit the marked values of one or more cases to their observations",
        allow_abbrev=False,
    )
    for command in (run, fit, check):
        command.add_argument("case", type=Path, metavar="CASE.toml")
        command.add_argument(
            "--set", action="append", default=[], metavar="KEY=VALUE", help="override a key"
        )
    fit.add_argument(
        "others", type=Path, nargs="*", metavar="OTHER.toml", help="tests that share its values"
    )
    run.add_argument(
        "--restart",
        nargs="?",
        const=True,
        metavar="FILE",
        help="go on from a checkpoint; default: DIR/checkpoint.h5",
    )
    for command in (run, fit, check):
        command.add_argument("--output", type=Path, metavar="DIR", help="default: results/CASE")
        command.add_argument("--no-plots", action="store_true", help="draw no pictures")
    for command in (run, fit):
        command.add_argument(
            "--progress",
            action=argparse.BooleanOptionalAction,
            help="show progress; default: if there is a terminal",
        )
    init = commands.add_parser("init", help="write a case file for a mesh, or an example")
    source = init.add_mutually_exclusive_group(required=True)
    source.add_argument("mesh", type=Path, nargs="?", metavar="MESH", help="a .msh or .geo file")
    source.add_argument("--example", nargs="?", const="", metavar="NAME", help="alone: list them")
    init.add_argument("--output", type=Path, metavar="PATH", help="the case file, or the folder")
    ahead = commands.add_parser(
        "compile",
        help="compile the usual kernels, so that a first run need not",
        allow_abbrev=False,
    )
    for name, choices, default in (("dim", (2, 3), [2, 3]), ("degree", _DEGREES, [2])):
        text = f"default: {' '.join(map(str, default))}"
        ahead.add_argument(
            f"--{name}", type=int, nargs="+", choices=choices, default=default, help=text
        )
    return parser


def parse(words: Sequence[str]) -> argparse.Namespace:
    """Parse a command line. One --set may be followed by several key=value, which all join `set`.

    A subcommand that reads a case gets its default `output` too.
    """
    if words and words[0] not in _COMMANDS and not words[0].startswith("-"):
        raise InputError(f"unknown command '{words[0]}'. {suggestion(words[0], _COMMANDS)}")
    args, extra = _parser().parse_known_args(words)
    for word in extra:
        if word.startswith("-") or "=" not in word or not getattr(args, "set", None):
            raise InputError(f"unknown argument '{word}'. {suggestion(word, _flags(args))}")
    if args.command == "fit" and args.set:  # a key=value after one --set is no case file
        extra[:0] = [str(path) for path in args.others if "=" in str(path)]
        args.others = [path for path in args.others if "=" not in str(path)]
    if hasattr(args, "case"):
        args.set += extra
        args.output = args.output or Path("results", args.case.stem)
    return args


def _flags(args: argparse.Namespace) -> list[str]:
    """Return the flags of the subcommand that was parsed."""
    names = (name for name in vars(args) if name not in ("command", "case", "others", "mesh"))
    return [f"--{name.replace('_', '-')}" for name in names]
