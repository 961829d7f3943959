"""Import a library of the extra `maps`, which only cases with GIS files need."""

from importlib import import_module
from typing import Any

from dualporosity.errors import InputError


def library(name: str, purpose: str) -> Any:
    """Import a module. `purpose` is the subject of the error, such as "reading base.tif"."""
    try:
        return import_module(name)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the package {name.partition('.')[0]}, which cannot be imported "
            f"({error}). Install the extra for maps: run pip install '.[maps]' in the source folder"
        ) from None
