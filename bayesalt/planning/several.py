"""Step, ramp and adaptive plans for several stresses, factors or terms.

One path through the stresses cannot tell them apart. So each lower point of the best
constant-stress plan gets a group of its own, which moves from there to the highest stresses.
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
from scipy import special

from bayesalt.numerics.arrays import Array
from bayesalt.planning import constant, varying
from bayesalt.planning.constraints import constraint_margins, unmet
from bayesalt.planning.problem import Design, Problem
from bayesalt.planning.rounding import constant_design, nearest_level, whole_units
from bayesalt.planning.spec import MEANS
from bayesalt.spec.changes import Adapt, Ramp, Step
from bayesalt.spec.designs import Group
from bayesalt.support.errors import BayesaltError

_NEAR_TOP = 0.98


def is_several(problem: Problem) -> bool:
    """Whether one group cannot serve."""
    return problem.model.covariates.width > 1


def _steady(problem: Problem, *keys: str) -> Problem:
    plan = problem.plan
    for key in ("levels", "start", "raised"):
        if getattr(plan, key) is not None:
            raise BayesaltError(
                f"`{key}` speaks of one path, and with several stresses, factors or terms a "
                f"{plan.kind} plan has several. Leave it out, or write the test and evaluate it."
            )
    if plan.check_at == "rule":
        raise BayesaltError('`check_at = "rule"` is for one stress. Give a time, or leave it out.')
    return problem.asking(plan.only(*MEANS, *keys))


def _starts(problem: Problem) -> tuple[Array, Array]:
    """The groups' first points and their shares, from a plan that tells all effects apart."""
    steady = _steady(problem)
    found = constant.optimum(constant.tie_broken(steady.thinned(32), 0.05))
    region = problem.region
    lower = (found.xi[:, : region.width] < _NEAR_TOP).any(axis=1)
    points, shares = list(found.xi[lower]), list(found.shares[lower])
    for top in found.xi[~lower]:  # A combination of the factors that was only at the top.
        if not any((point[region.width :] == top[region.width :]).all() for point in points):
            points.append(np.where(region.smooth, region.box.T @ [0.2, 0.8], top))
            shares.append(0.1)
    return np.array(points), np.array(shares) / sum(shares)


def _stepping(problem: Problem, group: Group, setting: float) -> Group:
    low, top = group.stress, problem.region.level(problem.region.bounds[1])
    first, second = (low, top) if problem.plan.direction == "up" else (top, low)
    return group.replace(
        stress=first, steps=[Step(at=varying.time_at(problem, setting), stress=second)]
    )


def _ramping(problem: Problem, group: Group, setting: float) -> Group:
    """All stresses reach `high` together, after exp(setting) times the duration."""
    top, time = problem.region.level(problem.region.bounds[1]), problem.end * math.exp(setting)
    ramps = {
        name: Ramp(rate=(top[name] - level) / time, limit=top[name])
        for name, level in group.stress.items()
        if level != top[name]
    }
    return group.replace(ramp=ramps)


