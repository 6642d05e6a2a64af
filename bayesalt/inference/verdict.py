"""Whether a fit meets a requirement, and whether a rating lies where the test can speak."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayesalt.inference import display
from bayesalt.inference.methods import Method, two_sided_level
from bayesalt.models.kinds import views_of
from bayesalt.models.life_quantities import fraction_of, quantile_of
from bayesalt.models.likelihood import Likelihood
from bayesalt.spec.use import Requirement
from bayesalt.support.findings import (
    Finding,
    HasFindings,
    caution,
)

# A rule of thumb, in tested ranges: a milder rating than this lies far out.
_FAR_BELOW = 2.0


@dataclass(frozen=True, eq=False, repr=False)
class Verdict(HasFindings, display.Shown):
    """Whether the data show a requirement, as a fit's ``judge`` returns it.

    Attributes
    ----------
    requirement : Requirement
        What was asked.
    met : bool
        Whether it is shown with its ``confidence``. If not, it may still be true.
    probability, probability_mcse : float
        The posterior probability that it holds, and its Monte Carlo error. NaN for other methods,
        which judge by ``life_shown``.
    life_shown : float
        The time that the required share of the units outlasts, with that confidence.
    method : str
        The method that judged.
    findings : list of Finding
        The reasons to doubt the verdict. ``warnings`` has the messages of all but the notes.

    Examples
    --------
    >>> import bayesalt as ba
    >>> study = ba.load_study("constant_stress")
    >>> fit = ba.fit_bayes(study.model, study.data, sampler="importance", seed=1)
    >>> verdict = fit.judge({"time": 10_000, "reliability": 0.9, "confidence": 0.9})
    >>> verdict.met, round(verdict.probability, 1)
    (True, 1.0)
    """

    requirement: Requirement
    met: bool
    probability: float
    probability_mcse: float
    life_shown: float
    method: str
    time_unit: str = ""
    findings: list[Finding] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    # How a demonstration's own rule decided, if one did.
    rule: str = ""

    def figures(self) -> dict[str, Any]:
        """As JSON holds it."""
        keys = ("met", "probability", "probability_mcse", "life_shown", "method", "rule")
        return self.requirement.model_dump() | {key: getattr(self, key) for key in keys}

    def sentence(self, time_unit: str = "") -> str:
        """Met or not met, and by how much."""
        unit, method = time_unit or self.time_unit, display.METHOD_TITLES[self.method]
        claim, needed = self.requirement.words(unit), f"{100 * self.requirement.confidence:.10g}%"
        lead = f"Requirement {'met' if self.met else 'not met'}"
        chance = (
            f"probability that {claim} is "
            f"{percent_of(self.probability, self.requirement.confidence)}"
        )
        if self.rule:
            also = "" if math.isnan(self.probability) else f" The {chance} ({method})."
            return f"{lead}: {self.rule}.{also}"
        if not math.isnan(self.probability):
            return f"{lead}: the {chance}, and {needed} is needed ({method})."
        if math.isnan(self.life_shown):
            return f"{lead}: no bound could be found to show that {claim} ({method})."
        shown = f"{display.number(self.life_shown, 4)} {unit}".rstrip()
        return (
            f"{lead}: it asks that {claim}, and the data show {shown} with {needed} confidence "
            f"({method})."
        )

    def view(self) -> display.View:
        return display.View("", [], findings=self.findings, answer=[self.sentence()])


def percent_of(chance: float, needed: float) -> str:
    """Rounded down, so that it never seems to reach what it does not, and never certain."""
    digits = max(1, len(f"{100 * needed:.10g}".partition(".")[2]))
    last = 10.0**-digits
    if not chance * 100 >= last:
        return f"under {last:g}%"
    shown = math.floor(100 * chance / last + 1e-9) * last
    return f"over {100 - last:g}%" if shown > 100 - 1.5 * last else f"{shown:.{digits}f}%"


def verdict_of(
    likelihood: Likelihood, method: Method, name: str, requirement: Requirement
) -> Verdict:
    """A posterior judges by its probability, and any other method by its lower bound on life."""
    life, confidence = likelihood.model.lifetime(), requirement.confidence
    quantile = quantile_of(life, 1 - requirement.reliability)
    shown = method.interval(quantile, two_sided_level(confidence, "lower")).lower
    chance, error, met, doubts = math.nan, math.nan, shown >= requirement.time, []
    if name == "bayes":
        lasting = fraction_of(life, requirement.time)
        chance, error = method.chance_above(lasting, requirement.reliability)
        met = chance >= confidence
        if abs(chance - confidence) < 2 * error:
            doubts.append(
                caution(
                    "verdict",
                    "The probability of the requirement is within its Monte Carlo error of the "
                    "confidence needed, so another seed may give the other verdict.",
                )
            )
    elif met and name in ("wald", "wald_plain", "fisher", "bca", "profile"):
        doubts.append(
            caution(
                "verdict",
                f"The requirement was judged by the {name} bound, which in a small test promises "
                "too much more often than its confidence says. Before signing, judge by the bayes "
                "method.",
            )
        )
    unit = likelihood.data.time_unit or ""
    return Verdict(requirement, bool(met), chance, error, shown, name, unit, doubts)


def rating_doubts(likelihood: Likelihood, rows: Iterable[Mapping[str, Any]]) -> list[Finding]:
    """A warning for each stress whose rating, by its first row, lies far from the tested levels."""
    found, first = [], {row["quantity"]: row for row in reversed(list(rows))}
    for s, (name, relation) in enumerate(likelihood.model.stresses.items()):
        if (row := first.get(f"rating[{name}]")) is None:
            continue
        ends = np.array([row[key] for key in ("estimate", "lower", "upper")])
        usable = ends[1:][relation.allows(ends[1:])]
        rating = (
            row["estimate"] if not math.isnan(row["estimate"]) or not len(usable) else usable[0]
        )
        if not relation.allows(rating):
            found.append(
                caution(
                    "rating",
                    f"{row['quantity']} has no estimate: by the fit, the requirement does not "
                    f"turn on {name} at any level within reach. Test other levels, or give its "
                    "slope a prior.",
                )
            )
            continue
        seen = [each.conditions[:, s] for each in views_of(likelihood).events()]
        levels = np.concatenate(
            [*seen, [level.stress[name] for level in likelihood.levels() if not level.baseline]]
        )
        levels = levels[relation.allows(levels)]
        if not len(levels):
            continue
        # A `high` that was only inferred may lie on the mild side of `use`.
        stated = likelihood.stated.stresses[name].high is not None
        turn = -1.0 if not stated and (relation.high or 0) < relation.use < levels.max() else 1.0
        tested, xi = turn * relation.xi(levels), turn * float(relation.xi(rating))
        width = float(np.ptp(tested)) or 0.5
        span = f"{levels.min():.4g} to " * bool(np.ptp(levels)) + relation.show(
            float(f"{levels.max():.4g}")
        )
        if xi > tested.max() + 0.05 * width or xi < tested.min() - _FAR_BELOW * width:
            where = "beyond" if xi > tested.max() else "far short of"
            found.append(
                caution(
                    "rating",
                    f"{row['quantity']}, {relation.show(float(f'{rating:.4g}'))}, lies {where} "
                    f"the tested range ({span}). It rests on the relation alone, and another "
                    "mechanism may rule there. Test nearer to it before you rate the product so.",
                )
            )
            continue
        rising = turn * ((relation.high or 0) - relation.use) > 0
        safe = row["lower" if rising else "upper"]
        if math.isnan(safe):
            continue
        if (
            not relation.allows(safe)
            or turn * relation.xi(safe) < tested.min() - _FAR_BELOW * width
        ):
            found.append(
                caution(
                    "rating",
                    f"The cautious bound on {row['quantity']} lies far short of the tested range "
                    f"({span}), so the data hardly rate it. Test levels that lie farther apart.",
                )
            )
    return found
