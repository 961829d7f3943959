"""Give Gmsh a stand-in, in a scratch folder, for each file that a geometry uses.

A script's stand-in is its rewritten text, and a data file's is a link or a recoded copy. What a
script writes stays in the folder, where it hides the user's file of that name for the rest of the
run. Gmsh's messages are translated back to the user's file names.
"""

import os
import re
import warnings
from dataclasses import dataclass
from pathlib import Path

from dualporosity.base.files import decode, read_bytes, unicode_encoding
from dualporosity.errors import InputError
from dualporosity.mesh import msh
from dualporosity.mesh.geo_script import Script, Use

# Gmsh merges these by their suffix, and meshes and views by their start. All else is a script.
_DATA_SUFFIXES = {
    *(".step", ".stp", ".iges", ".igs", ".brep", ".brp", ".rle", ".xao", ".stl", ".ply", ".ply2"),
    *(".unv", ".vtk", ".wrl", ".vrml", ".iv", ".mesh", ".off", ".diff", ".geom", ".p3d", ".cgns"),
    *(".med", ".mmed", ".rmed", ".bdf", ".nas", ".png", ".jpg", ".jpeg", ".bmp", ".pnm", ".pbm"),
    *(".pgm", ".ppm"),
}
_DATA_STARTS = (b"$MeshFormat", b"$Comments", b"$NO", b"$PTS", b"$ELM", b"$PostFormat", b"$View")
_PROGRAM_SUFFIXES = {".py", ".m", ".exe", ".gz"}
_MAX_DEPTH = 40


class SaveNeeded(Exception):
    """A script reads a file that it has saved, and the saving was skipped."""


@dataclass(frozen=True)
class _FileUse:
    """One place in a script that uses a file.

    `chain` lists the scripts that include one another, from the main one to the one with this line.
    """

    use: Use
    chain: tuple[Path, ...]
    line: int


