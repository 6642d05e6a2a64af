"""A DataFrame as a table of cells."""

from typing import Any

import numpy as np

from bayesalt.vocabulary import limits
from bayesalt.vocabulary.cells import Notation
from bayesalt.vocabulary.spec import Array
from bayesalt.vocabulary.tables.layout import HEADER_ROWS, find_header, no_header, titles
from bayesalt.vocabulary.tables.table import Request, Table

_SOURCE = "the DataFrame"


def is_frame(value: object) -> bool:
    """Whether this is a pandas DataFrame, told without importing pandas."""
    return any(
        kind.__name__ == "DataFrame" and kind.__module__.startswith("pandas")
        for kind in type(value).__mro__
    )


def _cells(column: Any) -> Array:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iufb":
        return np.asarray(column.to_numpy())
    if column.dtype.kind in "iuf" and not column.hasnans:
        return np.asarray(column.to_numpy(dtype=column.dtype.type))
    cells = np.array(column.astype(object) if column.dtype.kind in "mM" else column, dtype=object)
    cells[np.asarray(column.array.isna())] = None
    return cells


def frame_table(frame: Any, request: Request) -> Table:
    """A frame's cells, with any named index. Rows are numbered as if it were saved as CSV."""
    limits.table(len(frame), frame.shape[1], _SOURCE)
    columns = list(frame.items())
    for level, name in enumerate(frame.index.names):
        if name is not None and name not in frame.columns:
            columns.insert(0, (name, frame.index.get_level_values(level)))
    # pivot() stacks the name of the values above the units or the times.
    names = titles(
        [(n[-1] if n[-1] != "" else n[0]) if type(n) is tuple else n for n, _ in columns]
    )
    cells = [_cells(column) for _, column in columns]
    start = 0
    if not find_header([names], request)[1] or "" in names:
        top = [names, *zip(*(column[:HEADER_ROWS].tolist() for column in cells), strict=True)]
        start, score = find_header(top, request)
        if not score:
            raise no_header(_SOURCE, top, request)
        names, cells = titles(top[start]), [column[start:] for column in cells]
    rows = np.arange(start, len(frame)) + 2
    return Table(_SOURCE, names, cells, rows, Notation(request.options.decimal), comments=False)
