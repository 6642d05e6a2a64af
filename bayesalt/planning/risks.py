"""The chances that a demonstration test is passed.

A product that just meets the requirement is one of the planning values' products, with all its
lives stretched or shrunk by one factor until it does. So its acceleration and the shape of its life
are as uncertain as the planning values say, and no other parameter needs solving for.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import optimize

from bayesalt.models.base import Model
from bayesalt.models.values import central_values, draw_parameters, stated_values
from bayesalt.numerics.arrays import Array
from bayesalt.numerics.binomial import at_most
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
            planning, life_known = {life: requirement.time} | stated_values(planning), False
            thetas = draw_parameters(model, planning, duration=duration, draws=draws, seed=seed)
        centre = thetas
        if len(thetas) > 1:
            centre = draw_parameters(
                model, central_values(model, planning, duration=duration), duration=duration
            )
        risks = cls(model, requirement, thetas, centre, life_known)
        if not np.isfinite(risks.log_margin).all():
            raise BayesaltError(
                "Under some planning values the time by which "
                f"{100 * (1 - requirement.reliability):.6g}% "
                "fail is 0 or never comes, so no product just meets the requirement. Narrow them."
            )
        return risks

    def _log_margin(self, thetas: Array) -> Array:
        life = self.model.lifetime().log_quantile(thetas, 1 - self.requirement.reliability)
        return life - math.log(self.requirement.time)

    @cached_property
    def log_margin(self) -> Array:
        """For each draw, the log of its life in service over the required one."""
        return self._log_margin(self.thetas)

    def failing(self, duration: float, ratio: float | None = 1.0) -> Array:
        """Each draw's chance that a unit fails in the oven, if its life in service is `ratio` times
        the required one; for None, as long as the planning values say."""
        shift = 0.0 if ratio is None else self.log_margin - math.log(ratio)
        oven = self.model.life_at(self.model.covariates.high)
        with np.errstate(over="ignore"):
            return -np.expm1(oven.log_survival(self.thetas, math.log(duration) + shift))

    def passing(
        self, units: int, duration: float, allowed: int, ratio: float | None = 1.0
    ) -> Array:
        """Each draw's chance of at most so many failures."""
        return at_most(allowed, units, self.failing(duration, ratio))

    def least_units(self, duration: float, allowed: int) -> int | None:
        """The fewest that keep the consumer's risk, or None if no number does."""
        failing, risk = self.failing(duration), (1 - self.requirement.confidence) * (1 + 1e-9)
        few, enough = allowed, MOST_UNITS
        if at_most(allowed, enough, failing).mean() > risk:
            return None
        while enough - few > 1:
            middle = (few + enough) // 2
            few, enough = (
                (few, middle)
                if at_most(allowed, middle, failing).mean() <= risk
                else (middle, enough)
            )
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
        oven = self.model.life_at(self.model.covariates.high)
        log_time = oven.log_quantile(self.centre, 1 - self.requirement.reliability)
        return float(np.exp(log_time - self._log_margin(self.centre))[0])
