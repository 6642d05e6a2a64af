"""The life that is left to a unit, given its own readings."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayesalt.models.path.likelihood import FollowedUnits, PathLikelihood
from bayesalt.models.path.observed import Observed, observe
from bayesalt.models.path.residuals import scores
from bayesalt.models.path.timetable import Timetable, clocks_of
from bayesalt.models.readings.units import as_readings
from bayesalt.models.views import Remaining
from bayesalt.numerics.arrays import Array
from bayesalt.spec.covariates import Stress
from bayesalt.spec.data import Data
from bayesalt.spec.designs import Test
from bayesalt.support.errors import BayesaltError


def _alone(seen: Observed, unit: int) -> Observed:
    """One unit's readings."""
    table, own = seen.timetable, slice(*seen.timetable.offsets[unit : unit + 2])
    alone = replace(
        table, level=table.level[[unit]], unit=0 * table.unit[own], time=table.time[own]
    )
    return Observed(alone, seen.value[own], seen.bound[own])


def _draws(
    seen: Observed, thetas: Array, levels: dict[str, Any], rng: np.random.Generator
) -> Array:
    table: Timetable = seen.timetable
    model, curve = table.model, table.model.curve
    drift, plateau, start = (
        FollowedUnits(model, Data(), None, seen).unit_effects(thetas, rng)[:, 0].T
    )
    last = replace(table, unit=table.unit[-1:], time=table.time[-1:])
    now = clocks_of(model, last.nodes, thetas)[:, last.point[0]]
    needed = curve.clock_at(thetas, curve.margin(thetas) - start, plateau) - drift
    x, log_rate = model.covariates.at(levels)
    log_drift, power = curve.drift.predict(thetas, x) + log_rate, curve.power(thetas)
    with np.errstate(all="ignore"):
        left = np.exp((needed - log_drift) / power) * -np.expm1((now - needed) / power)
    return np.where(needed > now, left, 0.0)


def remaining_lives(
    likelihood: PathLikelihood, readings: Data | None, test: Test | None
) -> list[Remaining]:
    """For each unit of the fit, or of other `readings`."""
    model, seen = likelihood.model, likelihood.seen
    if model.destructive:
        raise BayesaltError(
            "A destructive test follows no specimen, so it gives none a life of its own. Use "
            "`life`."
        )
    if readings is not None:
        measured = bool((likelihood.timetable.time == 0).any())
        seen = observe(model, as_readings(readings), test, keep_starts=measured)
    table = seen.timetable

    def of(unit: int, conditions: Array) -> Remaining:
        def draws(thetas: Array, stress: Stress, rng: np.random.Generator) -> Array:
            return _draws(_alone(seen, unit), thetas, model.covariates.levels(stress), rng)

        def misfit(theta: Array) -> float:
            alone = FollowedUnits(model, Data(), None, _alone(seen, unit))
            effects, root = alone.unit_effects(theta[None])[0, 0], model.effects.root(theta)
            standard = np.linalg.lstsq(root, effects, rcond=1e-8)[0]
            return float(np.abs(np.append(scores(alone, theta)[1], standard)).max())

        age = float(table.time[table.last[unit]])
        return Remaining(seen.names[unit], age, model.covariates.decode(conditions), draws, misfit)

    return [of(*each) for each in enumerate(table.conditions(table.last))]
