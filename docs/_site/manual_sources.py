"""Give each source file that the manual links a page of the site, with its text highlighted.

MyST would offer such a file as a download, where a git host shows it.
"""

from collections.abc import Iterator
from html import escape
from pathlib import Path

from docutils import nodes
from pygments.lexers import find_lexer_class_for_filename
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.util import logging

ROOT = Path(__file__).resolve().parents[2]
LOGGER = logging.getLogger(__name__)


def lexer_for(file: Path) -> str | None:
    """Return the name of the file's language, or None if it is not known to be text."""
    lexer = find_lexer_class_for_filename(file.name)
    return lexer.aliases[0] if lexer else None


def link_to_pages(app: Sphinx, tree: nodes.document) -> None:
    """Replace a page's downloads of source files by links, and note those files."""
    page = app.env.docname
    files = vars(app.env).setdefault("linked_sources", set())
    for link in list(tree.findall(addnodes.download_reference)):
        file = (app.env.doc2path(page).parent / link["reftarget"]).resolve()
        if file.is_file() and file.is_relative_to(ROOT) and lexer_for(file):
            name = file.relative_to(ROOT).as_posix()
            files.add(name)
            address = app.builder.get_relative_uri(page, f"source/{name}")
            link.replace_self(
                nodes.reference("", "", *link.children, refuri=address, internal=True)
            )


def refuse_folders(app: Sphinx, tree: nodes.document) -> None:
    """Warn of a link to a folder. MyST would take `../solvers/` for the page solvers.md."""
    here = app.env.doc2path(app.env.docname).parent
    for link in tree.findall(addnodes.pending_xref):
        target = link["reftarget"]
        if link["reftype"] == "myst" and not link.get("refdomain") and (here / target).is_dir():
            LOGGER.warning("%s is a folder: link a file in it", target, location=link)


def source_pages(app: Sphinx) -> Iterator[tuple[str, dict[str, str], str]]:
    """Yield the name, the content and the template of each linked file's page."""
    for name in sorted(getattr(app.env, "linked_sources", ())):
        file = ROOT / name
        code = app.builder.highlighter.highlight_block(
            file.read_text("utf-8"), lexer_for(file), force=True
        )
        body = f"<h1>{escape(name)}</h1>\n{code}"
        yield f"source/{name}", {"title": escape(name), "body": body}, "page.html"


def setup(app: Sphinx) -> None:
    # This precedes Sphinx's collector of downloads, which reports the files that are missing.
    app.connect("doctree-read", link_to_pages, priority=400)
    app.connect("doctree-read", refuse_folders)
    app.connect("html-collect-pages", source_pages)
