"""Run the recipes of the manual, and remake the pictures in docs/pictures.

    python scripts/manual_pictures.py [NAME ...] [--work FOLDER]

Each recipe is run as it is printed, in a folder of its own. A code block that follows the words
"Save this as `FILE`" is written to that file, and then the page's `sh` blocks are run. What they
print is kept in `output.txt` there, to compare with the figures that the page quotes.
"""

import argparse
import re
import shutil
import subprocess
from pathlib import Path

from PIL import Image

ROOT = Path(__file__).resolve().parent.parent
DOCS = ROOT / "docs"
LARGEST_WIDTH = 1250  # pixels
LARGEST_FILE = 60_000  # bytes

#: For each recipe's page, the picture that its commands draw.
PICTURES = {
    "recipes/horizontal-well.md": "results/horizontal/solution.png",
    "recipes/long-well.md": "results/lateral/pipes.png",
    "recipes/fractured-well.md": "results/fractured_well/history.png",
    "recipes/build-up.md": "results/oil_buildup/well_test.png",
    "recipes/pumping-test.md": "results/gauge/fit.png",
    "recipes/unconfined.md": "results/unconfined/fit.png",
    "recipes/slug-test.md": "results/slug/fit.png",
    "recipes/well-field.md": "results/wellfield/history.png",
    "recipes/catchment.md": "results/catchment/history.png",
    "recipes/karst-spring.md": "results/karst/solution.png",
    "recipes/cave-survey.md": "results/spring/solution.png",
    "recipes/faults.md": "results/valley/solution.png",
    "recipes/eclipse-deck.md": "results/field/solution.png",
    "recipes/fast-flow.md": "results/step/solution.png",
    "recipes/convergence.md": "vertical.png",
    "recipes/cluster.md": "out/well_test.png",
    "tutorial.md": "first/solution.png",
}


def run_recipe(page: Path, folder: Path) -> None:
    """Empty a folder, write a page's files into it, and run the page's commands there."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    text = page.read_text("utf-8")
    for name, content in re.findall(r"Save this as `(.+?)`.*?```\w+\n(.*?)```", text, re.DOTALL):
        (folder / name).write_text(content, "utf-8")
    commands = "".join(re.findall(r"```sh\n(.*?)```", text, re.DOTALL))
    log = folder / "output.txt"
    with log.open("w", encoding="utf-8") as output:
        done = subprocess.run(["bash", "-evc", commands], cwd=folder, stdout=output, stderr=output)
    if done.returncode:
        raise SystemExit(f"A command of {page} failed; see {log}")


def shrink(source: Path, target: Path) -> None:
    """Copy a picture as a small palette PNG. Drop colours first, since scaling blurs the text."""
    original = Image.open(source).convert("RGB")
    width = min(original.width, LARGEST_WIDTH)
    while True:
        height = round(original.height * width / original.width)
        scaled = original.resize((width, height), Image.Resampling.LANCZOS)
        for colours in (256, 160, 128, 96, 64):
            scaled.quantize(colours, Image.Quantize.MAXCOVERAGE).save(target, optimize=True)
            if target.stat().st_size <= LARGEST_FILE:
                return
        width -= 50


def main() -> None:
    """Remake the pictures of the recipes that the command line names, or of all recipes."""
    pages = {Path(page).stem: page for page in PICTURES}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(pages))
    parser.add_argument("--work", type=Path, default=ROOT / "build/recipes", help="where to run")
    arguments = parser.parse_args()
    for name in arguments.names:
        if name not in pages:
            parser.error(f"there is no recipe {name!r}; choose from {', '.join(pages)}")

    for name in arguments.names or pages:
        folder = arguments.work / name
        run_recipe(DOCS / pages[name], folder)
        target = DOCS / "pictures" / f"{name}.png"
        shrink(folder / PICTURES[pages[name]], target)
        print(f"Wrote {target}", flush=True)


if __name__ == "__main__":
    main()
