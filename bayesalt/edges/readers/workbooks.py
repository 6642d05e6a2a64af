"""Excel workbooks. Only the values saved in them are read; nothing is calculated or run."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, closing
from itertools import chain, islice, repeat
from pathlib import Path
from typing import Any

import numpy as np

from bayesalt.edges.readers.grids import batches, gather
from bayesalt.vocabulary import limits
from bayesalt.vocabulary.cells import Notation
from bayesalt.vocabulary.errors import BayesaltError
from bayesalt.vocabulary.tables.layout import HEADER_ROWS, find_header, no_header, titles
from bayesalt.vocabulary.tables.table import Request, Table
from bayesalt.vocabulary.text import plain, shown

_SHEET_ROWS = 1_048_576  # Excel's own limit.
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >]")


def _has_formulas(path: Path) -> bool:
    """Whether any sheet has a formula. Refuses a workbook that unpacks to too much."""
    with zipfile.ZipFile(path) as archive:
        # zipfile never yields more than the size that an entry declares.
        size = sum(entry.file_size for entry in archive.infolist())
        limits.within(size, limits.UNPACKED_BYTES, f"bytes in {plain(path.name)} once unpacked")
        for name in archive.namelist():
            if "worksheets/" in name:
                with archive.open(name) as part:
                    tail = b""
                    while block := part.read(1 << 20):
                        if _FORMULA.search(tail + block):
                            return True
                        tail = block[-20:]
    return False


def _value(cell: Any, formula: Any) -> Any:
    """A cell as the user sees it."""
    value = cell.value
    if value is None:
        unsaved = formula is not None and formula.data_type == "f" and cell.data_type != "str"
        return "(a formula with no saved value)" if unsaved else ""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    if "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or ""):
        # With an exponent, 1.234 cannot be taken for thousands.
        return f"{value * 100:.14e}%"
    return value


def _rows(sheet: Any, formulas: Any, source: str) -> Iterator[list[Any]]:
    # The size that a sheet declares may be wrong, and would cut the table short.
    for each in filter(None, (sheet, formulas)):
        each.reset_dimensions()
    twins = formulas.iter_rows() if formulas else repeat(None)
    cells = 0
    for number, (row, twin) in enumerate(zip(sheet.iter_rows(), twins, strict=False), start=1):
        cells += len(row)
        if number > _SHEET_ROWS or cells > limits.CELLS:
            limits.within(number, _SHEET_ROWS, f"rows in {source}")
            limits.within(cells, limits.CELLS, f"cells in {source}")
        yield list(map(_value, row, twin or repeat(None)))


def _choose(book: Any, request: Request, source: str) -> Any:
    """The sheet that is named, or else the only one with a table of times."""
    sheets, wanted = book.worksheets, request.options.sheet
    names = ", ".join(shown(sheet.title) for sheet in sheets[:20])
    if wanted is not None:
        for sheet in sheets:
            if sheet.title.strip().casefold() == str(wanted).strip().casefold():
                return sheet
        if isinstance(wanted, int) and 1 <= wanted <= len(sheets):
            return sheets[wanted - 1]
        raise BayesaltError(f"{source} has no sheet {shown(wanted)}. Its sheets, from 1: {names}.")
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    scores = [
        find_header(list(islice(_rows(sheet, None, source), HEADER_ROWS)), request)[1]
        for sheet in visible
    ]
    # A lone word such as Start or Time on a cover sheet is no rival to a table.
    least = 3 if max(scores) > 2 else 1
    found = [sheet for sheet, score in zip(visible, scores, strict=True) if score >= least]
    if len(found) > 1:
        raise BayesaltError(
            f"{source} has data on several sheets: {', '.join(shown(s.title) for s in found)}. "
            f'Name one in [data]: `sheet = "{plain(found[0].title)}"`.'
        )
    return (found or visible)[0]


def _table(path: Path, request: Request, stack: ExitStack) -> Table:
    formulas = _has_formulas(path)
    from openpyxl import load_workbook

    def load(values: bool) -> Any:
        file = stack.enter_context(path.open("rb"))
        book = load_workbook(file, read_only=True, data_only=values, keep_links=False)
        return stack.enter_context(closing(book))

    book, source = load(values=True), plain(path.name)
    sheet = _choose(book, request, source)
    if len(book.worksheets) > 1:
        source += f", sheet {shown(sheet.title)}"
    rows = _rows(sheet, load(values=False)[sheet.title] if formulas else None, source)
    top = list(islice(rows, HEADER_ROWS))
    place, score = find_header(top, request)
    if not score:
        raise no_header(source, top, request)
    width = max(n for row in top[place:] for n, cell in enumerate(row, start=1) if cell != "")
    even = ((row + [""] * width)[:width] for row in chain(top[place:], rows))
    names = titles(next(even))
    cells = gather(batches(even), width, source)
    numbers = np.arange(len(cells[0])) + place + 2
    return Table(source, names, cells, numbers, Notation(request.options.decimal))


def workbook_table(path: Path, request: Request) -> Table:
    """The table on one sheet of a workbook."""
    with ExitStack() as stack, warnings.catch_warnings():
        # openpyxl warns of styles and extensions that it would lose on saving.
        warnings.filterwarnings("ignore", module="openpyxl")
        try:
            return _table(path, request, stack)
        except (BayesaltError, PermissionError, MemoryError):
            raise
        except Exception as error:  # A damaged workbook fails in the zip, XML or any other layer.
            raise BayesaltError(
                f"{plain(path.name)} cannot be read as an xlsx workbook ({shown(error)}). "
                "Open it in a spreadsheet and save it as xlsx or CSV."
            ) from error