class Files:
    """Answers Gmsh's prompts for file names, for one geometry.

    One object serves all runs of Gmsh on that geometry, so that each warning comes once.

    Attributes
    ----------
    texts
        The original text of each script that has been read.
    needed
        The real paths whose `Save` cannot be skipped, because the script reads them back.
    places
        The uses of files in this run, by the number that a prompt carries.
    originals
        For each stand-in's name, the user's path, and where a data file was asked for.
    written
        For each real path that this run has written, its stand-in, or None for a skipped `Save`.
    """

    def __init__(self, main: Path) -> None:
        self.main = main.absolute()
        self.texts: dict[Path, str] = {}
        self.recoded: dict[tuple[Path, bytes], bytes] = {}
        self.warned: set[str] = set()
        self.needed: set[str] = set()

    def start(self, scratch: Path) -> Path:
        """Begin a run in an empty folder, and return the script that Gmsh is to open."""
        self.scratch = scratch
        self.places: list[_FileUse] = []
        self.originals: dict[str, tuple[Path, _FileUse | None]] = {}
        self.scripts: dict[tuple[tuple[Path, ...], str], str] = {}
        self.written: dict[str, Path | None] = {}
        if os.path.exists(f"{self.main}.opt"):
            self.warn(f"{self.main}.opt is not read. Include it in the geometry if it is needed")
        return scratch / self._script((self.main,), read_bytes(self.main))

    def answer(self, number: int, name: str) -> str:
        """Return the stand-in for the file `name`, which the use with this `number` asks for."""
        place = self.places[number]
        path = place.chain[-1].parent / name
        if place.use in (Use.SAVE, Use.WRITE, Use.APPEND):
            return self._output(place, path)
        if place.use is Use.OPTION and not os.path.exists(self._source(path)):
            path = self._elsewhere(place, name) or path
        source = self._source(path)
        if place.use is Use.LIST and os.path.isfile(source):
            return self._copy(path, place, self._utf8(path, self._bytes(place, source)), ".txt")
        if place.use is Use.MERGE:
            return self._merged(place, path)
        if place.use is Use.INCLUDE:
            return self._script(self._chain(place, path), self._bytes(place, source))
        return self._link(path, place, source)

    def warn(self, message: str) -> None:
        """Give a warning, unless the same one has been given for this geometry."""
        if message not in self.warned:
            self.warned.add(message)
            warnings.warn(message, stacklevel=2)

    def translated(self, message: str) -> str:
        """Put the user's files in place of their stand-ins, in a message of Gmsh's."""
        message = message.replace(f"{self.scratch}/", "")
        located = re.match(r"'(dp\d+\.geo)', line (\d+) ?: (.*)", message, re.DOTALL)
        if located and located[1] in self.originals:
            where = self._where(self.originals[located[1]][0], int(located[2]))
            cause = located[3].replace("(@)", "(a string, comment or command is not closed)")
            return f"{where}: {self._renamed(cause)}"
        for name, (_, place) in self.originals.items():
            if place and f"'{name}'" in message:
                return f"{self._where(place.chain[-1], place.line)}: {self._renamed(message)}"
        # Gmsh gives no line for an unknown option, but quotes its name.
        if option := re.search(r" option '(\w+)\.(\w+)'", message):
            pattern = rf"(?m)^(?:(?!//).)*\b{option[1]}\s*\.\s*{option[2]}\b"
            for path, text in self.texts.items():
                if found := re.search(pattern, text):
                    line = text.count("\n", 0, found.end()) + 1
                    return f"{self._where(path, line)}: {message}"
        return self._renamed(message)

    def _renamed(self, message: str) -> str:
        for name, (path, _) in self.originals.items():
            message = message.replace(f"'{name}'", f"'{path}'")
        return message

    def _where(self, path: Path, line: int) -> str:
        return f"line {line}" if path == self.main else f"{path}: line {line}"

    def _error(self, place: _FileUse, cause: object) -> InputError:
        return InputError(f"{self._where(place.chain[-1], place.line)}: {cause}")

    def _source(self, path: Path) -> Path:
        """Return the file that a script reads at a path: its own output, if it wrote there."""
        key = os.path.realpath(path)
        source = self.written.get(key, path)
        if source is None:
            self.needed.add(key)
            raise SaveNeeded
        return source

    def _elsewhere(self, place: _FileUse, name: str) -> Path | None:
        """Look for a field's or a plugin's file beside the main script, then in the working folder.

        Gmsh itself looks in the working folder, so geometries may rely on that.
        """
        for path in (self.main.parent / name, Path(name).absolute()):
            if os.path.isfile(self._source(path)):
                where = f"{place.chain[-1]}: line {place.line}"
                self.warn(f"{where}: '{name}' does not lie beside this file, so {path} was read")
                return path
        return None

    def _bytes(self, place: _FileUse, source: Path) -> bytes:
        try:
            return read_bytes(source)
        except InputError as error:
            raise self._error(place, error) from None

    def _utf8(self, path: Path, raw: bytes) -> bytes:
        """Recode a script or a mesh as UTF-8, once, so that a guessed encoding warns only once."""
        key = path.resolve(), raw
        if key not in self.recoded:
            data = raw.startswith(_DATA_STARTS)
            self.recoded[key] = msh.as_utf8(raw, path) if data else decode(raw, path).encode()
        return self.recoded[key]

    def _name(self, path: Path, place: _FileUse | None, suffix: str) -> str:
        """Choose the name of a new stand-in, and record which file it stands for."""
        suffix = suffix.lower() if re.fullmatch(r"\.\w{1,20}", suffix, re.ASCII) else ""
        name = f"dp{len(self.originals)}{suffix}"
        self.originals[name] = path, place
        return name

    def _copy(self, path: Path, place: _FileUse, content: bytes, suffix: str) -> str:
        """Make a stand-in with the given content, and return its name."""
        name = self._name(path, place, suffix)
        (self.scratch / name).write_bytes(content)
        return name

    def _link(self, path: Path, place: _FileUse, source: Path) -> str:
        """Make a stand-in that is a symbolic link to `source`, and return its name."""
        name = self._name(path, place, path.suffix)
        # An assembly names its parts' files, so its folder is linked, unless Gmsh would run an
        # options file from there.
        assembly = source.suffix in (".step", ".stp", ".STEP", ".STP") and len(source.name) < 60
        if assembly and not os.path.lexists(f"{source}.opt"):
            (self.scratch / name).symlink_to(source.parent)
            name = f"{name}/{source.name}"
            self.originals[name] = path, place
        else:
            (self.scratch / name).symlink_to(source)
        return name

    def _chain(self, place: _FileUse, path: Path) -> tuple[Path, ...]:
        """Add a script to the chain of included ones, or refuse it if they nest too deeply."""
        if len(place.chain) > _MAX_DEPTH:
            if any(path.resolve() == other.resolve() for other in place.chain):
                raise self._error(place, f"{path.name} includes itself")
            raise self._error(place, f"files are included more than {_MAX_DEPTH} deep")
        return *place.chain, path

    def _script(self, chain: tuple[Path, ...], raw: bytes) -> str:
        """Rewrite the last script of a chain into a stand-in, and return its name."""
        path = chain[-1]
        text = self.texts[path] = self._utf8(path, raw).decode()
        if (chain, text) in self.scripts:
            return self.scripts[chain, text]

        def number(use: Use, line: int) -> int:
            self.places.append(_FileUse(use, chain, line))
            return len(self.places) - 1

        try:
            rewritten = Script(text, path, self.main, self.scratch, number).rewritten()
        except InputError as error:
            raise InputError(self._about_script(chain, error)) from None
        name = self.scripts[chain, text] = self._name(path, None, ".geo")
        (self.scratch / name).write_bytes(rewritten.encode(errors="surrogateescape"))
        return name

    def _about_script(self, chain: tuple[Path, ...], cause: object) -> str:
        """Word an error in a script, with its path if it is not the main one."""
        if len(chain) == 1:
            return str(cause)
        message = f"{chain[-1]}: {cause}"
        if chain[-1].name.removesuffix(".opt") in self.texts[chain[-2]]:
            return message
        return f"{message}. {chain[-2].name} loads it by a computed name, not a plain file name"

    def _merged(self, place: _FileUse, path: Path) -> str:
        """Return the stand-in for a file that `Merge` reads, as data or as a script."""
        source = self._source(path)
        suffix = path.suffix.lower()
        if suffix in _PROGRAM_SUFFIXES:
            cause = f"to merge {path.name}, Gmsh runs other programs"
            raise self._error(place, cause + ("; unpack it first" if suffix == ".gz" else ""))
        raw = self._bytes(place, source)
        if suffix in _DATA_SUFFIXES:
            name = self._link(path, place, source)
        elif (self._utf8(path, raw) if unicode_encoding(raw) else raw).startswith(_DATA_STARTS):
            name = self._copy(path, place, self._utf8(path, raw), ".msh")
        else:
            name = self._included(place, path, raw)
        # After a file, Gmsh merges the options that are saved beside it.
        options = Path(f"{path}.opt")
        if os.path.isfile(self._source(options)) and "/" not in name:
            script = self._included(place, options, self._bytes(place, self._source(options)))
            (self.scratch / script).rename(self.scratch / f"{name}.opt")
        return name

    def _included(self, place: _FileUse, path: Path, raw: bytes) -> str:
        """Merge a script by way of `Include`, which keeps its macros alive."""
        script = self._script(self._chain(place, path), raw)
        return self._copy(path, place, f'Include "{script}";\n'.encode(), ".geo")

    def _output(self, place: _FileUse, path: Path) -> str:
        """Return the stand-in for a file that a script writes, saves or appends to."""
        key = os.path.realpath(path)
        if place.use is Use.SAVE and key not in self.needed:
            # A format may be slow, or need a window. Options are neither, and `Save` still brings
            # the model up to date.
            self.written[key] = None
            return "unused.opt"
        if place.use is Use.APPEND:
            source = self._source(path)
            if key in self.written:
                return source.name
            earlier = self._bytes(place, source) if os.path.isfile(source) else b""
            name = self._copy(path, place, earlier, path.suffix)
        else:
            name = self._name(path, place, path.suffix)
        self.written[key] = self.scratch / name
        return name
