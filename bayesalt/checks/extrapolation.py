"""How far beyond the data does the answer lie: in stress, in time and in probability?"""

import math
import re

import numpy as np

from bayesalt.checks.outcome import CannotJudge, Outcome
from bayesalt.checks.subject import Subject
from bayesalt.inference.display import TextTable, number
from bayesalt.models.kinds import views_of
from bayesalt.models.life_quantities import quantile_of
from bayesalt.models.views import Reach
from bayesalt.models.wear import wearing_level

# Rules of thumb for "far". Every accelerated test extrapolates; these mark the bold ones.
_WIDTHS, _CURVED_WIDTHS, _TIMES = 3.0, 0.25, 100.0


def _in_stress(subject: Subject) -> list[Reach]:
    likelihood, found = subject.likelihood, []
    for part in views_of(likelihood).events():
        events, covariates = part.name, likelihood.model.covariates
        for s, (name, relation) in enumerate(covariates.stresses.items()):
            # Where each level of a factor has its own slope, only the level in use tells of use.
            own = covariates.factors_joined_to(name)
            places = part.conditions[:, [covariates.names.index(factor) for factor in own]]
            column, where = (
                part.conditions[~places.any(axis=1), s],
                part.where * bool(part.block.mode),
            )
            where += "".join(f" for {factor} {covariates.factors[factor].use}" for factor in own)
            if not len(column):
                found.append((name + where, f"there were no {events} at any {name}{where}", True))
                continue
            low, high = float(column.min()), float(column.max())
            level = wearing_level(likelihood.model, name, subject.theta)
            use, seen = (
                "about " * (likelihood.model.use is not None) + relation.show(level),
                f"{low:.4g} to {relation.show(float(f'{high:.4g}'))}",
            )
            ends = relation.xi([low, high]) - relation.xi(level)
            gap, width = float(np.abs(ends).min()), float(np.ptp(ends))
            if low <= level <= high:
                words, far = f"use, {use}, lies within the range with {events} ({seen})", False
            elif not width:
                words, far = f"use is {use}, and all {events} came at {relation.show(low)}", True
            else:
                curved = likelihood.model.covariates.degree(name) > 1
                far = gap / width > (_CURVED_WIDTHS if curved else _WIDTHS)
                words = (
                    f"use, {use}, lies {number(gap / width, 2)} times as far outside the range "
                    f"with {events} ({seen}) as that range is wide"
                ) + ", and a fitted curve is no guide out there" * (curved and far)
            found.append((name + where, words + where, far))
    return found


def check_extrapolation(subject: Subject) -> Outcome:
    """The distance from the data to B10 at use, and to any other B-life that was asked for."""
    likelihood, fit = subject.likelihood, subject.fit
    reaches = _in_stress(subject)
    name, quantity, ever = "B10", fit.model.quantities.named("B10"), fit.model.lifetime().ever
    if ever is not None:
        name = "the median life of the defective units"
        quantity = quantile_of(fit.model.lifetime().of_failing, 0.5, name)
    life = subject.interval(quantity).estimate
    asked = subject.analysis.settings.quantities if subject.analysis else []
    named = (re.fullmatch(r"B([\d.]+)", each) for each in ["B10"] * (ever is None) + asked)
    longest, last = views_of(likelihood).reach(sorted({float(m[1]) / 100 for m in named if m}))
    if math.isnan(life):
        raise CannotJudge(f"{name} has no estimate.")
    span = f"{longest:,.6g} {subject.time_unit}".rstrip()
    words = f"{name} is {number(life / longest, 2)} times the longest time on test ({span})"
    words = f"{name} is infinite, which no test of {span} can show" if math.isinf(life) else words
    reaches += [("time", words, life / longest > _TIMES), *last]
    rows = [[name, words, "far" if far else "usual"] for name, words, far in reaches]
    table = TextTable("How far the answer lies from the data", ["in", "distance", "judged"], rows)
    if far := [words for _, words, far in reaches if far]:
        verdict = (
            f"The answer lies far beyond the data: {'; '.join(far)}. The interval is only as good "
            "as the model is out there."
        )
        return Outcome(True, verdict, table)
    distances = "; ".join(words for _, words, _ in reaches[: -1 if last else None][-3:])
    return Outcome(False, f"No farther than is usual in an accelerated test: {distances}.", table)
