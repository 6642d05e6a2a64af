"""A path model under a test."""

import math
from typing import Any

import numpy as np

from bayesalt.models.experiment import Experiment
from bayesalt.models.path.likelihood import PathLikelihood, bound_to
from bayesalt.models.path.model import PathModel
from bayesalt.models.path.observed import Observed
from bayesalt.models.path.timetable import Timetable, planned
from bayesalt.numerics.arrays import Array
from bayesalt.spec.data import Data, DegradationData
from bayesalt.spec.designs import Test
from bayesalt.support.errors import BayesaltError

_SIMULATED_PIECES = 12_000


def mean_readings(timetable: Timetable, theta: Array, effects: Array) -> Array:
    """Each reading's turned value without its error, given its unit's `effects` (units, 3)."""
    curve, (drift, plateau, start) = timetable.model.curve, effects[timetable.unit].T
    wear = curve.wear(theta, timetable.clocks(theta) + drift, plateau)[0]
    return curve.start(theta) + start + wear


class PathExperiment(Experiment):
    """A test as it is planned, or the one behind some data: the same units at the same times."""

    model: PathModel
    likelihood = staticmethod(bound_to)

    def __init__(self, model: PathModel, test: Test | None, timetable: Timetable | None = None):
        self.model, self._labels = model, None
        if timetable is None:
            assert test is not None
            super().__init__(model, test)
            timetable, self._labels = planned(model, test)
        self.timetable = timetable
        # The turned values below and above which each reading is censored.
        self._limits = np.array([[-np.inf], [np.inf]]).repeat(len(timetable.time), axis=1)

    @classmethod
    def behind(cls, likelihood: Any) -> tuple[Experiment, list[str]]:
        seen, assumed = likelihood.seen, []
        experiment = cls(likelihood.model, None, likelihood.timetable)
        for limits, side in zip(experiment._limits, (-1, 1), strict=True):
            censored = seen.bound == side
            limits[censored] = seen.value[censored]
            if not censored.any():
                continue
            if (side * seen.value[~censored] <= (side * limits[censored]).min()).all():
                limits[~censored] = side * (side * limits[censored]).max()
            else:
                assumed = [
                    "The censored readings share no one limit, so in a rerun only those specimens "
                    "can be censored, each at its own value."
                ]
        return experiment, assumed

    @property
    def groups(self) -> int:
        return len(self.timetable.courses)

    def observe(self, theta: Array, rng: np.random.Generator) -> Observed:
        """One run, as turned values."""
        table, model = self.timetable, self.model
        effects = rng.standard_normal((len(table.level), 3)) @ model.effects.root(theta).T
        if (batch := model.parameters.effect) is not None:
            effects[:, 2] = (batch.spread(theta) * rng.standard_normal(len(table.batches)))[
                table.batch
            ]
        errors = model.curve.error(theta) * rng.standard_normal(len(table.time))
        true = mean_readings(table, theta, effects) + errors
        value = np.clip(true, *self._limits)
        return Observed(table, value, np.sign(true - value).astype(np.int64))

    def rerun(self, theta: Array, rng: np.random.Generator) -> PathLikelihood:
        return bound_to(self.model, Data(), None, self.observe(theta, rng))

    def simulate(self, theta: Array, rng: np.random.Generator) -> DegradationData:
        table, model, seen = self.timetable, self.model, self.observe(theta, rng)
        level, units = table.level[table.unit], len(table.level)
        columns = model.covariates.columns(table.courses.conditions[level])
        if table.baseline >= 0:  # At the stress of the first level, as a table would have them.
            first = model.covariates.columns(table.courses.conditions[0 * level])
            columns = {n: np.where(table.time > 0, own, first[n]) for n, own in columns.items()}
        if table.batches:
            columns[str(model.batch)] = np.array(table.batches)[table.batch[table.unit]]
        if table.courses.changes and len(table.courses) > 1 and self._labels is not None:
            columns["group"] = self._labels[table.unit]
        value = model.unlinked(model.sign * seen.value)
        if not np.isfinite(value).all():
            raise BayesaltError("Under these values the readings grow past any number.")
        return DegradationData(
            unit=table.unit,
            unit_names=np.arange(1, units + 1).astype(f"U{len(str(units))}"),
            time=table.time,
            value=value,
            censored=(model.sign * seen.bound).astype(np.int64) if seen.bound.any() else None,
            columns=columns,
            source="the simulated data",
        )

    @property
    def simulated_tests(self) -> int:
        # Each unit, or batch, is an independent run of its own.
        pieces = len(self.timetable.batches or self.timetable.level)
        return min(super().simulated_tests, math.ceil(_SIMULATED_PIECES / pieces))

    def information(self, thetas: Array) -> Array:
        model, table = self.model, self.timetable
        if model.varying or table.batches or np.isfinite(self._limits).any():
            return super().information(thetas)
        # Normal readings inform on their mean path as if each lay on it, and 2 on log sigma.
        found, error = [], model.curve.place("error")
        for theta in thetas:
            mean = mean_readings(table, theta, np.zeros((len(table.level), 3)))
            exact = Observed(table, mean, np.zeros(len(mean), dtype=np.int64))
            found.append(-bound_to(model, Data(), None, exact).derivatives(theta)[2])
            found[-1][error, error] = 2 * len(mean)
        return np.array(found)
