"""A table of cells under its headers, and what is asked of it."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from bayesalt.numerics.arrays import Array
from bayesalt.spec import headers
from bayesalt.spec.cells import (
    MISSING,
    Notation,
    Numbers,
    Repeated,
    crossed,
    distinct,
    evident_mark,
    is_number,
    label,
    numbers,
)
from bayesalt.support.errors import BayesaltError
from bayesalt.support.findings import (
    Finding,
    Severity,
)
from bayesalt.support.text import shown
from bayesalt.tables.options import DataOptions

# Serial numbers and codes that would not survive being made numbers: 007, +44, 12E3, 17 digits.
_CODE = re.compile(r"^\s*(?:0\d|\+|\d+[eE]\d|\d{16})", re.MULTILINE)
_ZEROS = re.compile(r"(?<=\d)[.,]0+$")

# The codes of the findings that reading raises. The manual's page on data files explains each.
Code = Literal[
    "cell_values",
    "column_role",
    "dates",
    "header_words",
    "labels",
    "left_out",
    "not_a_unit",
    "status_codes",
    "stress_log",
    "unread_sheet",
    "wild_reading",
]


@dataclass(frozen=True)
class Request:
    """The user's options, and what the study says of time and stresses."""

    options: DataOptions
    time_unit: str | None = None
    stresses: tuple[str, ...] = ()


@dataclass(eq=False)
class Table:
    """Columns of raw cells. `rows` numbers them as a spreadsheet does.

    `comments` tells whether a # can put a row of numbers out of use, as it can in a file. `merged`
    are the headers under which one merged cell served several rows. `explained` are the headers
    of unused columns that a finding has named already, or that are known to repeat other columns.
    """

    source: str
    headers: list[str]
    cells: list[Array]
    rows: Array
    notation: Notation = field(default_factory=Notation)
    findings: list[Finding] = field(default_factory=list)
    comments: bool = True
    merged: set[str] = field(default_factory=set)
    explained: set[str] = field(default_factory=set)

    def keep(self, rows: Array) -> None:
        """Leave out the rows that a mask does not pick."""
        if not rows.all():
            self.cells = [column[rows] for column in self.cells]
            self.rows = self.rows[rows]

    def _record(self, code: Code, severity: Severity, message: str) -> None:
        if (finding := Finding(code, severity, f"{self.source}: {message}")) not in self.findings:
            self.findings.append(finding)

    def note(self, code: Code, message: str) -> None:
        """Record what was done with the table, where that leaves the answer standing."""
        self._record(code, "note", message)

    def warn(self, code: Code, message: str) -> None:
        """Record a doubt that the user should weigh."""
        self._record(code, "caution", message)

    def warn_gravely(self, code: Code, message: str) -> None:
        """Record a doubt by which the life may well be wrong."""
        self._record(code, "decisive", message)

    def explain(self, places: Iterable[int]) -> None:
        """Spare these columns a finding of their own for being unused."""
        self.explained.update(self.headers[place] for place in places)

    def refusal(self, message: str) -> BayesaltError:
        """An error that names the source."""
        return BayesaltError(f"{self.source}: {message}")

    def listed(self, places: Iterable[int] | None = None) -> str:
        """Some headers, or all, for a message."""
        names = self.headers if places is None else [self.headers[place] for place in places]
        return ", ".join(map(shown, names[:20])) + (", ..." if len(names) > 20 else "")

    def sample(self, place: int) -> list[Any]:
        """The different filled cells near the top of a column."""
        kinds = distinct(self.cells[place][:1000])[0]
        return [cell for cell in kinds if label(cell).strip().casefold() not in MISSING]

    def numeric(self, place: int) -> bool:
        """Whether a column is one of numbers, perhaps with mistakes."""
        if self.cells[place].dtype.kind in "iuf":
            return not np.isnan(self.cells[place][:1000]).all()
        sample = self.sample(place)[:20]
        return bool(sample) and 2 * sum(map(is_number, sample)) >= len(sample)

    def labels(self, place: int) -> tuple[list[str], Array]:
        """The different texts in a column, and the place of each row's among them."""
        kinds, places = distinct(self.cells[place])
        texts, merged = distinct(np.array([headers.clean(label(kind)) for kind in kinds], object))
        return texts, merged[places]

    def groups(self, places: Iterable[int]) -> Array:
        """A number for each row, from 0, that is the same where these columns are."""
        columns = [self.labels(place)[1] for place in places]
        return crossed(*columns) if columns else np.zeros(len(self.rows), dtype=np.int64)

    def learn_notation(self, places: Iterable[int]) -> None:
        """Let the columns in use tell each other the decimal mark."""
        marks = {evident_mark(self.cells[place]) for place in places} - {None}
        if len(marks) == 1:
            self.notation = Notation(self.notation.stated, marks.pop(), self.notation.separator)

    def numbers(self, cells: Array, header: str, unit: str | None = None) -> Numbers:
        """Cells as numbers, with a warning if the decimal mark had to be guessed."""
        read = numbers(cells, self.notation, unit or headers.parse(header).unit)
        if read.guess:
            self.warn(
                "cell_values",
                f"numbers in column {shown(header)} could hold decimals or thousands, and were "
                f'read with `decimal = "{read.guess}"`. Set `decimal` in [data] to be sure.',
            )
        return read

    def keys(self) -> list[str]:
        """A different name for each column, whether or not it has a header of its own."""
        names = [headers.squeeze(header) for header in self.headers]
        copies = Counter(names)
        keys = []
        for number, (header, name) in enumerate(zip(self.headers, names, strict=True), start=1):
            if not header:
                keys.append(f"unnamed {number}")
            else:
                keys.append(f"{header} (#{number})" if copies[name] > 1 else header)
        return keys

    def others(self) -> dict[str, Array]:
        """The columns for `Data.columns`: numbers where nothing is lost by it, else text."""
        columns = zip(self.keys(), self.cells, self.headers, strict=True)
        return {key: self._settled(cells, header) for key, cells, header in columns}

    def _settled(self, cells: Array, header: str) -> Array:
        if cells.dtype.kind in "iuf":
            return cells.copy()
        kinds, places = distinct(cells)
        if _are_plain_names(kinds):
            return np.array(cells)
        texts = [headers.clean(label(kind)) for kind in kinds]
        filled = [text for text in texts if text.casefold() not in MISSING]
        # Batch 1.10 is not batch 1.1.
        if headers.parse(header).key in ("group", "batch"):
            filled = filled if all(_ZEROS.sub("", text).isdigit() for text in filled) else []
        if filled and all(map(is_number, filled[:20])) and not _CODE.search("\n".join(filled)):
            read = self.numbers(np.array(kinds, dtype=object), header)
            values = read.values[~np.isnan(read.values)]
            different = len(set(values.tolist()))
            if not (read.unit or read.bad.any() or read.unsure.any()) and (
                different == len(filled) or different >= len({_ZEROS.sub("", t) for t in filled})
            ):
                return read.values[places]
        return np.array(texts, dtype=object)[places]


