"""Keep the import path that users' copies of the demos rely on. The code is in `plots/`."""

from dualporosity.plots.figures import new_figure, save_figure

__all__ = ["new_figure", "save_figure"]
