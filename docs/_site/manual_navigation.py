"""Make the site's navigation from the links in index.md, so that there is no second list.

A heading of the index, or a table's row with only a bold label, starts a group. A page belongs to
the group of the first row that opens with a link to it, or else to that of its first link.
"""

import posixpath
import re

from sphinx.application import Sphinx

GROUP = re.compile(r"#{2,} +(.+)|\| *\*\*([^|]+)\*\* *\|[ |]*")
PAGE_LINK = re.compile(r"\]\(([^)#:]+)\.md(?:#[^)]*)?\)")


def groups_of(index: str) -> dict[str, list[str]]:
    """Return the pages under each caption, in the index's order. The first caption is empty."""
    groups: dict[str, list[str]] = {"": []}
    listed, mentioned = [], []
    caption = ""
    for line in index.splitlines():
        if group := GROUP.fullmatch(line):
            caption = group[1] or group[2]
            groups.setdefault(caption, [])
        links = [(posixpath.normpath(page), caption) for page in PAGE_LINK.findall(line)]
        if line.startswith("|"):
            listed += links[:1]
        mentioned += links
    placed = {"index"}
    for page, caption in listed + mentioned:
        if page not in placed and not page.startswith("../"):
            placed.add(page)
            groups[caption].append(page)
    return {caption: pages for caption, pages in groups.items() if pages}


def add_navigation(app: Sphinx, page: str, source: list[str]) -> None:
    """Append a hidden table of contents to the index for each of its groups."""
    if page != app.config.root_doc:
        return
    for caption, pages in groups_of(source[0]).items():
        options = [":hidden:", f":caption: {caption}"] if caption else [":hidden:"]
        source[0] += "\n".join(["", "```{toctree}", *options, "", *pages, "```", ""])


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_navigation)
