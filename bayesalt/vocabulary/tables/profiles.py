"""A table read as a log of stresses."""

from collections.abc import Mapping

import numpy as np

from bayesalt.vocabulary import headers, limits
from bayesalt.vocabulary.cells import Mistakes
from bayesalt.vocabulary.data import Data
from bayesalt.vocabulary.designs import Profile
from bayesalt.vocabulary.relations import Exponential, Relation
from bayesalt.vocabulary.tables.layout import drop_notes, tidy
from bayesalt.vocabulary.tables.roles import Roles
from bayesalt.vocabulary.tables.table import Clock, Request, Table
from bayesalt.vocabulary.text import shown


def table_profile(table: Table, request: Request, stresses: Mapping[str, Relation]) -> Profile:
    """The logged stresses among those given, or else every column of numbers."""
    roles = Roles(tidy(table, request), request)
    limits.within(len(table.rows), limits.STEPS, f"points in the profile {table.source}")
    time_at = roles.require("time")
    header = table.headers[time_at]
    if headers.parse(header).key == "duration" and not request.options.time:
        raise table.refusal(
            f"{shown(header)} may be the length of each step, but a profile needs the time since "
            f'the start. If that is what it holds, say so: `time = "{header}"`.'
        )
    drop_notes(table, [time_at])
    table.learn_notation([time_at, *roles["other"]])
    mistakes = Mistakes(table.source, table.rows)
    time = Clock(table, request).required(time_at, mistakes)
    back = np.append(False, time[1:] < time[:-1])
    mistakes.add(back, header, table.cells[time_at], "is earlier than the time in the row above")
    mistakes.refuse()

    rest = roles.rest()
    log = Data(columns=rest.others(), source=table.source, rows=table.rows, notation=table.notation)
    values = {name: log.stress(name, kind) for name, kind in stresses.items() if log.has(name)}
    for place, key in enumerate(() if stresses else log.columns):
        if rest.headers[place] and rest.numeric(place):
            parts = headers.parse(key)
            name = parts.name if parts.note else key
            if name in values or "(#" in key:
                raise table.refusal(f"two columns are both {shown(name)}. Rename one.")
            values[name] = log.stress(key, Exponential(use=0, unit=parts.unit or ""))
            if parts.unit:
                table.warn(f"the unit of {shown(key)} was not checked: pass `stresses=` for that.")
    if not values:
        wanted = " or ".join(map(shown, stresses)) or "a stress"
        raise table.refusal(f"there is no column for {wanted} among {table.listed()}.")
    return Profile(time=time.tolist(), stress={key: item.tolist() for key, item in values.items()})
