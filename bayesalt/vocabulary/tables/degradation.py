"""A table read as degradation readings."""

import re
from dataclasses import dataclass
from unicodedata import normalize

import numpy as np

from bayesalt.vocabulary import headers
from bayesalt.vocabulary.cells import Mistakes, distinct, label
from bayesalt.vocabulary.data import DegradationData
from bayesalt.vocabulary.spec import Array
from bayesalt.vocabulary.tables import codes
from bayesalt.vocabulary.tables.layout import drop_notes
from bayesalt.vocabulary.tables.roles import Roles
from bayesalt.vocabulary.tables.table import Clock, Table, some_rows

_WHOLE = re.compile(r"(?<=\d)\.0$")


@dataclass(frozen=True, eq=False)
class Readings:
    """One entry for each cell that may hold a reading, whatever the layout."""

    unit: Array
    names: Array
    time: Array
    cells: Array
    header: str | Array
    rows: Array
    columns: dict[str, Array]
    dead: Array | None = None


def unit_names(roles: Roles, mistakes: Mistakes) -> tuple[Array, Array]:
    """Each row's unit, as its place among the names in order of appearance."""
    table = roles.table
    several = len(roles.options.named("unit")) > 1
    joined = None
    for place in roles["unit"] if several else [roles.require("unit")]:
        kinds, places = distinct(table.cells[place].astype(object))
        texts = np.array([_WHOLE.sub("", headers.clean(label(kind))) for kind in kinds], object)
        why = "names no unit: every row needs one"
        mistakes.add((texts == "")[places], table.headers[place], table.cells[place], why)
        joined = texts[places] if joined is None else joined + "/" + texts[places]
    assert joined is not None
    names, unit = distinct(joined)
    if len({normalize("NFKC", name).casefold().rstrip(".") for name in names}) < len(names):
        table.warn("some units' names differ only in case or a final point, and were kept apart.")
    return unit, np.array(names, dtype=object)


def _value_column(roles: Roles) -> int:
    """The column of readings, which is often named after what was measured."""
    if not roles["value"] and len(varied := roles.varied()) == 1:
        roles.found["value"] = varied
        roles.table.warn(
            f"{roles.table.listed(varied)} was taken for the readings. "
            "Set `value` in [data] to be sure."
        )
    return roles.require("value")


def long_form(roles: Roles, clock: Clock) -> DegradationData:
    """A row for each reading."""
    table = roles.table
    if not roles["unit"]:
        roles.require("unit")
    time_at, value_at = roles.require("time"), _value_column(roles)
    status_at = roles.take("status")
    drop_notes(table, [*roles.used, *roles["unit"]])
    table.learn_notation([*roles.used, *roles["other"]])
    mistakes = Mistakes(table.source, table.rows)
    unit, names = unit_names(roles, mistakes)
    time, cells, dead = clock.required(time_at, mistakes), table.cells[value_at], None
    if status_at is not None:
        unread = table.numbers(cells, table.headers[value_at]).empty
        if unread.any() or codes.holds_codes(table, status_at):
            status = codes.statuses(table, status_at, roles.options)
            codes.note_unknown(table, status_at, unread & (status == codes.UNKNOWN), mistakes)
            dead = (status >= codes.FAILED) & (status < codes.BLANK)
    header, columns = table.headers[value_at], roles.rest().others()
    readings = Readings(unit, names, time, cells, header, table.rows, columns, dead)
    return assemble(readings, roles, clock, mistakes)


def _values(readings: Readings, roles: Roles, mistakes: Mistakes) -> tuple[Array, Array]:
    """Each cell's reading, and whether it tells of a dead unit."""
    table, cells, header = roles.table, readings.cells, readings.header
    read = table.numbers(cells, header if isinstance(header, str) else str(header[0]))
    dead = np.zeros(len(cells), dtype=bool)
    if read.bad.any():
        words = {word for word, meaning in codes.WORDS.items() if meaning == codes.FAILED}
        words |= {codes.code(word) for word in roles.options.failed}
        kinds, places = distinct(cells[read.bad])
        dead[read.bad] = np.array([codes.code(kind) in words for kind in kinds])[places]
    mistakes.unreadable(read._replace(bad=read.bad & ~dead), header, cells)
    mistakes.add(np.isinf(read.values), header, cells, "is not a finite reading")
    if read.unit == "%":
        table.warn("readings such as 5% were read as 5, so `threshold` must be in percent too.")
    if readings.dead is not None:
        dead |= readings.dead & read.empty
        if (measured := readings.dead & ~dead).any():
            table.warn(
                f"a failed status beside a value was read as an ordinary reading, in "
                f"{some_rows(readings.rows[measured])}. A unit found dead has no value."
            )
    return read.values, dead


def _warn_of_gaps(table: Table, readings: Readings, kept: Array, last: Array) -> None:
    """Tell of empty cells where a reading was due, and of units with no reading."""
    # In a wide table, a unit's last cells are empty just because others ran for longer.
    due = (readings.time < last[readings.unit]) | isinstance(readings.header, str)
    missed = ~kept & due
    if missed.any():
        rows = some_rows(np.unique(readings.rows[missed]))
        table.warn(f"empty readings were left out as missed, and not as dead units, in {rows}.")
    if (unread := np.isneginf(last)).any():
        table.warn(f"left out for having no readings: {', '.join(readings.names[unread][:10])}.")


def assemble(readings: Readings, roles: Roles, clock: Clock, mistakes: Mistakes) -> DegradationData:
    """Check readings against each other, and sort them by unit and time."""
    table, unit, time = roles.table, readings.unit, readings.time
    value, dead = _values(readings, roles, mistakes)
    where = readings.header, readings.cells
    death = np.full(len(readings.names), np.inf)
    np.fmin.at(death, unit[dead], time[dead])
    measured = ~np.isnan(value)
    why = "is a reading of a unit that had been found dead"
    mistakes.add(measured & (time >= death[unit]), *where, why)
    mistakes.add(dead & (time == 0), *where, "marks a unit dead at time 0: leave that unit out")

    kept = measured | (dead & (time == death[unit]))
    order = np.flatnonzero(kept)
    order = order[np.lexsort((time[order], unit[order]))]
    again = np.flatnonzero((np.diff(unit[order]) == 0) & (time[order][1:] == time[order][:-1]))
    repeated = np.zeros(len(unit), dtype=bool)
    repeated[order[again + 1]] = True
    why = (
        "is a repeated reading of the same unit at the same time. Keep one; or, if units share "
        'names, give the columns that tell them apart in [data]: `unit = ["...", "..."]`'
    )
    mistakes.add(repeated, *where, why)
    mistakes.refuse()
    if not measured.any():
        raise table.refusal("there are no readings.")

    last = np.full(len(readings.names), -np.inf)
    np.maximum.at(last, unit[order], time[order])
    _warn_of_gaps(table, readings, kept, last)
    present = np.isfinite(last)
    return DegradationData(
        unit=(np.cumsum(present) - 1)[unit[order]],
        unit_names=readings.names[present].astype(str),
        time=time[order],
        value=value[order],
        columns={name: cells[order] for name, cells in readings.columns.items()},
        source=table.source,
        rows=readings.rows[order],
        warnings=tuple(table.warnings),
        time_unit=clock.name,
        notation=table.notation,
    )
