"""The manual's links, pictures and case files. Nothing here solves a problem."""

import re
import runpy
import tomllib
from pathlib import Path

import pytest

from dualporosity.case.reading import read_case

ROOT = Path(__file__).resolve().parent.parent
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
RECIPES = [DOCS / "tutorial.md", *sorted(DOCS.glob("recipes/*.md"))]
CODE_BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def name(page):
    return page.relative_to(ROOT).as_posix()


def prose(page):
    return CODE_BLOCK.sub("", page.read_text("utf-8"))


def blocks(page, language):
    return [code for kind, code in CODE_BLOCK.findall(page.read_text("utf-8")) if kind == language]


def links(page):
    """Yield the file and the anchor of each relative link and picture."""
    without_code = re.sub(r"`[^`]*`", "", prose(page))
    for target in re.findall(r"\]\(([^)]+)\)", without_code):
        if "://" not in target:
            file, _, anchor = target.partition("#")
            yield (page.parent / file).resolve() if file else page, anchor


def anchors(page):
    """Return the anchors that GitHub makes of a page's headings."""
    headings = re.findall(r"^#+ (.+)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def settings(table, route=()):
    """Yield the route to each value in nested tables, with that value."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from settings(value, (*route, key))
        else:
            yield (*route, key), value


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_and_pictures_resolve(page):
    broken = [
        f"{file}#{anchor}"
        for file, anchor in links(page)
        if not file.exists() or (anchor and anchor not in anchors(file))
    ]
    assert broken == []


def test_the_index_leads_to_every_page():
    index = DOCS / "index.md"
    listed = {file for file, _ in links(index)}
    assert set(DOCS.rglob("*.md")) - listed == {index}
    assert index in {file for file, _ in links(ROOT / "README.md")}


def test_each_recipe_shows_a_small_picture_that_the_script_remakes():
    script = runpy.run_path(str(ROOT / "scripts" / "manual_pictures.py"))
    assert {DOCS / page for page in script["PICTURES"]} == set(RECIPES)
    pictures = {page: DOCS / "pictures" / f"{page.stem}.png" for page in RECIPES}
    assert set((DOCS / "pictures").iterdir()) == set(pictures.values())
    for page, picture in pictures.items():
        assert (picture, "") in links(page)
        assert picture.stat().st_size <= script["LARGEST_FILE"]


@pytest.mark.parametrize("page", [page for page in RECIPES if blocks(page, "toml")], ids=name)
def test_toml_is_a_valid_case_or_quotes_the_recipes_example(page, tmp_path):
    example = re.search(r"init --example (\w+)", "".join(blocks(page, "sh")))
    for block in blocks(page, "toml"):
        quoted = dict(settings(tomllib.loads(block)))
        if example:
            case = ROOT / "demos" / "cases" / f"{example[1]}.toml"
        else:
            case = tmp_path / "case.toml"
            case.write_text(block, "utf-8")
        assert read_case(case).regions
        whole = dict(settings(tomllib.loads(case.read_text("utf-8"))))
        assert quoted == {route: whole.get(route) for route in quoted}
