"""What every fit answers, in one way: life, reliability, hazard and acceleration at any stress."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from bayesalt.inference import display
from bayesalt.inference.methods import Method
from bayesalt.models import base
from bayesalt.models.base import Model, Stress
from bayesalt.models.lifetimes import Competing, Lifetime
from bayesalt.models.likelihood import Likelihood
from bayesalt.models.quantities import Quantity
from bayesalt.vocabulary.beliefs import LOG
from bayesalt.vocabulary.data import Data
from bayesalt.vocabulary.designs import Group, Test
from bayesalt.vocabulary.errors import BayesaltError, unknown, warn
from bayesalt.vocabulary.spec import Array
from bayesalt.vocabulary.tables import as_data

if TYPE_CHECKING:
    import pandas as pd

Row = dict[str, Any]


def bind(model: Model, data: Any, test: Any) -> Likelihood:
    """Check what a verb was given, and bind the model to the data."""
    if not isinstance(model, Model):
        raise BayesaltError(
            "The first argument must be a LifeModel or a DegradationModel, "
            f"not {type(model).__name__}."
        )
    if data is None:
        raise BayesaltError("There are no data to fit: name a `file` in `[data]`.")
    if test is not None and not isinstance(test, Test | dict):
        raise BayesaltError(f"`test` must be a Test, not {type(test).__name__}.")
    data = as_data(data, kind=model.kind, stresses=model.stresses)
    return model.bind(data, as_test(test, model, data) if isinstance(test, dict) else test)


def as_test(table: dict[str, Any], model: Model, data: Data | None) -> Test:
    """A test from its keys. Without `groups`, each stress level of the data is one."""
    if "groups" in table or data is None:
        return Test(**table)
    levels = model.bind(data).levels()
    groups = tuple(Group(units=level.units, stress=level.stress) for level in levels)
    return Test(groups=groups, **table)


def rows_of(method: Method, name: str, quantities: Iterable[Quantity], level: float) -> list[Row]:
    """A row for each quantity. Only the rows of a single failure mode have a `mode`."""
    return [
        {"quantity": quantity.name}
        | ({} if quantity.mode is None else {"mode": quantity.mode})
        | {"method": name, **method.interval(quantity, level)._asdict(), "level": level}
        for quantity in quantities
    ]


def frame_of(rows: Sequence[Row]) -> "pd.DataFrame":
    """Rows as a DataFrame."""
    import pandas as pd

    fullest = max(rows, key=len)
    return pd.DataFrame(rows, columns=list(fullest))


class Fit(ABC):
    """A fitted model.

    Each question returns a DataFrame with a row for each fraction or time asked, so that an array
    of them gives a pointwise band. `stress` is a mapping by name, or a number if there is one
    stress; it defaults to use. With batches the answer is for a new batch unless `batch` names a
    known one. With failure modes it is for the product unless `mode` names one.
    """

    likelihood: Likelihood
    warnings: list[str]
    default_method: str

    @abstractmethod
    def _method(self, name: str) -> Method:
        """The method of this name."""

    @abstractmethod
    def _in_batch(self, name: str, index: int) -> Method:
        """That method, with a known batch's effect added to the first parameter."""

    @abstractmethod
    def _draws(self) -> Array:
        """Parameter vectors that stand for what is still unknown."""

    @abstractmethod
    def _facts(self) -> list[str]:
        """A line or two on the fit, to print under its table."""

    def _tables(self) -> list[display.Table]:
        """Tables to print after the estimates."""
        return []

    @property
    def model(self) -> Model:
        """The model, with every `high` filled in."""
        return self.likelihood.model

    @property
    def data(self) -> Data:
        """The data that were fitted."""
        return self.likelihood.data

    @property
    def test(self) -> Test | None:
        """The test, if one was stated."""
        return self.likelihood.test

    def _ask(
        self, quantities: Iterable[Quantity], level: float, method: str | None, batch: Any = None
    ) -> "pd.DataFrame":
        name, known = method or self.default_method, self.likelihood.batches
        if batch is not None and str(batch) not in known:
            raise (
                unknown("batch", batch, known)
                if known
                else BayesaltError("The model has no `batch`.")
            )
        chosen = (
            self._method(name) if batch is None else self._in_batch(name, known.index(str(batch)))
        )
        rows = rows_of(chosen, name, quantities, level)
        if not rows:
            raise BayesaltError("Nothing was asked for: give at least one value.")
        frame = frame_of(rows)
        frame.attrs["warnings"] = list(dict.fromkeys([*self.warnings, *chosen.warnings]))
        fresh = [message for message in chosen.warnings if message not in self.warnings]
        self.warnings += fresh
        warn(fresh)
        return frame

    def summary(
        self, quantities: Iterable[str] = (), *, level: float = 0.95, method: str | None = None
    ) -> "pd.DataFrame":
        """Life at use and every parameter, with any further `quantities`."""
        extra = [quantities] if isinstance(quantities, str) else quantities
        return self._ask(self.model.reported(extra, self.likelihood.duration), level, method)

    def estimate(
        self, *quantities: str, level: float = 0.95, method: str | None = None
    ) -> "pd.DataFrame":
        """Just the named quantities, such as "B1" or "activation_energy[temperature]"."""
        duration = self.likelihood.duration
        found = [q for name in quantities for q in self.model.stated_quantities(name, duration)]
        return self._ask(found, level, method)

    def _lifetime(self, stress: Stress, batch: Any, mode: Any) -> Lifetime:
        life = self.model.lifetime(stress, within_batch=batch is not None)
        if mode is None:
            return life
        parts = life.parts if isinstance(life, Competing) else {}
        if str(mode) not in parts:
            raise (
                unknown("failure mode", mode, parts)
                if parts
                else BayesaltError("The model has only one way to fail.")
            )
        return parts[str(mode)]

    def _curve(
        self,
        make: Callable[[Lifetime, float], Quantity],
        column: str,
        values: ArrayLike,
        stress: Stress,
        level: float,
        method: str | None,
        batch: Any,
        mode: Any,
    ) -> "pd.DataFrame":
        life, points = self._lifetime(stress, batch, mode), np.asarray(values, dtype=float).ravel()
        frame = self._ask([make(life, point) for point in points.tolist()], level, method, batch)
        frame.insert(1, column, points)
        return frame

    def life(
        self,
        fraction: ArrayLike = 0.1,
        stress: Stress = None,
        *,
        level: float = 0.95,
        method: str | None = None,
        batch: Any = None,
        mode: Any = None,
    ) -> "pd.DataFrame":
        """The time by which this fraction fails: 0.1 gives B10."""
        return self._curve(
            base.quantile_of, "fraction", fraction, stress, level, method, batch, mode
        )

    def reliability(
        self,
        time: ArrayLike,
        stress: Stress = None,
        *,
        level: float = 0.95,
        method: str | None = None,
        batch: Any = None,
        mode: Any = None,
    ) -> "pd.DataFrame":
        """The fraction that outlasts this time."""
        return self._curve(base.fraction_of, "time", time, stress, level, method, batch, mode)

    def hazard(
        self,
        time: ArrayLike,
        stress: Stress = None,
        *,
        level: float = 0.95,
        method: str | None = None,
        batch: Any = None,
        mode: Any = None,
    ) -> "pd.DataFrame":
        """The failure rate of the survivors at this time."""
        return self._curve(base.hazard_of, "time", time, stress, level, method, batch, mode)

    def mean_life(
        self,
        stress: Stress = None,
        *,
        level: float = 0.95,
        method: str | None = None,
        batch: Any = None,
        mode: Any = None,
    ) -> "pd.DataFrame":
        """The mean life, infinite where the distribution has none."""
        return self._ask([base.mean_of(self._lifetime(stress, batch, mode))], level, method, batch)

    def acceleration(
        self,
        stress: Stress,
        *,
        reference: Stress = None,
        fraction: float = 0.5,
        level: float = 0.95,
        method: str | None = None,
        mode: Any = None,
    ) -> "pd.DataFrame":
        """How many times longer life is at `reference`, by default use, than at `stress`.

        Life is the quantile at `fraction`, which matters only where stress changes its shape too.
        """
        slow, fast = (
            base.quantile_of(self._lifetime(at, None, mode), fraction) for at in (reference, stress)
        )
        ratio = Quantity("acceleration", lambda theta: slow.linked(theta) - fast.linked(theta), LOG)
        return self._ask([ratio], level, method)

    def shares(
        self, stress: Stress = None, *, level: float = 0.95, method: str | None = None
    ) -> "pd.DataFrame":
        """The share of all failures that each mode causes, if every unit ran until it failed."""
        life = self.model.lifetime(stress)
        if not isinstance(life, Competing):
            raise BayesaltError("Shares need `modes` or `shocks`: this model has one way to fail.")
        return self._ask([base.share_of(life, mode) for mode in life.parts], level, method)

    def to_draws(self) -> "pd.DataFrame":
        """Joint draws of the parameters, to plan or simulate the next test from.

        Slopes come in their physical form, which holds whatever that test's `high` is.
        """
        import pandas as pd

        model, thetas = self.model, self._draws()
        chosen = {i: model.parameter_quantity(i) for i in np.flatnonzero(model.free).tolist()}
        for quantity in model.own_quantities():
            if (
                quantity.equation is not None
                and "[" in quantity.name
                and "slope[" not in quantity.name
            ):
                index = int(np.flatnonzero(quantity.equation.weights)[0])
                if index in chosen:
                    chosen[index] = quantity
        return pd.DataFrame({quantity.label: quantity(thetas) for quantity in chosen.values()})

    def _view(self) -> display.View:
        quantities, method = self.model.reported(), self._method(self.default_method)
        rows = rows_of(method, self.default_method, quantities, 0.95)
        return display.View(
            self.model.title,
            [
                display.estimates_table(rows, self.model, quantities, self.data.time_unit or ""),
                *self._tables(),
            ],
            [*self._facts(), *method.notes],
            list(dict.fromkeys([*self.warnings, *method.warnings])),
        )

    def __repr__(self) -> str:
        return self._view().text()

    def _repr_html_(self) -> str:
        return self._view().html()
