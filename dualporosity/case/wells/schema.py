"""The keys of a case's [wells.NAME] tables."""

from typing import Annotated, Any

from pydantic import PlainValidator, create_model

from dualporosity.case.validation import KeyFault, validated
from dualporosity.case.value_schema import Names, Scalar, TableFile, Value, name_or_number
from dualporosity.physics.catalogue import KEYS


class FieldFile(TableFile):
    """The keys by which a table stands for a field of wells, with one for each row of a file."""

    file: str | None = None
    columns: dict[str, Annotated[Any, PlainValidator(name_or_number)]] = {}
    ignore: Names = None


def _fields() -> dict[str, Any]:
    """Give each key of a well its type. None is required, because a file's row may supply it."""
    pair = list[Scalar] | None
    return {
        name: (pair if key.shape == "vector" else Value if key.timed else Scalar, None)
        for name, key in KEYS["well"].items()
    }


WellTable = create_model("Well", __base__=FieldFile, **_fields())


def well_table(data: Any) -> FieldFile:
    """Validate one [wells.NAME] table."""
    table = validated(WellTable, data)
    for key in FieldFile.model_fields:
        if key in data and table.file is None:
            raise KeyFault([key], "this key is for a file of wells")
    return table
