"""Tables of cells, as people type them, turned into data."""

from typing import Any

import numpy as np

from bayesalt.vocabulary.data import Data, DegradationData, LifeData
from bayesalt.vocabulary.errors import BayesaltError


def as_data(data: Any) -> Data:
    """Data as they are, or from a DataFrame."""
    if isinstance(data, Data):
        return data
    if not hasattr(data, "columns"):
        raise BayesaltError("Give a DataFrame, or the result of read_data(path).")
    cells = {str(name): data[name].to_numpy() for name in data.columns}
    rows = np.arange(len(data)) + 2
    if "value" in cells:
        names, unit = np.unique(cells.pop("unit"), return_inverse=True)
        time, value = cells.pop("time").astype(float), cells.pop("value").astype(float)
        dead = cells.pop("status", np.full(len(data), "")).astype(str) == "failed"
        order = np.lexsort((time, unit))
        keep = order[(dead | ~np.isnan(value))[order]]
        return DegradationData(
            unit=unit[keep],
            unit_names=names.astype(str),
            time=time[keep],
            value=value[keep],
            columns={name: column[keep] for name, column in cells.items()},
            rows=rows[keep],
        )
    if "lower" in cells:
        lower = np.nan_to_num(cells.pop("lower").astype(float))
        upper = np.nan_to_num(cells.pop("upper").astype(float), nan=np.inf, posinf=np.inf)
    else:
        lower = cells.pop("time").astype(float)
        status = cells.pop("status", np.full(len(data), "failed"))
        upper = np.where(status == "failed", lower, np.inf)
    count = cells.pop("count", np.ones(len(data))).astype(float)
    keep = count > 0
    return LifeData(
        lower=lower[keep],
        upper=upper[keep],
        count=count[keep],
        entry=cells.pop("entry").astype(float)[keep] if "entry" in cells else None,
        columns={name: column[keep] for name, column in cells.items()},
        rows=rows[keep],
    )
