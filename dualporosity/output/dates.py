"""Write times as dates, for a run that has an origin."""

from datetime import datetime

import numpy as np


def date_texts(origin: datetime, times: np.ndarray) -> list[str]:
    """Return times in seconds since `origin` as texts that spreadsheets read as dates.

    They are on the origin's own clock, and name no zone. They have a time of day only if one is not
    midnight, and milliseconds only if one is not a whole second.
    """
    start = np.datetime64(origin.replace(tzinfo=None), "ms")
    dates = start + np.rint(1000 * times).astype("timedelta64[ms]")
    unit = next(each for each in ("D", "s", "ms") if (dates.astype(f"M8[{each}]") == dates).all())
    return [date.replace("T", " ") for date in dates.astype(f"M8[{unit}]").astype(str).tolist()]
