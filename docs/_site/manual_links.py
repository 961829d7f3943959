"""Check the finished site: each link, anchor and picture exists, and nothing loads from a host.

Links to other sites are not followed, so that the build needs no network.
"""

from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote, urlsplit

from sphinx.application import Sphinx
from sphinx.util import logging

LOGGER = logging.getLogger(__name__)


class Page(HTMLParser):
    """An HTML file's anchors, its links, and the resources that a browser loads with it."""

    def __init__(self, file: Path) -> None:
        super().__init__()
        self.anchors = {""}
        self.links: set[str] = set()
        self.resources: set[str] = set()
        self.feed(file.read_text("utf-8"))

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        for name, value in attrs:
            if value is None:
                continue
            if name == "id":
                self.anchors.add(value)
            elif name == "href" and tag == "a":
                self.links.add(value)
            elif name in ("href", "src"):
                self.resources.add(value)


def faults(site: Path) -> list[str]:
    """Return a message for each address in a site that is broken, or loads from elsewhere."""
    site = site.resolve()
    pages = {file: Page(file) for file in sorted(site.rglob("*.html"))}
    found = []
    for file, page in pages.items():
        name = file.relative_to(site)
        for address in sorted(page.links | page.resources):
            parts = urlsplit(address)
            if parts.scheme or parts.netloc:
                if parts.netloc and address in page.resources:
                    found.append(f"{name} loads {address} from another host")
                continue
            target = (file.parent / unquote(parts.path)).resolve() if parts.path else file
            if not target.is_file() or not target.is_relative_to(site):
                found.append(f"{name} links {address}, which is not in the site")
            elif target in pages and unquote(parts.fragment) not in pages[target].anchors:
                found.append(f"{name} links {address}, whose anchor does not exist")
    return found


def check_site(app: Sphinx, error: Exception | None) -> None:
    if error is None and app.builder.format == "html":
        for fault in faults(Path(app.outdir)):
            LOGGER.warning("%s", fault)


def setup(app: Sphinx) -> None:
    app.connect("build-finished", check_site, priority=900)
