"""Mesh a .geo file with the gmsh package, in a process of its own.

`geo_script` rewrites each script so that Gmsh asks before it touches a file, `geo_files` answers,
and `gmsh_process` is the process.
"""

import os
import re
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from dualporosity.errors import InputError
from dualporosity.mesh import gmsh_process
from dualporosity.mesh.geo_files import Files, SaveNeeded
from dualporosity.mesh.geo_script import QUESTION


def mesh(path: Path) -> bytes:
    """Return the mesh of a geometry as the bytes of an MSH file."""
    files = Files(path)
    while True:
        with tempfile.TemporaryDirectory() as folder, suppress(SaveNeeded):
            return _run(files, Path(folder).resolve())


def _run(files: Files, scratch: Path) -> bytes:
    source, target, log = files.start(scratch), scratch / "mesh.msh", scratch / "log"
    # -u also stops the C library from holding back Gmsh's questions.
    command = [sys.executable, "-P", "-u", gmsh_process.__file__, str(source), str(target)]
    pipe = subprocess.PIPE
    with (
        log.open("wb") as stderr,
        subprocess.Popen(command, bufsize=0, stdin=pipe, stdout=pipe, stderr=stderr) as process,
    ):
        try:
            _converse(process, files)
        except BaseException:
            process.kill()
            raise
    text = log.read_text(encoding="utf-8", errors="replace")
    errors = re.findall(rf"(?m)^Error +: (.*)$(?<!{gmsh_process.CLEAN_EXIT})", text)
    errors = [files.translated(error) for error in list(dict.fromkeys(errors))[:3]]
    if process.returncode or not target.exists():
        last = text.strip().splitlines()[-1:] if process.returncode > 0 else []
        cause = _cause(errors or last) or f"it stopped with status {process.returncode}"
        raise InputError(f"Gmsh could not mesh it: {cause}")
    if errors and not any("AbortOnError" in script for script in files.texts.values()):
        raise InputError(f"Gmsh could not mesh it: {_cause(errors)}")
    if errors:
        files.warn(f"{files.main}: Gmsh went on after an error: {_cause(errors)}")
    # Of each list, the first word that Gmsh skipped.
    skipped = re.findall(r"(?m)^Warning +: (.*: Ignoring .* in file (.*))", text)
    for message in {name: message for message, name in reversed(skipped)}.values():
        files.warn(f"{files.main}: {files.translated(message)}, as Gmsh does all but numbers")
    return target.read_bytes()


def _converse(process: subprocess.Popen[bytes], files: Files) -> None:
    """Answer questions until Gmsh ends. Those that are not ours get their default."""
    assert process.stdin and process.stdout
    printed = b""
    while chunk := process.stdout.read(65536):
        printed += chunk
        if printed.endswith(b"): ") and b"(default=" in printed:
            question, printed = QUESTION.search(printed), b""
            name = files.answer(int(question[1]), os.fsdecode(question[2])) if question else None
            with suppress(BrokenPipeError):
                process.stdin.write(os.fsencode(f"{name}.\n" if name else "\n"))


def _cause(errors: list[str]) -> str:
    """Join the errors up to the first that has a line."""
    located = (n for n, error in enumerate(errors, 1) if re.search(r"(^|: )line \d+: ", error))
    return "; ".join(errors[: next(located, 1)])
