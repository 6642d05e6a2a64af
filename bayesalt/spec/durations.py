"""Units of time as lengths, where a quantity is per hour or a time comes with a unit of its own."""

import datetime
from typing import Any

import numpy as np

from bayesalt.numerics.arrays import Array
from bayesalt.spec import headers
from bayesalt.support.errors import BayesaltError

# Times and stresses this close, relatively, are the same: files round them.
CLOSE = 1e-6
SECONDS = {
    "milliseconds": 1e-3,
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3600.0,
    "kilohours": 3.6e6,
    "days": 86_400.0,
    "weeks": 604_800.0,
    "months": 2_629_800.0,
    "years": 31_557_600.0,
}
# The numbers that stand for the years from about 1980 to 2100.
_CALENDARS = {
    "a spreadsheet's day numbers": (29_000, 73_000),
    "Unix seconds": (3e8, 4.1e9),
    "Unix milliseconds": (3e11, 4.1e12),
}


def calendar_of(time: float) -> str | None:
    """The way of numbering dates in which a time would be a date of our own years."""
    return next((name for name, (low, high) in _CALENDARS.items() if low <= time <= high), None)


def seconds_in(time_unit: str | None, need: str) -> float:
    """The length of a unit of time. `need` begins the refusal, by saying why it is wanted."""
    if (seconds := SECONDS.get(headers.unit_in(time_unit or "") or "")) is not None:
        return seconds
    if time_unit:
        raise BayesaltError(f"{need}, and the times here are in {time_unit!r}, which is no length.")
    raise BayesaltError(
        f"{need}, so the unit of time must be known. State `time_unit`, such as 'hours': in the "
        "study file, or in read_data or simulate."
    )


def as_times(values: Any, time_unit: str | None) -> Array:
    """Numbers as they are, and durations in the data's unit, in one flat array."""
    given = np.asarray(values).ravel()
    spans = datetime.timedelta | np.timedelta64
    try:
        if given.dtype.kind == "M":
            raise TypeError
        if given.dtype.kind not in "mO" or not any(isinstance(each, spans) for each in given):
            return given.astype(float)
        if given.dtype.kind == "O" and not all(isinstance(each, spans) for each in given):
            raise TypeError
        if given.dtype.kind == "m" and np.datetime_data(given.dtype)[0] == "generic":
            raise TypeError
        seconds = given.astype("timedelta64[us]") / np.timedelta64(1, "s")
    except (TypeError, ValueError):
        raise BayesaltError(
            f"A time is a number in the data's unit, or a duration, not {values!r}."
        ) from None
    return np.asarray(seconds / seconds_in(time_unit, "A duration was given for a time"))
