"""Mesh a .geo file with the gmsh package, in a process of its own.

Gmsh's library carries its own PETSc, and can crash on a bad geometry: neither may reach us.
Run as a script, this file is that process, so its top imports the standard library alone.
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

# Commands that run other programs.
_REFUSED = re.compile(r"\b(SystemCall|NonBlockingSystemCall|System|OnelabRun)\b")
_LOADS = re.compile(r'\b(Include|Merge|MergeWithBoundingBox)\b\s*(?:"(\d+)"\s*;)?')
_STRING_OR_COMMENT = re.compile(r"\"[^\"]*\"|'[^']*'|//[^\n]*|/\*.*?\*/", re.DOTALL)
_CAD_SUFFIXES = {".step", ".stp", ".iges", ".igs", ".brep", ".stl"}


def mesh(path: Path) -> bytes:
    """Return the mesh of a geometry as the bytes of an MSH file."""
    from dualporosity.errors import InputError

    text = _checked_text(path.absolute(), ())
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "geometry.geo"), Path(folder, "mesh.msh")
        source.write_text(text + "\n", encoding="utf-8")
        done = subprocess.run(
            [sys.executable, "-P", __file__, str(source), str(target)],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
        )
        if done.returncode or not target.exists():
            lines = done.stderr.replace(str(source), path.name).strip().splitlines()
            cause = lines[-1] if lines else f"it stopped with status {done.returncode}"
            raise InputError(f"Gmsh could not mesh it: {cause}")
        return target.read_bytes()


def _checked_text(path: Path, parents: tuple[Path, ...]) -> str:
    """Decode a geometry, fill in the files that it includes, and refuse shell commands."""
    from dualporosity.errors import InputError
    from dualporosity.files import read_text

    if path.resolve() in parents:
        raise InputError(f"{path.name} includes itself")
    strings: list[str] = []

    def hide(match: re.Match[str]) -> str:
        if match[0][0] == "/":
            return " " + "\n" * match[0].count("\n")
        # Gmsh versions differ on escapes, so a backslash could end a string early or late.
        if re.search(r"\\[\"']", match[0]):
            raise InputError(f"{path.name} has a backslash before a quotation mark")
        strings.append(match[0])
        return f'"{len(strings) - 1}"'

    def load(match: re.Match[str]) -> str:
        if match[2] is None:
            raise InputError(f"{match[1]} in {path.name} must be followed by a plain file name")
        other = path.parent / strings[int(match[2])][1:-1]
        if other.suffix.lower() in _CAD_SUFFIXES and match[1] != "Include":
            if Path(f"{other}.opt").exists():  # Gmsh would run it
                _checked_text(Path(f"{other}.opt"), (*parents, path.resolve()))
            strings.append(f'{match[1]} "{other}";')
        else:
            strings.append(_checked_text(other, (*parents, path.resolve())) + "\n")
        return f'"{len(strings) - 1}"'

    def anchor(match: re.Match[str]) -> str:
        strings.append(f'"{path.parent / strings[int(match[2])][1:-1]}"')
        return f'{match[1]}"{len(strings) - 1}"'

    code = _STRING_OR_COMMENT.sub(hide, read_text(path))
    if refused := _REFUSED.search(code):
        raise InputError(
            f"{path.name} uses {refused[0]}, which runs other programs. If you trust the file, "
            "mesh it with gmsh yourself and give the .msh file"
        )
    code = re.sub(r'(\bShapeFromFile\s*\(\s*)"(\d+)"', anchor, _LOADS.sub(load, code))
    return re.sub(r'"(\d+)"', lambda match: strings[int(match[1])], code)


def _generate(source: str, target: str) -> None:
    import gmsh

    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.open(source)
    if not gmsh.model.mesh.getElementTypes(gmsh.model.getDimension()).size:
        gmsh.model.mesh.generate(max(gmsh.model.getDimension(), 2))
    # With SaveAll, a surface that is in no group is reported, where it would become a hole.
    for name, value in {"MshFileVersion": 4.1, "Binary": 1, "SaveAll": 1}.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    gmsh.write(target)


if __name__ == "__main__":
    try:
        _generate(*sys.argv[1:])
    except Exception as error:
        sys.exit(" ".join(str(error).split()))
