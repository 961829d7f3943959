"""Make and save Matplotlib figures, without pyplot and so without a display."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from dualporosity.formats.writing import new_file

if TYPE_CHECKING:
    from matplotlib.figure import Figure

GRID_ALPHA = 0.25
#: The style of a gauge's readings.
DOTS: dict[str, Any] = {"linestyle": "", "markersize": 3.5, "mfc": "none", "mew": 0.8}
_DOTS_PER_INCH = 110


def new_figure(width: float, height: float, by_hand: bool = False) -> "Figure":
    """Make an empty figure.

    Parameters
    ----------
    width, height
        The size in inches.
    by_hand
        Whether the caller places the axes. Such a figure is quicker to save, because Matplotlib's
        constrained layout has to draw a figure in order to measure it.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> figure = new_figure(4, 3)
    >>> lines = figure.subplots().plot([0, 1], [2, 3])
    >>> save_figure(figure, Path("line.png"))
    """
    from matplotlib.figure import Figure

    layout: Any = "none" if by_hand else "constrained"
    return Figure(figsize=(width, height), dpi=_DOTS_PER_INCH, layout=layout)


def save_figure(figure: "Figure", path: Path) -> None:
    """Save a figure from this rank. An earlier file is replaced only once the new one is whole.

    Parameters
    ----------
    figure
        A figure, such as one from `new_figure`.
    path
        The file to write. Its suffix gives the format, which is PNG if there is none.

    Raises
    ------
    OSError
        If the file cannot be written.
    ValueError
        If Matplotlib does not know the format.
    """
    box = "tight" if figure.get_layout_engine() else None
    kind = path.suffix[1:].lower() or "png"
    # The quickest compression saves a tenth of a picture's time, for a fifth more bytes.
    options: dict[str, Any] = {"pil_kwargs": {"compress_level": 1}} if kind == "png" else {}
    with new_file(path) as file:
        figure.savefig(file, format=kind, dpi=_DOTS_PER_INCH, bbox_inches=box, **options)


def plain_text(name: str) -> str:
    """Escape a user's name, so that Matplotlib does not read it as a formula."""
    return name.replace("$", r"\$")
