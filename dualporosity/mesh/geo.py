"""Mesh a .geo file with the gmsh package, in a subprocess that changes none of the user's files.

`geo_script` rewrites each script so that Gmsh prints a prompt before it touches a file. This module
reads the prompts, and `geo_files` answers each with the name of a stand-in in a scratch folder.
`gmsh_process` is the subprocess.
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
    """Return the mesh of a geometry as the bytes of an MSH file.

    A script's `Save` commands are skipped. If it then reads such a file, Gmsh is run again, and
    that file is saved.
    """
    files = Files(path)
    while True:
        with tempfile.TemporaryDirectory() as folder, suppress(SaveNeeded):
            return _run(files, Path(folder).resolve())


def _run(files: Files, scratch: Path) -> bytes:
    """Run Gmsh once, and turn its log into an `InputError` or into warnings."""
    source = files.start(scratch)
    target = scratch / "mesh.msh"
    log = scratch / "log"
    # -u also stops the C library from holding back Gmsh's questions.
    command = [sys.executable, "-P", "-u", gmsh_process.__file__, str(source), str(target)]
    pipe = subprocess.PIPE
    with (
        log.open("wb") as stderr,
        subprocess.Popen(command, bufsize=0, stdin=pipe, stdout=pipe, stderr=stderr) as process,
    ):
        try:
            _answer_prompts(process, files)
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
    # ListFromFile skips words that are not numbers. Warn of the first in each file.
    skipped = re.findall(r"(?m)^Warning +: (.*: Ignoring .* in file (.*))", text)
    for message in {name: message for message, name in reversed(skipped)}.values():
        files.warn(f"{files.main}: {files.translated(message)}, as Gmsh does all but numbers")
    return target.read_bytes()


def _answer_prompts(process: subprocess.Popen[bytes], files: Files) -> None:
    """Answer Gmsh's prompts until it ends. One that `geo_script` did not write gets its default."""
    assert process.stdin and process.stdout
    printed = b""
    while chunk := process.stdout.read(65536):
        printed += chunk
        if printed.endswith(b"): ") and b"(default=" in printed:
            question = QUESTION.search(printed)
            printed = b""
            name = files.answer(int(question[1]), os.fsdecode(question[2])) if question else None
            with suppress(BrokenPipeError):
                process.stdin.write(os.fsencode(f"{name}.\n" if name else "\n"))


def _cause(errors: list[str]) -> str:
    """Join the errors up to the first that names a line. If none does, return the first alone."""
    located = (n for n, error in enumerate(errors, 1) if re.search(r"(^|: )line \d+: ", error))
    return "; ".join(errors[: next(located, 1)])
