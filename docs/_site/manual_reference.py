"""Append the API reference to api.md, from `__all__` and the docstrings, and check those.

The objects are imported, and not parsed, because the public names load on first use and the
settings classes get their fields at run time.
"""

import dataclasses
import inspect
import pprint
import re
import sys
from importlib import import_module
from textwrap import indent
from typing import Any

from sphinx.application import Sphinx
from sphinx.pycode import ModuleAnalyzer
from sphinx.util import logging

PAGE = "api"
MODULES = ("dualporosity", "dualporosity.solvers")
LOGGER = logging.getLogger(__name__)


def comment_on(module: str, name: str) -> str:
    """Return the `#:` comment of a constant, from the submodule that defines it."""
    for home in sorted(sys.modules):
        if f"{home}.".startswith(f"{module}.") and name in vars(sys.modules[home]):
            comments = ModuleAnalyzer.for_module(home).find_attr_docs()
            if ("", name) in comments:
                return "\n".join(comments["", name])
    return ""


def entry(module: str, name: str) -> tuple[str, str]:
    """Return the description of a public name, and the directive that documents it in full."""
    value = getattr(import_module(module), name)
    if inspect.isclass(value):
        foreign = [base for base in value.__mro__ if not base.__module__.startswith(MODULES[0])]
        skipped = ", ".join(base.__name__ for base in foreign)
        options = f"   :members:\n   :inherited-members: {skipped}"
        return value.__doc__ or "", f".. autoclass:: {name}\n{options}"
    if callable(value):
        return value.__doc__ or "", f".. autofunction:: {name}"
    comment = comment_on(module, name)
    shown = indent(pprint.pformat(value, sort_dicts=False), "   ")
    body = f"{comment}\n\n.. code-block:: python\n\n{shown}"
    return comment, f".. py:data:: {name}\n\n{indent(body, '   ')}"


def section(module: str) -> str:
    """Return the Markdown for a module: a table of its public names, and then each of them."""
    table = ["| name | what it is |", "| --- | --- |"]
    entries = []
    for name in sorted(import_module(module).__all__, key=str.lower):
        description, directive = entry(module, name)
        if not description.strip():
            LOGGER.warning("%s.%s has no docstring", module, name)
        first_paragraph = " ".join(description.split("\n\n")[0].split())
        summary = re.split(r"(?<=\.) (?=[A-Z])", first_paragraph)[0].replace("|", r"\|")
        table.append(f"| {{py:obj}}`~{module}.{name}` | {summary} |")
        entries.append(
            f"### {name}\n\n```{{eval-rst}}\n.. currentmodule:: {module}\n\n{directive}\n```"
        )
    return "\n\n".join([f"## {module}", "\n".join(table), *entries])


def add_reference(app: Sphinx, page: str, source: list[str]) -> None:
    if page == PAGE:
        source[0] = "\n\n".join([source[0], *map(section, MODULES)]) + "\n"


def adapt_prose(app: Sphinx, kind: str, name: str, value: Any, _: Any, lines: list[str]) -> None:
    """Keep the bars of |Q| from being read as markup, and link the pages that a docstring names."""
    in_example = False
    for number, line in enumerate(lines):
        in_example = line.lstrip().startswith(">>>") or (in_example and bool(line.strip()))
        if in_example:
            continue
        pieces = re.split(r"(`+[^`]*`+)", line)
        for place in range(0, len(pieces), 2):
            prose = re.sub(r"\|(\S[^|]*)\|", r"\\|\1\\|", pieces[place])
            pieces[place] = re.sub(r"\bdocs/([\w/-]+)\.md\b", r":doc:`/\1`", prose)
        lines[number] = "".join(pieces)


def check(app: Sphinx, kind: str, name: str, value: Any, _: Any, lines: list[str]) -> None:
    """Warn of what napoleon lets pass: an unknown section, or a parameter that does not exist."""
    for title, underline in zip(lines, lines[1:], strict=False):
        if title.strip() and re.fullmatch(r"-{2,}", underline.strip()):
            LOGGER.warning("the docstring of %s has an unknown section '%s'", name, title.strip())
    field = re.search(r"^:Parameters:(.*(?:\n .*|\n$)*)", "\n".join(lines), re.MULTILINE)
    if not field or not callable(value):
        return
    parameters = inspect.signature(value).parameters
    for names in re.findall(r"(?:\A|^ +\*| \*) \*\*(.+?)\*\*", field[1], re.MULTILINE):
        for parameter in names.split(", "):
            if parameter.lstrip("\\*").replace("\\", "") not in parameters:
                LOGGER.warning("the docstring of %s has an unknown parameter '%s'", name, parameter)


def hide_private_parameters(
    app: Sphinx, kind: str, name: str, value: Any, _: Any, signature: str | None, result: str | None
) -> tuple[str, str | None] | None:
    """Leave a dataclass's private fields out of its signature."""
    if not signature or not dataclasses.is_dataclass(value):
        return None
    public = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(value).parameters.values()
        if not parameter.name.startswith("_")
    ]
    return str(inspect.Signature(public)), result


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_reference)
    app.connect("autodoc-process-signature", hide_private_parameters)
    # Napoleon, whose priority is 500, runs between these two.
    app.connect("autodoc-process-docstring", adapt_prose, priority=400)
    app.connect("autodoc-process-docstring", check, priority=600)
