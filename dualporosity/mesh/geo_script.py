"""Rewrite a Gmsh script so that it runs no program, and asks for a stand-in for each file it uses.

A file's name may be computed, so only Gmsh can know it. Each name is therefore wrapped in a call of
`GetStringValue`, which prints a question and reads the answer: the name to use in its place.

Lines keep their numbers, for Gmsh's messages. Where a command must end its line, a carriage return
is added, which ends a line for Gmsh's lexer but is not counted.
"""

import re
from collections.abc import Callable, Iterator
from enum import Enum, auto
from pathlib import Path

from dualporosity.errors import InputError


class Use(Enum):
    """What a script does with a file."""

    INCLUDE = auto()
    MERGE = auto()
    READ = auto()
    LIST = auto()
    OPTION = auto()  # a field or a plugin reads it
    SAVE = auto()
    WRITE = auto()
    APPEND = auto()


#: A question holds the number of the place that asks, and the name.
QUESTION = re.compile(rb"<dp (\d+) (.*) dp> \(default=none\.\): \Z", re.DOTALL)

_PROGRAMS = {"SystemCall", "NonBlockingSystemCall", "System", "OnelabRun", "ExternalProcess"}
_COMMANDS = {
    "Include": Use.INCLUDE,
    "Merge": Use.MERGE,
    "MergeWithBoundingBox": Use.MERGE,
    "Save": Use.SAVE,
    "Print": Use.SAVE,
}
_FUNCTIONS = {"FileExists": Use.READ, "ShapeFromFile": Use.READ, "ListFromFile": Use.LIST}
_FILE_OPTIONS = {
    **dict.fromkeys(["FileName", "p4estFileToLoad", "MeshFile", "SeedsFile"], Use.OPTION),
    **dict.fromkeys(["Filename", "OutputFile", "MatlabOutputFile", "Dir"], Use.WRITE),
}
# These make folders, name files or open windows, and change no mesh.
_IGNORED = {
    *("CreateDir", "SetName", "SetCurrentWindow"),
    *("SplitCurrentWindowHorizontal", "SplitCurrentWindowVertical"),
}
# GetDP's parser, which shares much of Gmsh's grammar, has these.
_FILE_CHANGERS = {"RenameFile", "DeleteFile"}
# These options write or delete a file, or would hide errors and questions. Each is replaced by a
# harmless graphics option of the same type.
_DIVERTED = {
    **dict.fromkeys(["LogFileName", "ErrorFileName", "TmpFileName"], "AxesLabelX"),
    **dict.fromkeys(["Terminal", "Verbosity", "NoPopup"], "SmallAxes"),
}
# Nobody is there to answer a script's own questions. ONELAB's getters return the default.
_PROMPTS = {"GetValue": "GetNumber", "GetStringValue": "GetString"}
_OTHERS = {
    *("Printf", "Exit", "UnsplitWindow", "S2N", "StringToName", "FixRelativePath", "AbsolutePath"),
    *("CurrentDir", "CurrentDirectory", "CurrentFileName", "Abort", "Error"),
}
_SPECIAL_WORDS = {*_PROGRAMS, *_COMMANDS, *_FUNCTIONS, *_FILE_OPTIONS, *_IGNORED, *_FILE_CHANGERS}
_SPECIAL_WORDS |= {*_DIVERTED, *_PROMPTS, *_OTHERS}
_WORD = re.compile(r"[A-Za-z_]\w*", re.ASCII)
_STRING_OR_COMMENT = re.compile(r"\"[^\"]*\"|'[^']*'|//[^\n]*|/\*.*?\*/|([\"']|/\*).*", re.DOTALL)
_ARGUMENT = re.compile(r'\s*(?!(?:In|Using)\b)["A-Za-z_]')
_BRACKET = re.compile(r"[][(){};,]")
_OPENING = re.compile(r"\s*[(\[]")
_VIEW = re.compile(r"\s*View\s*(?=\[)")
_ASSIGNMENT = re.compile(r"\s*(?:[-+*/]?=(?!=)|\+\+|--)")
_REDIRECTION = re.compile(r"\s*(>>?)")
_END = re.compile(r"\s*;")
# Gmsh reports this if it gets there. It may not: notes can follow an `Exit`.
_SYNTAX_ERROR = " @; "

#: Replace the code from one offset to another by a text.
_Edit = tuple[int, int, str]


class _Unclosed(Exception):
    """A bracket or a statement does not end."""


