"""How a demonstration that has run is judged: the study that fits it, and its own rule."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from bayesalt.inference.verdict import Verdict
from bayesalt.models.base import Model
from bayesalt.models.likelihood import Likelihood
from bayesalt.models.quantities import Quantity
from bayesalt.models.values import stated_values
from bayesalt.numerics.arrays import Array
from bayesalt.planning.demonstration import risks_of
from bayesalt.planning.demonstration_result import Demonstration
from bayesalt.planning.risks import Risks
from bayesalt.planning.spec import Plan, as_plan, duration_in
from bayesalt.spec.data import LifeData
from bayesalt.spec.use import Requirement
from bayesalt.support.errors import BayesaltError

# In shares of the risk allowed: how far other draws may overshoot it, and what is a near thing.
_SLACK, _NEAR = 1.03, 0.3
# Times this close, relatively, are the same: files round them.
_CLOSE = 1e-6
# A prior restates planning values if these quantiles agree to this share of their distance.
_ENDS, _ALIKE, _DRAWS = np.array([0.025, 0.975]), 0.02, 4096


def _prior_like(quantity: Quantity, values: Array) -> dict[str, Any]:
    """A prior with the central 95% of the draws: normal or lognormal, as their median is nearer."""
    low, middle, high = np.quantile(values, [0.025, 0.5, 0.975]).tolist()
    mean = (low + high) / 2
    if quantity.link.domain[0] < 0 and (low <= 0 or 2 * middle > mean + (low * high) ** 0.5):
        return {"distribution": "Normal", "mu": mean, "sigma": (high - low) / 3.92}
    return {"between": [low, high]}


def judging(result: Demonstration) -> tuple[Model, dict[str, Any]]:
    """The model and the priors with which to fit the test once it has run.

    What the plan took as known is fixed, and what it took as uncertain is a prior. How long the
    product lives is left to the test: that was a hope, and no evidence.
    """
    model, risks = result.model, result._risks
    stated = stated_values(result.planning) if result.planning is not None else {}
    levels = {ageing.block.start for ageing in model.ageings().values()}
    taken = {
        q.sole_parameter
        for name in result.priors
        for q in model.quantities.stated(name, result.duration)
    }
    fixed, priors = dict(model.fixed), dict(result.priors)
    if model.repeated:  # Readings show their own scatter and shape. Only the slopes are lacking.
        wanted = {at for ageing in model.ageings().values() for at in ageing.block.slopes}
    else:
        wanted = set(range(len(model.parameters))) - levels
    for index in sorted(wanted - taken - set(model.held)):
        forms = [q for q in model.quantities.own.values() if q.sole_parameter == index]
        quantity = next((q for q in forms if q.label in stated), forms[0])
        values, given = quantity(risks.thetas), stated.get(quantity.label)
        if np.ptp(values) <= 1e-7 * np.abs(values).max():
            fixed[quantity.label] = float(f"{values[0]:.8g}")
        else:
            known = isinstance(given, Mapping)
            priors[quantity.label] = given if known else _prior_like(quantity, values)
    return model.replace(fixed=fixed), priors


@dataclass(frozen=True, eq=False)
class Rule:
    """At most so many failures by a time. It decides wherever the test, as it ran, keeps the
    consumer's risk: one that is just large enough leaves the posterior on the very edge, where the
    luck of the draws would decide.

    The risk must be kept under the `planning` values, and under `priors` that say something else.
    """

    model: Model
    plan: Plan
    duration: float
    requirement: Requirement
    planning: Any
    priors: Mapping[str, Any]

    @classmethod
    def of(
        cls,
        model: Model,
        plan: Any,
        requirement: Requirement | None,
        planning: Any,
        priors: Mapping[str, Any] | None,
    ) -> "Rule | None":
        """The rule of a plan that has one."""
        if plan is None or requirement is None or model.repeated:
            return None
        plan = as_plan(plan)
        if plan.kind != "demonstration" or not plan.units or not (duration := duration_in(plan)):
            return None
        return cls(model, plan, duration, requirement, planning, priors or {})

    @cached_property
    def _risks(self) -> Risks:
        values = self.planning
        if values is None:
            values = {
                key: own
                for key, own in self.priors.items()
                if self.model.quantities.stated(key, self.duration)[0].unit != "time"
            }
        return risks_of(self.model, self.plan, self.requirement, values, 0)

    @cached_property
    def _under_priors(self) -> Risks | None:
        """The same with the priors in place of any planning values that they do not restate."""
        risks, rng, changed = self._risks, np.random.default_rng(0), False
        thetas = np.resize(risks.thetas, (max(len(risks.thetas), _DRAWS), risks.thetas.shape[1]))
        levels = {ageing.block.start for ageing in self.model.ageings().values()}
        for name, stated in self.priors.items():
            for quantity in self.model.quantities.stated(name, self.duration):
                index, equation = quantity.sole_parameter, quantity.equation
                if index is None or equation is None or index in levels:
                    continue
                prior, planned = quantity.distribution(stated), quantity(risks.thetas)
                ends = prior.quantile(_ENDS)
                if np.abs(ends - np.quantile(planned, _ENDS)).max() < _ALIKE * np.ptp(ends):
                    continue
                values = prior.quantile((rng.permutation(len(thetas)) + 0.5) / len(thetas))
                linked = quantity.link.forward(values) - equation.constant
                thetas[:, index], changed = linked / equation.weights[index], True
        return replace(risks, thetas=thetas[np.isfinite(thetas).all(axis=1)]) if changed else None

    def failures(self, likelihood: Likelihood) -> int:
        """Those that came, or may have come, within the plan's time."""
        data = cast(LifeData, likelihood.data)
        edge = self.duration * (1 + np.where(data.lower == data.upper, _CLOSE, -_CLOSE))
        return int(data.count[data.failed & (data.lower < edge)].sum())

    def obstacle(self, likelihood: Likelihood) -> str:
        """Why the rule cannot judge these data; nothing if it can."""
        data, levels = cast(LifeData, likelihood.data), likelihood.levels()
        if not all(each.constant and each.stress == levels[0].stress for each in levels):
            return "its units did not all run at one constant stress"
        short = ~data.failed & (data.time < self.duration * (1 - _CLOSE))
        whole = int(data.count[~short & (data.entry is None or data.entry == 0)].sum())
        if whole <= self.plan.max_failures:
            return f"too few units were watched for the {self.duration:,.6g} of its plan"
        try:
            each = {"": self._risks, " by the priors": self._under_priors}
        except BayesaltError as error:
            return f"its risk is not known. {error}".removesuffix(".")
        allowed, size = (
            1 - self.requirement.confidence,
            (whole, self.duration, self.plan.max_failures),
        )
        for words, risks in each.items():
            risk = replace(risks, oven=levels[0].stress).passing(*size) if risks else 0.0
            if not risk <= _SLACK * allowed:
                return (
                    f"as run, with {whole:,} units to the end, a product that only just meets the "
                    f"requirement passes with a chance of {risk:.1%}{words}, and {allowed:.1%} is "
                    "allowed"
                )
        return ""

    def judge(self, likelihood: Likelihood, verdict: Verdict) -> Verdict:
        """The verdict by the rule if it applies, and else the one given."""
        if obstacle := self.obstacle(likelihood):
            return replace(verdict, notes=[f"The demonstration's rule does not apply: {obstacle}."])
        failures, allowed = self.failures(likelihood), self.plan.max_failures
        units, confidence = cast(LifeData, likelihood.data).count.sum(), self.requirement.confidence
        passed, doubts = failures <= allowed, []
        if passed and verdict.probability < 0.5:
            note = (
                "The test passed the demonstration, but by all its data the requirement is more "
                "likely false than true. So the rule is set aside."
            )
            return replace(verdict, notes=[note])
        near = abs(verdict.probability - confidence) < _NEAR * (1 - confidence)
        if passed != verdict.met and not near:
            doubts.append(
                f"By the fit, which uses all the data and the priors, the requirement is "
                f"{'not ' * passed}met. The verdict goes by the demonstration's rule, which has "
                "the consumer's risk that was planned."
            )
        rule = (
            f"the test {'passed' if passed else 'failed'} the demonstration, as {failures:,} of "
            f"{int(units):,} units failed in its time, and {allowed} may"
        )
        return replace(verdict, met=passed, rule=rule, warnings=doubts)
