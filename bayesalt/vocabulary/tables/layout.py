"""Finding the table among titles, comments and empty rows."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesalt.vocabulary import headers
from bayesalt.vocabulary.cells import is_number, label
from bayesalt.vocabulary.errors import BayesaltError
from bayesalt.vocabulary.tables.roles import candidates, moment
from bayesalt.vocabulary.tables.table import Request, Table, blank, blank_rows, some_rows
from bayesalt.vocabulary.text import shown

HEADER_ROWS = 200
Row = Sequence[Any]
# #N/A, #DIV/0! and #### are a spreadsheet's errors, not comments.
_COMMENT = re.compile(r"\s*(?:#(?!N/?[AV]\b|[A-Z/0]+[!?]|#+\s*$)|//|```|:?-{3,}:?\s*$)")
_STAMP = re.compile(r"\d+[:/-]\d")
_TOTAL = re.compile(r"(?i)\s*(?:(?:grand )?totals?|summe?|mean|average|avg|sd|std ?dev)[:\s]*")


def titles(row: Row) -> list[str]:
    """A row of cells as headers."""
    names = [headers.clean(label(cell)) for cell in row]
    return ["" if name.startswith("Unnamed: ") else name for name in names]


def is_comment(row: Row) -> bool:
    """Whether a row starts as a comment does."""
    return bool(len(row) and isinstance(row[0], str) and _COMMENT.match(row[0]))


def _anchors(names: list[str], request: Request) -> tuple[int, list[int]]:
    """How much a row looks like a header, and the columns under which numbers must follow."""
    found = candidates(names, request)
    times = [place for role in ("time", "lower", "upper") for place in found.get(role, [])]
    if not times and "unit" in found:
        times = [place for place, name in enumerate(names) if moment(name)]
        times = times if len(times) > 1 else []
    return (len(found) if times else 0), times


def _is_units(names: list[str], times: list[int]) -> bool:
    """Whether a row gives the units of the headers above it."""
    if "-" in names and all(len(name) < 10 for name in names):
        names = ["[]" if name == "-" else name for name in names]
    units = [name[:1] in "([" or headers.known_unit(name) for name in names if len(name) > 1]
    under = [names[place] for place in times if place < len(names) and names[place]]
    timed = [name[0] in "([" or headers.is_time(headers.known_unit(name)) for name in under]
    return not any(map(is_number, names)) and (all(timed) if timed else any(units))


def find_header(rows: Sequence[Row], request: Request) -> tuple[int, int]:
    """The place of the likeliest header above the first data, and its score: 0 if there is none."""
    best, most, times = 0, 0, list[int]()
    for place, row in enumerate(rows[:HEADER_ROWS]):
        names = titles(row)
        score, anchors = _anchors(names, request)
        # A row of data ends the search, but a header of times holds numbers too.
        spread = most <= 2 and len(anchors) > 1 and all(moment(names[at]) for at in anchors)
        if not spread and any(is_number(row[column]) for column in times if column < len(row)):
            break
        if not score:
            continue
        # 'hours' under a header is its unit; under 'Time, 9:30' it is the header itself.
        under = most and place == best + 1 and not any(map(_STAMP.match, titles(rows[best])))
        if under and 2 * score <= most and _is_units(names, times):
            continue
        # A header behind a # counts, but for less than any other.
        score = 1 if is_comment(row) and most else 2 * score - is_comment(row)
        if score >= most:
            best, most, times = place, score, anchors
    return best, most


def no_header(source: str, rows: Sequence[Row], request: Request) -> BayesaltError:
    """Refuse a table in which no row names a time."""
    filled = [[name for name in titles(row) if name] for row in rows[:HEADER_ROWS]]
    if not any(filled):
        return BayesaltError(f"{source} is empty.")
    widest = ", ".join(map(shown, max(filled, key=len)[:12]))
    options = request.options
    named = [*options.named("time"), *options.named("lower"), *options.named("upper")]
    wanted = " or ".join(map(shown, named)) or "of times, such as time, hours or lower and upper"
    return BayesaltError(
        f"{source} has no header with a column {wanted}. The likeliest row holds {widest}. "
        'Add a header row, or name the column in [data]: `time = "..."`.'
    )


def _drop_asides(table: Table) -> None:
    """Leave out comments, and the header where it is repeated."""
    first = table.cells[0]
    if first.dtype != object:
        return
    again = table.headers[0]
    places = [
        place
        for place, cell in enumerate(first.tolist())
        if isinstance(cell, str)
        and not cell[:1].isdigit()
        and (cell.strip().lstrip("\ufeff") == again or _COMMENT.match(cell))
    ]
    keep, doubtful = np.ones(len(first), dtype=bool), []
    for place in places:
        row = [column[place] for column in table.cells]
        if not is_comment(row):
            keep[place] = titles(row) != table.headers
        elif any(map(is_number, row[1:])) or is_number(row[0].lstrip("#/ ")):
            doubtful.append(place)
        else:
            keep[place] = False
    # Where most rows start with #, it is part of a name, as in unit #1.
    if table.comments and doubtful and 2 * len(doubtful) <= keep.sum():
        keep[doubtful] = False
        table.warn(f"left out as comments: {some_rows(table.rows[doubtful])}.")
    table.keep(keep)


def _drop_totals(table: Table) -> None:
    """Leave out a sum or a mean under the table."""
    labels = [column for column in table.cells[:2] if column.dtype == object]
    end = len(table.rows)
    while end > 1 and any(_TOTAL.fullmatch(label(column[end - 1])) for column in labels):
        end -= 1
    totals = np.arange(len(table.rows)) >= end
    # A word that comes again is a name: a group may be called average.
    if totals.any() and not any(
        _TOTAL.fullmatch(label(column[-1])) and (column == column[-1]).sum() > 1
        for column in labels
    ):
        table.warn(f"left out as totals: {some_rows(table.rows[totals])}.")
        table.keep(~totals)


def tidy(table: Table, request: Request) -> Table:
    """The table without empty rows and columns or comments, and with its units in its headers."""
    table.keep(~blank_rows(table.cells))
    places = [
        place
        for place, name in enumerate(table.headers)
        if name or not blank(table.cells[place]).all()
    ]
    table.headers = [table.headers[place] for place in places]
    table.cells = [table.cells[place] for place in places]
    _drop_asides(table)
    _drop_totals(table)
    if len(table.rows) and not any(is_number(column[0]) for column in table.cells):
        units = titles([column[0] for column in table.cells])
        coded = any(
            units[at].strip("-") for at in candidates(table.headers, request).get("status", [])
        )
        if not coded and _is_units(units, _anchors(table.headers, request)[1]):
            table.headers = [
                f"{name} ({unit.strip('()[]')})" if unit.strip("()[]-") else name
                for name, unit in zip(table.headers, units, strict=True)
            ]
            table.keep(np.arange(len(table.rows)) > 0)
    if not len(table.rows):
        raise table.refusal("there are no rows of data under the header.")
    return table


def drop_notes(table: Table, places: list[int]) -> None:
    """Leave out rows that hold only words, and none of them in the columns at `places`."""
    empty = blank_rows([table.cells[place] for place in places])
    for row in np.flatnonzero(empty)[:HEADER_ROWS]:
        empty[row] = not any(is_number(column[row]) for column in table.cells)
    if 0 < empty.sum() < min(HEADER_ROWS, len(empty)):
        table.warn(f"left out for holding no observation: {some_rows(table.rows[empty])}.")
        table.keep(~empty)
