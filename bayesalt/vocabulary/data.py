"""Life and degradation data, after they have been read and checked."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from bayesalt.vocabulary.errors import BayesaltError
from bayesalt.vocabulary.relations import Relation
from bayesalt.vocabulary.spec import Array

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, kw_only=True)
class Data:
    """What both kinds of data share: the other columns, and where each row came from.

    `columns` holds every column that is not an observation: stresses, groups, batches, modes.
    `rows` numbers each row as a spreadsheet does. `warnings` are doubts raised by the reading.
    """

    columns: Mapping[str, Array] = field(default_factory=dict)
    source: str = "the data"
    rows: Array | None = None
    warnings: tuple[str, ...] = ()

    def where(self, index: int) -> str:
        """Name a row for a message."""
        return f"{self.source}, row {index + 2 if self.rows is None else self.rows[index]}"

    def has(self, name: str) -> bool:
        """Whether there is such a column."""
        return name in self.columns

    def stress(self, name: str, relation: Relation) -> Array:
        """A stress column as finite numbers in the relation's unit.

        Values lie inside the relation's domain, or at the zero from which a ramp may start.
        """
        if not self.has(name):
            raise BayesaltError(f"{self.source} has no column for the stress {name!r}.")
        return np.asarray(self.columns[name], dtype=float)

    def labels(self, name: str) -> Array:
        """A column as text: '1' and not '1.0' for a whole number, '' for an empty cell."""
        if not self.has(name):
            raise BayesaltError(f"{self.source} has no column {name!r}.")
        return np.asarray(self.columns[name]).astype(str)

    def to_frame(self) -> "pd.DataFrame":
        """The data in the plain layout, from which `as_data` reads the same data back."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False, kw_only=True)
class LifeData(Data):
    """`count` units failed between `lower` and `upper`, having been watched since `entry`.

    Equal bounds are an exact failure, an infinite `upper` a survivor, a zero `lower` a unit found
    failed at its first inspection. All are arrays of floats, and every count is above zero.
    """

    lower: Array
    upper: Array
    count: Array
    entry: Array | None = None

    def __len__(self) -> int:
        return len(self.lower)

    @property
    def failed(self) -> Array:
        """Whether each row is a failure."""
        return np.isfinite(self.upper)

    @property
    def time(self) -> Array:
        """The last time at which each row's units were looked at."""
        return np.where(self.failed, self.upper, self.lower)


@dataclass(frozen=True, eq=False, kw_only=True)
class DegradationData(Data):
    """Readings, sorted by unit and then by time.

    `unit` indexes `unit_names`. A row at time 0 gives the start value, else that is 0. A row whose
    `value` is NaN is the inspection at which the unit was found dead, and is that unit's last.
    Missed readings have no row.
    """

    unit: Array
    unit_names: Array
    time: Array
    value: Array

    def __len__(self) -> int:
        return len(self.time)

    @property
    def failed(self) -> Array:
        """Whether each row is the finding of a dead unit."""
        return np.isnan(self.value)
