"""A table read as life data."""

import re

import numpy as np

from bayesalt.vocabulary import headers
from bayesalt.vocabulary.cells import Mistakes, distinct
from bayesalt.vocabulary.data import LifeData
from bayesalt.vocabulary.spec import Array
from bayesalt.vocabulary.tables import codes
from bayesalt.vocabulary.tables.layout import drop_notes
from bayesalt.vocabulary.tables.roles import Roles
from bayesalt.vocabulary.tables.table import Clock
from bayesalt.vocabulary.text import shown

_MOST_UNITS = 10**15  # Floats hold every whole number up to here.
_PERHAPS_COUNT = re.compile(r"n|num|number|units|weights?|wt|w")
_TALLY = re.compile(
    r"(n|no|num|number)?(of)?(failures|fails|failed|survivors|suspensions|censored|removed)"
)


def _time_columns(roles: Roles) -> list[int]:
    """The column of times, or the two of bounds."""
    table, options = roles.table, roles.options
    if options.time:
        return [roles.require("time")]
    if options.lower or options.upper:
        return [roles.require("lower"), roles.require("upper")]
    if not roles["time"]:
        if not roles["lower"] and roles["status"]:
            return [roles.require("upper")]
        return [roles.require("lower"), roles.require("upper")]
    bounds = roles.fitting("lower") + roles.fitting("upper")
    if roles["lower"] and roles["upper"] and bounds:
        if not roles.fitting("time"):
            return [roles.require("lower"), roles.require("upper")]
        raise table.refusal(
            f"there are both times, {table.listed(roles['time'])}, and bounds, "
            f"{table.listed(bounds)}. Name `time`, or `lower` and `upper`, in [data]."
        )
    if bounds:
        table.warn(
            f"{table.listed(bounds)} was not used. If it bounds the failure times, name `lower` "
            "and `upper` in [data]; if it is the age at which watching began, name it as `entry`."
        )
    return [roles.require("time")]


def _check_counts(roles: Roles, counted: bool) -> None:
    """Look for numbers of units under a header that is not known."""
    table = roles.table
    for place in roles.spare():
        header = table.headers[place]
        key = headers.parse(header).key
        tally = _TALLY.fullmatch(key) and place not in roles.fitting("status")
        if not (tally or (_PERHAPS_COUNT.fullmatch(key) and not counted)):
            continue
        if not table.numeric(place) or roles.options.count is False:
            continue
        way_out = f'set `count = "{header}"` in [data]; if not, `count = false`.'
        if tally and counted:
            table.warn(f"{shown(header)} was not used. Each row is for failures or for survivors.")
        elif tally:
            raise table.refusal(
                f"{shown(header)} looks like a number of units. Give failures and survivors rows "
                f"of their own. If it counts the units in each row, {way_out}"
            )
        else:
            table.warn(f"each row was read as one unit. If {shown(header)} counts units, {way_out}")


def _check_no_status(roles: Roles) -> None:
    """Look for a status under a header that is not known."""
    table, options = roles.table, roles.options
    if options.status is None:
        for place in roles.spare():
            sample = [codes.code(cell) for cell in table.sample(place)[:20]]
            if codes.holds_codes(table, place) and (len(sample) > 1 or len(sample[0]) > 3):
                raise table.refusal(
                    f"there is no status column, but {table.listed([place])} looks like one. In "
                    f'[data], set `status = "{table.headers[place]}"`, or `status = false` if '
                    "every unit failed."
                )
        if options.failed or options.censored:
            roles.require("status")
        table.warn(
            "there is no status column, so every row was read as a failure. In [data], name it "
            'with `status = "..."`, or confirm with `status = false`.'
        )


def _status(roles: Roles, place: int, mistakes: Mistakes) -> Array:
    table, options = roles.table, roles.options
    status = codes.statuses(table, place, options)
    codes.note_unknown(table, place, status >= codes.BLANK, mistakes)
    for other in roles.fitting("status") if len(roles["status"]) > 1 else []:
        clear = headers.parse(table.headers[other]).key in codes.ONE_MEANS or all(
            codes.code(cell) in codes.WORDS for cell in distinct(table.cells[other])[0]
        )
        if other != place and clear:
            second = codes.statuses(table, other, options.replace(failed=(), censored=()))
            differ = (np.maximum(status, second) <= codes.FAILED) & (status != second)
            why = f"contradicts column {table.listed([place])}: name one as `status` in [data]"
            mistakes.add(differ, table.headers[other], table.cells[other], why)
    return status


def _from_times(
    clock: Clock, place: int, status: Array | None, mistakes: Mistakes
) -> tuple[Array, Array]:
    header, cells = clock.table.headers[place], clock.table.cells[place]
    time = clock.required(place, mistakes)
    why = "is no life: times must be above zero, and a unit dead on arrival is best left out"
    mistakes.add(time == 0, header, cells, why)
    if status is None:
        return time, time.copy()
    why = "is one time, but a failure in an interval needs the columns lower and upper"
    mistakes.add(status == codes.FAILED_BETWEEN, header, cells, why)
    lower = np.where(status == codes.FAILED_BEFORE, 0.0, time)
    return lower, np.where(status == codes.SURVIVED, np.inf, time)