def changing_design(asked: Problem) -> Design:
    """The best groups that each step, or ramp, between a point of their own and the top."""
    problem, region = constant.tie_broken(asked, 0.01), asked.region
    stepping = problem.plan.kind == "step"
    change: Callable[[Group, float], Group] = partial(_stepping if stepping else _ramping, problem)
    (points, shares), width = _starts(asked), region.width
    if problem.units < len(points):
        raise constant.singular_error(problem)

    @lru_cache(maxsize=4 * len(points))
    def of_unit(draws: Problem, index: int, *settings: float) -> tuple[Array, Array]:
        group = change(
            region.group(np.append(settings[:-1], points[index, width:]), units=1), settings[-1]
        )
        failing = np.zeros((0, len(draws.thetas)))
        if problem.plan.constrained:
            failing = varying.stages(draws, draws.test([group]), group)[0]
        return draws.of_group(group), failing

    def judge(draws: Problem, x: Array) -> tuple[float, Array]:
        """A row of settings for each group: its ξ, its time, and a third of its log share."""
        rows = x.reshape(len(points), -1)
        units = problem.units * special.softmax(3 * rows[:, -1])
        each = [of_unit(draws, index, *row[:-1]) for index, row in enumerate(rows)]
        margins = [
            constraint_margins(problem.plan, n * failing, (1 - failing) ** n).ravel()
            for n, (_, failing) in zip(units, each, strict=True)
        ]
        information = np.tensordot(units, np.array([one[0] for one in each]), 1)
        return float(draws.criterion.loss(information)), np.concatenate([np.log(units), *margins])

    times = varying.time_range(problem) if stepping else (-4.0, 4.0)
    bounds = np.tile([*region.bounds.T, times, (-3.0, 0.5)], (len(points), 1))
    few, weights = varying.few_draws(problem), np.log(shares.clip(0.02)) / 3
    starts = [
        np.column_stack([points[:, :width] - lower, np.full(len(points), time), weights]).ravel()
        for lower in (0.0, 0.15, 0.4)
        for time in ((-0.5, 0.0, 0.25, 0.5, 0.8) if stepping else (-0.7, -0.2, 0.0, 0.5, 1.2))
    ]
    scanned = [varying.judged(judge, few.thinned(16), np.clip(x, *bounds.T)) for x in starts]
    rough = varying.descend(
        judge, few.thinned(32), min(scanned, key=lambda f: f.rank).x, bounds, varying.ROUGH
    )
    enough = problem if problem.plan.constrained else problem.thinned(256)
    best = varying.descend(judge, enough, rough.x, bounds, 1e-6)
    if best.breach:
        raise unmet(problem.plan)
    rows, groups = best.x.reshape(len(points), -1), []
    for index, units in enumerate(whole_units(problem.units, special.softmax(3 * rows[:, -1]))):
        group = region.group(
            points[index], name=f"{problem.plan.kind} {index + 1}", units=int(units)
        )
        time = rows[index, -2]
        options = varying.settable_times(problem, time) if stepping else None
        time = min(options or [time], key=lambda option: abs(option - time))
        groups.append(
            change(group.replace(stress=nearest_level(problem, rows[index, :width])), time)
        )
    test = asked.test(groups)
    return varying.finish(
        asked, test, float(enough.criterion.loss(enough.of_test(test))) - best.loss
    )


def _checks(problem: Problem, group: Group, threshold: int) -> list[float]:
    """The earliest check, if there is one, at which a needless raise is rare enough."""
    plan, allowed = problem.plan, varying.changes_allowed(problem)
    step = plan.time_resolution or 10.0 ** (math.floor(math.log10(problem.end)) - 2)
    times = np.arange(step, 0.98 * problem.end, step).round(10) if allowed is None else allowed
    times = np.array([plan.check_at]) if plan.check_at else times
    typical, (early, late) = problem.given(problem.centre), (-1, len(times))
    while late - early > 1:
        middle = (early + late) // 2
        trial = group.replace(
            adapt=Adapt(at=times[middle], min_failures=threshold, stress=group.stress)
        )
        chance = typical.outlook(problem.test([trial]), trial).chance_raised
        rare = chance is not None and chance[0] <= plan.max_needless_raise
        early, late = (early, middle) if rare else (middle, late)
    return list(times[late : late + 1].tolist())


def adaptive_design(asked: Problem) -> Design:
    """The best constant-stress plan, with the best rule for each of its lower groups in turn."""
    keys = ("resolution", "min_expected_failures", "max_chance_no_failure")
    design = constant_design(_steady(asked, *keys))
    few, region = varying.few_draws(constant.tie_broken(asked, 0.01)), asked.region
    groups = list(design.test.groups)
    each = [few.of_group(group) for group in groups]
    for index, group in enumerate(groups):
        xi, rest = region.xi_of(group.stress), sum(each) - each[index]
        expected = np.median(few.outlook(design.test, group).expected_failures)
        wanted = {
            asked.plan.min_failures or max(round(share * expected), 1) for share in (0, 0.1, 0.3)
        }
        rules = [
            Adapt(at=at, min_failures=threshold, stress=nearest_level(asked, xi + part * (1 - xi)))
            for threshold in wanted
            if threshold < group.units and (xi < _NEAR_TOP).any()
            for at in _checks(asked, group, threshold)
            for part in (0.2, 0.4, 0.6, 0.8, 1.0)
        ]
        tried = [
            (one, few.of_group(one)) for one in (group, *(group.replace(adapt=r) for r in rules))
        ]
        groups[index], each[index] = min(
            tried, key=lambda one: float(few.criterion.loss(rest + one[1]))
        )
    test, notes = asked.test(groups), list(design.notes)
    if not any(group.adapt for group in groups):
        notes.append("Raising a level gains nothing: a constant-stress plan does as well.")
    return varying.finish(asked, test, 0.0, notes)