def _are_plain_names(kinds: list[Any]) -> bool:
    """Whether cells are texts that need no cleaning, and no column of numbers."""
    try:
        text = "".join(kinds)
    except TypeError:
        return False
    if not (text.isascii() and text.isprintable()) or " " in text or "'" in text:
        return False
    return any(kind.casefold() not in MISSING and not is_number(kind) for kind in kinds[:20])


def blank(cells: Array) -> Array:
    """Whether each cell holds nothing at all."""
    if cells.dtype.kind in "iubf":
        return np.asarray(np.isnan(cells))
    if isinstance(cells, Repeated) and cells.known and all(map(str.strip, cells.known[0])):
        return np.zeros(len(cells), dtype=bool)
    if len(cells) > 1000 and 2 * len(distinct(cells[:1000])[0]) < 1000:
        kinds, places = distinct(cells)
        return np.array([not label(kind).strip() for kind in kinds], dtype=bool)[places]
    items = cells.tolist()
    try:
        return ~np.fromiter(map(bool, map(str.strip, items)), bool, len(items))
    except TypeError:
        return np.array([not label(cell).strip() for cell in items], dtype=bool)


def blank_rows(columns: list[Array]) -> Array:
    """Whether each row is blank in all these columns."""
    empty = blank(columns[0])
    for column in columns[1:]:
        if not empty.any():
            break
        empty[empty] = blank(column[empty])
    return empty


def some_rows(rows: Array) -> str:
    """Row numbers for a message."""
    more = f" and {len(rows) - 5:,} more" if len(rows) > 5 else ""
    return f"row{'s' * (len(rows) > 1)} {', '.join(map(str, rows[:5]))}{more}"
