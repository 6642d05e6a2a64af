"""Running a degradation test."""

import numpy as np

from bayesalt.models.process.increments import Increments
from bayesalt.models.process.information import shock_rate
from bayesalt.models.process.model import DegradationModel
from bayesalt.models.process.schedules import (
    conditions_of,
    log_clock,
    log_times,
    power_of,
    times_of,
)
from bayesalt.models.readings.units import distinct_rows
from bayesalt.numerics.arrays import Array
from bayesalt.spec.data import DegradationData
from bayesalt.spec.designs import Test
from bayesalt.support import limits
from bayesalt.support.errors import BayesaltError


def moments(
    model: DegradationModel, theta: Array, faster: Array, effect: Array | float, clock: Array
) -> tuple[Array, Array]:
    """The mean and variance of changes over intervals of log ΔΛ `clock`, where the conditions add
    `faster` to the log drift, and the batch adds `effect`."""
    drift, diffusion = (model.parameters.block(of).level(theta) for of in ("drift", "diffusion"))
    log_variance = 2 * diffusion + model.law.variance_power * faster + clock
    return np.exp(drift + effect + faster + clock), np.exp(log_variance)


def log_acceleration(model: DegradationModel, theta: Array, conditions: Array) -> Array:
    """What each row of `conditions` adds to the log drift."""
    x, log_rate = model.covariates.design(conditions)
    return model.parameters.block("drift").change(theta, x) + log_rate


class Simulator:
    """A test laid out once, to be run many times."""

    def __init__(self, model: DegradationModel, test: Test) -> None:
        self.model, by_column = model, model.batch not in (None, "unit")
        if by_column:
            test = test.by_batch()
            if any(group.batch is None for group in test.groups):
                raise BayesaltError(
                    f"To simulate with `batch` = {model.batch!r}, the test must say which units "
                    "share one: give `batches`, or a `batch` on every group."
                )
        groups = test.groups
        stresses = np.array([conditions_of(model, group) for group in groups])
        times, units = [times_of(test, g) for g in groups], np.array([g.units for g in groups])
        counts = np.array([len(each) for each in times])
        limits.within(float(units @ counts), limits.ROWS, "readings to simulate")
        members, level = distinct_rows(len(groups), *stresses.T)
        self.conditions, self.level = stresses[members], level.repeat(units)
        self.x, self.log_rate = model.covariates.design(self.conditions)
        self.batch = np.arange(test.units) * (model.batch == "unit")
        self.labels = None
        if by_column:
            self.labels, batch = np.unique([str(g.batch) for g in groups], return_inverse=True)
            self.batch = batch.repeat(units)
        self.unit = np.arange(test.units).repeat(counts.repeat(units))
        self.end = np.concatenate([np.tile(t, n) for t, n in zip(times, units, strict=True)])
        self.start = np.append(0.0, self.end[:-1] * (self.unit[1:] == self.unit[:-1]))
        self.log_end, self.gap = log_times(self.start, self.end)
        self.log_width = np.log(self.end - self.start)
        self.duration = np.array([each[-1] for each in times]).repeat(units)

    def readings(self, theta: Array, rng: np.random.Generator) -> Increments:
        """One run, as increments."""
        model, clock = self.model, self.log_width
        if block := model.parameters.get("time_power"):
            clock = log_clock(self.log_end, self.gap, power_of(block, theta))
        unit, start, end = self.unit, self.start, self.end
        last, found = self.duration.copy(), np.full(len(self.level), np.nan)
        if model.shocks:
            rate = shock_rate(model, self.conditions, theta[None])[self.level, 0]
            shock = (rng.standard_exponential(len(rate)) / rate)[unit]
            alive = end < shock
            (fatal,) = (~alive & (start < shock)).nonzero()
            last[unit[fatal]], found[unit[fatal]] = start[fatal], end[fatal]
            unit, start, end, clock = unit[alive], start[alive], end[alive], clock[alive]
        effect: Array | float = 0.0
        if (random := model.parameters.effect) is not None:
            effect = (random.spread(theta) * rng.standard_normal(self.batch.max() + 1))[self.batch][
                unit
            ]
        faster = model.parameters.block("drift").change(theta, self.x) + self.log_rate
        change = model.law.draw(
            *moments(model, theta, faster[self.level][unit], effect, clock), rng
        )
        return Increments(
            self.conditions, self.level, self.batch, last, found, unit, start, end, change
        )

    def data(self, theta: Array, rng: np.random.Generator) -> DegradationData:
        """One run, as a table of readings that start from 0."""
        model, run = self.model, self.readings(theta, rng)
        (dead,) = run.dead.nonzero()
        counts = np.bincount(run.unit, minlength=len(run.level))
        values = _paths(run.change, counts, model.law.monotone) * np.sign(model.threshold)
        unit = np.append(run.unit, dead)
        order = np.argsort(unit, kind="stable")
        unit = unit[order]
        level = run.level[unit]
        columns = model.covariates.columns(run.conditions[level])
        if self.labels is not None:
            columns[str(model.batch)] = self.labels[run.batch[unit]]
        return DegradationData(
            unit=unit,
            unit_names=np.arange(1, len(counts) + 1).astype(f"U{len(str(len(counts)))}"),
            time=np.append(run.end, run.found[dead])[order],
            value=np.append(values, np.full(len(dead), np.nan))[order],
            columns=columns,
            source="the simulated data",
        )


def _paths(change: Array, counts: Array, monotone: bool) -> Array:
    """Each unit's running sum, on its own so that no other unit's total costs it digits."""
    values, firsts = np.empty(len(change)), np.cumsum(counts) - counts
    # Units within a factor of 32 in length share a padded array.
    sizes = np.log2(np.maximum(counts, 1)) // 5
    for size in np.unique(sizes):
        chosen = sizes == size
        steps = np.arange(counts[chosen].max())
        used = steps < counts[chosen, None]
        rows = (firsts[chosen, None] + steps)[used]
        padded = np.zeros(used.shape)
        padded[used] = change[rows]
        if monotone:  # A step too small to alter the reading would be read back as no step.
            padded = np.maximum(padded, 1e-15 * padded.cumsum(axis=1))
        values[rows] = padded.cumsum(axis=1)[used]
    return values