class Script:
    """Rewrites the text of one script.

    Strings and comments are hidden first, so that the remaining code can be searched for words.
    Each special word then yields edits, and the strings are put back.

    Parameters
    ----------
    text, path
        The script, and the user's file that holds it.
    main
        The geometry's main script.
    scratch
        The folder from which Gmsh will read the rewritten text.
    place
        Registers a use of a file with its line, and returns the number for its question.
    """

    def __init__(
        self, text: str, path: Path, main: Path, scratch: Path, place: Callable[[Use, int], int]
    ) -> None:
        self.path = path
        self.main = main
        self.scratch = scratch
        self.place = place
        self.strings: list[str] = []
        self.code = _STRING_OR_COMMENT.sub(self._hide, text)

    def rewritten(self) -> str:
        """Return the text for Gmsh, which must read it from the scratch folder."""
        edits: list[_Edit] = []
        for word in _WORD.finditer(self.code):
            if word[0] in _SPECIAL_WORDS:
                try:
                    edits += list(self._edits(word[0], *word.span()))
                except _Unclosed:
                    edits.append((*word.span(), _SYNTAX_ERROR))
        parts = []
        at = 0
        for start, end, text in sorted(edits, key=lambda edit: edit[:2]):
            parts += [self.code[at:start], text, "\n" * self.code.count("\n", start, end)]
            at = end
        code = "".join([*parts, self.code[at:], "\n\n"])
        return re.sub(r'"(\d+)\n*"', lambda match: _literal(self.strings[int(match[1])]), code)

    def _hide(self, match: re.Match[str]) -> str:
        """Blank a comment, or put a string's number in its place."""
        if match[1]:  # it is not closed
            return _SYNTAX_ERROR
        breaks = "\n" * match[0].count("\n")
        if match[0][0] == "/":
            return " " + breaks
        return self._string(match[0][1:-1])[:-1] + breaks + '"'

    def _string(self, value: object) -> str:
        """Store a string, and return the quoted number that stands for it in the code."""
        self.strings.append(str(value))
        return f'"{len(self.strings) - 1}"'

    def _edits(self, word: str, start: int, end: int) -> Iterator[_Edit]:
        """Yield the edits for a special word that lies between two offsets, or refuse the word."""
        before = self.code[max(start - 80, 0) : start]
        if word in _PROGRAMS:
            raise self._refusal(start, f"{word} runs other programs")
        if word in _FILE_CHANGERS and (
            _OPENING.match(self.code, end) or _ARGUMENT.match(self.code, end)
        ):
            raise self._refusal(start, f"{word} is not supported, since it changes files")
        if re.search(r"\b(Macro|Function)[ \t]+\Z", before) or word in _FILE_CHANGERS:
            return
        if word in _FILE_OPTIONS or word in _DIVERTED:
            yield from self._option(word, start, end)
        elif word in _COMMANDS:
            yield from self._command(word, start, end)
        elif word in _IGNORED:
            if re.match(r'\s*(?!(?:In|Using)\b)["\w]', self.code[end : end + 80]):
                yield start, end, "dp_unused ="
        elif word in _PROMPTS:
            yield start, end, _PROMPTS[word]
        elif word == "UnsplitWindow":
            yield start, end, "dp_unused = 0"
        elif word in ("Exit", "Abort"):
            if word == "Exit" or self.path == self.main:  # Gmsh can close the wrong file, and crash
                yield from self._exit(start, end)
        elif word.startswith("Current"):
            folder = f"{self.path.parent.resolve()}/"
            yield start, end, self._string(self.path.name if word.endswith("Name") else folder)
        elif opening := _OPENING.match(self.code, end):
            yield from self._call(word, start, opening.end())

    def _call(self, word: str, start: int, inside: int) -> Iterator[_Edit]:
        """Yield the edits for a function call, whose arguments begin at the offset `inside`."""
        close = self._closing(inside, ")]")
        if word in _FUNCTIONS:
            yield from self._ask(_FUNCTIONS[word], inside, close)
        elif word == "Printf":
            if arrow := _REDIRECTION.match(self.code, close + 1):
                use = Use.WRITE if arrow[1] == ">" else Use.APPEND
                yield from self._ask(use, arrow.end(), self._closing(arrow.end(), ";"))
        elif word == "Error":
            yield inside, inside, self._located(start)
            stop = self._closing(inside, ",)")
            yield stop, stop, ")"
        elif word in ("S2N", "StringToName"):
            if _ARGUMENT.match(self.code, close + 1):
                cause = f"{word} computes the name of a command, maybe one that runs other programs"
                raise self._refusal(start, cause)
        else:
            # FixRelativePath or AbsolutePath. Gmsh takes the script to lie in the scratch folder.
            ours, theirs = self._string(f"{self.scratch}/"), self._string(f"{self.path.parent}/")
            yield inside, inside, "StrReplace(FixRelativePath("
            yield close, close, f"), {ours}, {theirs})"

    def _command(self, word: str, start: int, end: int) -> Iterator[_Edit]:
        """Yield the edits for a command that takes a file's name, such as `Include` or `Save`."""
        if not _ARGUMENT.match(self.code, end):
            return  # a variable, or the options called Print
        if word == "Print":
            yield start, end, "Save"
        if view := _VIEW.match(self.code, end):
            end = self._closing(view.end() + 1, "]") + 1
        stop = self._closing(end, ";")
        yield from self._ask(_COMMANDS[word], end, stop)
        if _COMMANDS[word] is not Use.SAVE:
            # Gmsh would run the rest of this line before the file.
            yield stop, stop + 1, ";\r"

    def _option(self, word: str, start: int, end: int) -> Iterator[_Edit]:
        """Yield the edits for an option that names a file, or that would hide Gmsh's output."""
        before = self.code[self.code.rfind(";", 0, start) + 1 : start]
        if not before.rstrip().endswith("."):
            return
        assignment = _ASSIGNMENT.match(self.code, end)
        general = re.search(r"\bGeneral\s*\.\s*\Z", before)
        if assignment and word in _DIVERTED:
            yield start, end, _DIVERTED[word]
        elif assignment and re.search(r"\b(Field\s*\[|Plugin\s*\()", before):
            stop = self._closing(assignment.end(), ";")
            yield from self._ask(_FILE_OPTIONS[word], assignment.end(), stop)
        elif general and not assignment and word == "FileName":
            yield start - len(general[0]), end, self._string(self.main)

    def _exit(self, start: int, end: int) -> Iterator[_Edit]:
        """Replace `Exit` by an error that stops the parser. Status 0 still gives a mesh."""
        stop = self._closing(end, ";")
        error = f'Error({self._located(start)} "it exits with status %g"),'
        status = " 0" if _END.match(self.code, end) else ""
        yield start, end, f"General.AbortOnError = 3; {error}{status}"
        yield stop, stop + 1, ");\r"

    def _located(self, offset: int) -> str:
        """Return the start of a `StrCat` whose text begins with the file and line, as Gmsh's do."""
        return f"""StrCat("'", CurrentFileName, "', line {self._line(offset)}: ","""

    def _ask(self, use: Use, start: int, end: int) -> Iterator[_Edit]:
        """Wrap the expression for a file's name in a question.

        The answer ends with a dot and a line break, which `StrPrefix` cuts off.
        """
        number = self.place(use, self._line(start))
        yield start, start, f' StrPrefix(GetStringValue(StrCat("<dp {number} ", '
        yield end, end, ', " dp>"), "none."))'

    def _closing(self, start: int, marks: str) -> int:
        """Return the offset of the first of the characters `marks` that is outside all brackets."""
        depth = 0
        for match in _BRACKET.finditer(self.code, start):
            if depth == 0 and match[0] in marks:
                return match.start()
            depth += (match[0] in "([{") - (match[0] in ")]}")
            if depth < 0 or match[0] == ";":
                break
        raise _Unclosed

    def _line(self, offset: int) -> int:
        return self.code.count("\n", 0, offset) + 1

    def _refusal(self, offset: int, cause: str) -> InputError:
        return InputError(
            f"line {self._line(offset)}: {cause}. If you trust the file, mesh it with gmsh "
            "yourself and give the .msh file"
        )


def _literal(value: str) -> str:
    """Quote a string for Gmsh, with each special word cut in two.

    Gmsh's loops and conditions can jump into the middle of a string, and run it as code.
    """
    cuts = [word.start() + 1 for word in _WORD.finditer(value) if word[0] in _SPECIAL_WORDS]
    if '"' in value and "'" in value:
        cuts = sorted([*cuts, *(mark.start() for mark in re.finditer("[\"']", value))])
    pieces = [value[start:end] for start, end in zip([0, *cuts], [*cuts, None], strict=True)]
    quoted = [f"'{piece}'" if '"' in piece else f'"{piece}"' for piece in pieces]
    return f"StrCat({', '.join(quoted)})" if cuts else quoted[0]
