"""The navigation of the manual's site, and the check of its links. `make docs` builds it."""

import runpy
from pathlib import Path

import pytest

pytest.importorskip("sphinx")
EXTENSIONS = Path(__file__).resolve().parent.parent / "docs" / "_site"


def extension(name):
    return runpy.run_path(str(EXTENSIONS / f"manual_{name}.py"))


def test_each_page_of_the_index_is_in_one_group():
    index = """Start with [b](b.md#first), [words](words.md) or [the README](../README.md).
## Recipes
| [A](recipes/a.md) | as in [c](c.md) |
## Reference
| **Physics** | |
| [B](b.md) | |
| [C](c.md) | |
"""
    groups = extension("navigation")["groups_of"](index)
    assert groups == {"": ["words"], "Recipes": ["recipes/a"], "Physics": ["b", "c"]}


@pytest.mark.parametrize(
    "html, fault",
    [
        ('<a href="b.html#here"></a><a href="https://example.invalid"></a>', None),
        ('<a href="b.html#there"></a>', "anchor does not exist"),
        ('<a href="c.html"></a>', "not in the site"),
        ('<img src="c.png">', "not in the site"),
        ('<script src="//example.invalid/c.js"></script>', "from another host"),
        ('<link rel="stylesheet" href="https://example.invalid/c.css">', "from another host"),
    ],
)
def test_faults_of_a_site(html, fault, tmp_path):
    (tmp_path / "a.html").write_text(html)
    (tmp_path / "b.html").write_text('<p id="here"></p>')
    found = extension("links")["faults"](tmp_path)
    assert [fault in message for message in found] == ([True] if fault else [])