def _from_bounds(
    clock: Clock, places: list[int], status: Array | None, mistakes: Mistakes
) -> tuple[Array, Array]:
    table = clock.table
    first, last = ((table.headers[place], table.cells[place]) for place in places)
    start, end = (clock.read(place, mistakes) for place in places)
    lower = np.where(start.empty | (start.values == -np.inf), 0.0, start.values)
    upper = np.where(end.empty, np.inf, end.values)
    mistakes.add(lower == np.inf, *first, "is not a finite time")
    reverse = (upper < lower) & (lower < np.inf) & ((upper >= 0) | (upper == -np.inf))
    mistakes.add(reverse, *last, f"is before the time in column {table.listed(places[:1])}")
    mistakes.add((upper == 0) & (lower == 0), *last, "is no life: times must be above zero")
    why = "leaves the row with no time above zero"
    mistakes.add((lower == 0) & (upper == np.inf), *first, why)
    if status is None:
        return lower, upper

    survived, closed = status == codes.SURVIVED, np.isfinite(upper)
    why = "gives no time, but the status says that the unit failed"
    mistakes.add(~survived & (status < codes.BLANK) & (upper == np.inf), *last, why)
    # ReliaSoft's sheets give a suspension's time as its State End Time.
    if headers.parse(last[0]).key != "stateendtime":
        why = (
            "closes an interval, but the status says that the unit survived. Leave it empty; or, "
            "if the rows run from entry to exit, name the columns as `entry` and `time` in [data]"
        )
        mistakes.add(survived & closed & (upper > lower), *last, why)
    return np.where(survived & closed, upper, lower), np.where(survived, np.inf, upper)


def _entry(clock: Clock, place: int, lower: Array, upper: Array, mistakes: Mistakes) -> Array:
    table = clock.table
    entry = np.nan_to_num(clock.read(place, mistakes).values, posinf=np.inf, neginf=np.inf)
    late = (entry >= upper) | ((entry > lower) & (lower > 0))
    why = "must be before the unit's time: it is the age at which watching began"
    mistakes.add(late & (entry > 0), table.headers[place], table.cells[place], why)
    if len(entry) > 2 and np.array_equal(entry, np.arange(1, len(entry) + 1)):
        table.warn(
            f"{table.listed([place])} was read as the age at which watching began. If it only "
            "numbers the rows, set `entry = false` in [data]."
        )
    return entry


def life_data(roles: Roles) -> LifeData:
    """Failures and survivors, from times with a status or from bounds."""
    table = roles.table
    times = _time_columns(roles)
    # Beside bounds a status is not needed, and State may be a place or Event a remark.
    needed = (
        len(times) == 1
        or roles.options.status
        or roles.options.failed
        or any(
            table.numeric(at) or any(codes.code(cell) in codes.WORDS for cell in table.sample(at))
            for at in roles["status"]
        )
    )
    status_at = roles.take("status") if needed or roles.fitting("status") else None
    if status_at is None and (ignored := [at for at in roles["status"] if table.sample(at)]):
        table.warn(f"{table.listed(ignored)} holds no known status, so only the bounds were read.")
    count_at = roles.take("count")
    entry_at = roles.take("entry") if roles.fitting("entry") else None
    drop_notes(table, sorted(roles.used))
    table.learn_notation([*roles.used, *roles["other"]])
    _check_counts(roles, counted=count_at is not None)
    if status_at is None and len(times) == 1:
        _check_no_status(roles)

    mistakes, count = Mistakes(table.source, table.rows), np.ones(len(table.rows))
    if count_at is not None:
        column = table.headers[count_at], table.cells[count_at]
        read = table.numbers(column[1], column[0])
        count = read.values
        mistakes.unreadable(read, *column)
        whole = (count >= 0) & (count <= _MOST_UNITS) & (count == np.floor(count)) & (not read.unit)
        why = "is not a whole number of units"
        mistakes.add(~whole & ~read.bad & ~read.unsure, *column, why)
        table.keep(count != 0)
        count, mistakes.rows = count[count != 0], table.rows
        if not len(count):
            raise table.refusal("every count is zero, so there are no units.")

    clock = Clock(table, roles.request)
    status = None if status_at is None else _status(roles, status_at, mistakes)
    if len(times) == 1:
        lower, upper = _from_times(clock, times[0], status, mistakes)
    else:
        lower, upper = _from_bounds(clock, times, status, mistakes)
    entry = None if entry_at is None else _entry(clock, entry_at, lower, upper, mistakes)
    mistakes.refuse()
    return LifeData(
        lower=lower if entry is None else np.maximum(lower, entry),
        upper=upper,
        count=count,
        entry=entry,
        columns=roles.rest().others(),
        source=table.source,
        rows=table.rows,
        warnings=tuple(table.warnings),
        time_unit=clock.name,
        notation=table.notation,
    )
