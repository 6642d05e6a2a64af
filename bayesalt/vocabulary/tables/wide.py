"""Degradation readings with a column for each time, or for each unit."""

import re
from collections import Counter

import numpy as np

from bayesalt.vocabulary import headers
from bayesalt.vocabulary.cells import Mistakes, is_number, label
from bayesalt.vocabulary.data import DegradationData
from bayesalt.vocabulary.spec import Array
from bayesalt.vocabulary.tables import codes
from bayesalt.vocabulary.tables.degradation import Readings, assemble, unit_names
from bayesalt.vocabulary.tables.layout import drop_notes
from bayesalt.vocabulary.tables.roles import Roles, moment, role_of
from bayesalt.vocabulary.tables.table import Clock, Table

_NO_UNIT = re.compile(
    r"temp|temperature|celsius|kelvin|voltage|volts|(relative)?humidity|rh|stress|group|batch"
    r"|mean|average|avg|median|min(imum)?|max(imum)?|sd|std|stdev|stddev|total|sum|range"
    r"|threshold|limit|spec|[ul]sl|no|nr|index|row|inspection|date|notes?|comments?|"
)


def _stacked(table: Table, places: list[int]) -> Array:
    columns = [table.cells[place] for place in places]
    plain = all(column.dtype.kind in "iuf" for column in columns)
    return np.concatenate(columns, dtype=float if plain else object)


def time_columns(roles: Roles) -> list[int]:
    """The columns whose headers are times."""
    places = roles["value"] if roles.options.value else roles.spare()
    return [place for place in places if moment(roles.table.headers[place])]


def column_per_time(roles: Roles, clock: Clock) -> DegradationData:
    """A row for each unit, with its stresses and then its readings."""
    table, places = roles.table, time_columns(roles)
    titles = np.array([table.headers[place] for place in places], dtype=object)
    moments = [found for title in titles if (found := moment(title))]
    written = [text for text, _ in moments]
    numbered = written[1:] == [str(n) for n in range(2, len(written) + 1)] or written == [
        str(n) for n in range(len(written))
    ]
    if not places or (numbered and not titles[-1][0].isdigit() and not moments[-1][1]):
        raise table.refusal(
            f"the headers {table.listed()} do not give the times of the readings. Head each "
            "column of readings with its time, such as 500 or 500 h."
        )
    roles.used.update(places)
    drop_notes(table, [*places, *roles["unit"]])
    table.learn_notation([*places, *roles["other"]])
    for title, (_, stated) in zip(titles, moments, strict=True):
        clock.agree(stated, title)
    read = table.numbers(np.array(written, dtype=object), titles[-1])
    if (unread := np.isnan(read.values)).any():
        raise table.refusal(
            f"the time in the header {table.listed([places[unread.argmax()]])} is unclear. "
            'Set `decimal = "."` or `decimal = ","` in [data], or write it as a plain number.'
        )
    mistakes = Mistakes(table.source, table.rows)
    unit, names = unit_names(roles, mistakes)
    unused = [place for place in roles.spare() if re.search(r"\d", table.headers[place])]
    unused = sorted({*unused, *roles.fitting("status")} | set(roles.varied()))
    unused = [p for p in unused if not _NO_UNIT.fullmatch(headers.parse(table.headers[p]).stem)]
    if unused and not roles.options.value:
        table.warn(
            f"not read as readings: {table.listed(unused)}. A column of readings is headed by its "
            "time, and a unit found dead has the word failed in place of that reading."
        )
    each = np.tile(np.arange(len(unit)), len(places))
    readings = Readings(
        unit=unit[each],
        names=names,
        time=np.repeat(read.values, len(unit)),
        cells=_stacked(table, places),
        header=np.repeat(titles, len(unit)),
        rows=table.rows[each],
        columns={name: cells[each] for name, cells in roles.rest().others().items()},
    )
    mistakes.rows = readings.rows
    return assemble(readings, roles, clock, mistakes)


def _top_rows(table: Table, time_at: int) -> list[list[object]]:
    """Take off the rows under the header that have a name, such as a stress's, for a time."""
    count = 0
    for cell in table.cells[time_at][:-1]:
        if is_number(cell) or not label(cell).strip()[:1].isalpha() or moment(label(cell)):
            break
        count += 1
    top = [[column[row] for column in table.cells] for row in range(count)]
    table.keep(np.arange(len(table.rows)) >= count)
    return top


def _unit_columns(roles: Roles, stresses_known: bool) -> list[int]:
    table = roles.table
    if roles.options.value:
        return roles["value"]
    places, doubtful = [], []
    for place in roles.spare():
        header, sample = table.headers[place], table.sample(place)
        if not any(is_number(cell) or codes.code(cell) in codes.WORDS for cell in sample[:20]):
            continue
        # Unless the stresses are known, a column that never changes is likely to be one.
        steady = not stresses_known and len(sample) == 1 < len(table.rows)
        if _NO_UNIT.fullmatch(headers.parse(header).stem) or role_of(header) in ("time", "status"):
            doubtful += [place] * (len(sample) > 1)
        elif steady and not re.search(r"\d", header):
            doubtful.append(place)
        else:
            places.append(place)
    if doubtful:
        table.warn(
            f"not read as units: {table.listed(doubtful)}. To choose the units, list their "
            'columns in [data]: `value = ["...", "..."]`.'
        )
    if not places:
        raise table.refusal(f"there are no columns of readings among {table.listed()}.")
    return places


def column_per_unit(roles: Roles, clock: Clock) -> DegradationData:
    """A row for each time. Stresses are in columns that all units share, or in rows at the top."""
    table, time_at = roles.table, roles.require("time")
    top = _top_rows(table, time_at)
    places = _unit_columns(roles, stresses_known=bool(top or roles.request.stresses))
    roles.used.update(places)
    drop_notes(table, sorted(roles.used))
    table.learn_notation([*roles.used, *roles["other"]])
    names = np.array([table.headers[place] for place in places], dtype=object)
    if len(set(names)) < len(names):
        twice = Counter(names).most_common(1)[0][0]
        raise table.refusal(f"two columns are headed {twice!r}. Give each unit a name of its own.")
    mistakes = Mistakes(table.source, table.rows)
    time = clock.required(time_at, mistakes)
    each = np.tile(np.arange(len(time)), len(places))
    unit = np.repeat(np.arange(len(places)), len(time))
    columns = {name: cells[each] for name, cells in roles.rest().others().items()}

    titles = [headers.clean(label(row[time_at])) for row in top]
    values = [np.array([row[place] for place in places], dtype=object) for row in top]
    by_unit = Table(table.source, titles, values, table.rows, table.notation, table.warnings)
    for name, cells in by_unit.others().items():
        columns[name] = cells[unit]
    readings = Readings(
        unit, names, time[each], _stacked(table, places), names[unit], table.rows[each], columns
    )
    mistakes.rows = readings.rows
    return assemble(readings, roles, clock, mistakes)
