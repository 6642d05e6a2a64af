"""The chances that a demonstration test is passed.

A product that just meets the requirement is one of the planning values' products, with all its
lives stretched or shrunk by one factor until it does. So its acceleration and the shape of its life
are as uncertain as the planning values say, and no other parameter needs solving for. With several
ways to fail, it fails by one alone: whichever lets it pass most often.
"""

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, cast

import numpy as np
from scipy import optimize

from bayesalt.models.base import Model
from bayesalt.models.lifetimes import Competing, Lifetime
from bayesalt.models.values import central_values, draw_parameters, stated_values
from bayesalt.numerics.arrays import Array
from bayesalt.numerics.binomial import at_most
from bayesalt.spec.covariates import Stress
from bayesalt.spec.use import Requirement
from bayesalt.support.errors import BayesaltError

MOST_UNITS = 10**9
# The longest test that is sought, in required lives.
LONGEST = 1e4


@dataclass(frozen=True, eq=False)
class Risks:
    """`thetas` are draws of the planning values, and `centre` (1, k) their medians. They say how
    long the product lives only if `life_known`."""

    model: Model
    requirement: Requirement
    thetas: Array
    centre: Array
    life_known: bool

    @classmethod
    def of(
        cls,
        model: Model,
        requirement: Requirement,
        planning: Any,
        duration: float | None,
        draws: int,
        seed: int,
    ) -> "Risks":
        planning, life_known = {} if planning is None else planning, True
        try:
            thetas = draw_parameters(model, planning, duration=duration, draws=draws, seed=seed)
        except BayesaltError as error:
            if "do not fix" not in str(error):
                raise
            life = f"B{100 * (1 - requirement.reliability):.12g}"
            lives = [f"{life}@{mode}" for mode in model.ageings() if len(model.ageings()) > 1]
            if model.repeated or not lives:
                lives = [life]
            planning = dict.fromkeys(lives, requirement.time) | stated_values(planning)
            life_known = False
            thetas = draw_parameters(model, planning, duration=duration, draws=draws, seed=seed)
        centre = thetas
        if len(thetas) > 1:
            centre = draw_parameters(
                model, central_values(model, planning, duration=duration), duration=duration
            )
        risks = cls(model, requirement, thetas, centre, life_known)
        if not (np.isfinite(risks.log_margin).all() and np.isfinite(risks._margins).all()):
            raise BayesaltError(
                "Under some planning values the time by which "
                f"{100 * (1 - requirement.reliability):.6g}% "
                "fail is 0 or never comes, so no product just meets the requirement. Narrow them."
            )
        return risks

    @cached_property
    def mechanisms(self) -> list[tuple[Lifetime, Lifetime]]:
        """For each way to fail, life by it alone: in service, and in the oven."""
        model = self.model
        if not isinstance(oven := model.life_at(model.covariates.high), Competing):
            return [(model.lifetime(), oven)]

        def alone(mode: str, stress: Stress) -> Lifetime:
            return cast(Competing, model.life_at(stress)).parts[mode]

        return [(model.serving(partial(alone, m), None, m), part) for m, part in oven.parts.items()]

    def _log_margin(self, life: Lifetime, thetas: Array) -> Array:
        log_life = life.log_quantile(thetas, 1 - self.requirement.reliability)
        return log_life - math.log(self.requirement.time)

    @cached_property
    def _margins(self) -> list[Array]:
        return [self._log_margin(life, self.thetas) for life, _ in self.mechanisms]

    @cached_property
    def log_margin(self) -> Array:
        """For each draw, the log of its life in service over the required one."""
        if len(self.mechanisms) == 1:
            return self._margins[0]
        return self._log_margin(self.model.lifetime(), self.thetas)

    def failing(self, duration: float, ratio: float | None = 1.0) -> Array:
        """For each mechanism and draw, the chance that a unit fails in the oven, if its life in
        service is `ratio` times the required one; for None, as the planning values have it."""
        log_time = math.log(duration)
        with np.errstate(over="ignore"):
            if ratio is None:
                oven = self.model.life_at(self.model.covariates.high)
                return -np.expm1([oven.log_survival(self.thetas, log_time)])
            each = zip(self.mechanisms, self._margins, strict=True)
            log_time -= math.log(ratio)
            return -np.expm1([own.log_survival(self.thetas, log_time + m) for (_, own), m in each])

    def passing(
        self, units: int, duration: float, allowed: int, ratio: float | None = 1.0
    ) -> Array:
        """Each draw's chance of at most so many failures."""
        return max(at_most(allowed, units, self.failing(duration, ratio)), key=np.mean)

    def least_units(self, duration: float, allowed: int) -> int | None:
        """The fewest that keep the consumer's risk, or None if no number does."""
        failing, risk = self.failing(duration), (1 - self.requirement.confidence) * (1 + 1e-9)

        def keeps(units: int) -> bool:
            return bool(at_most(allowed, units, failing).mean(axis=1).max() <= risk)

        few, enough = allowed, MOST_UNITS
        if not keeps(enough):
            return None
        while enough - few > 1:
            middle = min(max(round(math.sqrt(max(few, 1) * enough)), few + 1), enough - 1)
            few, enough = (few, middle) if keeps(middle) else (middle, enough)
        return enough

    def least_duration(self, units: int, allowed: int) -> float | None:
        """The shortest that keeps the consumer's risk, or None if no time does."""

        def excess(log_time: float) -> float:
            return float(
                self.passing(units, math.exp(log_time), allowed).mean()
                - 1
                + self.requirement.confidence
            )

        longest = math.log(LONGEST * self.requirement.time)
        if units <= allowed or excess(longest) > 0 or excess(longest - 120) < 0:
            return None
        return math.exp(optimize.brentq(excess, longest - 120, longest, xtol=1e-12) + 1e-11)

    @cached_property
    def equivalent_time(self) -> float:
        """By the median values: when as many have failed in the oven as by the required time."""
        fraction, centre = 1 - self.requirement.reliability, self.centre
        each = (
            oven.log_quantile(centre, fraction) - self._log_margin(life, centre)
            for life, oven in self.mechanisms
        )
        return math.exp(max(log_time[0] for log_time in each))
