"""Adaptive plans: a low level that is raised at a check if too few of its units have failed.

The settings are ξ of the low level, the check time, ξ of the raised level and the low level's
share of the units. The threshold, a whole number, is searched apart.
"""

import math
from functools import partial

import numpy as np

from bayesalt.decisions.planning import constant, varying
from bayesalt.decisions.planning.problem import Design, Problem
from bayesalt.decisions.planning.varying import Found, descend
from bayesalt.vocabulary.designs import Adapt, Group, Test
from bayesalt.vocabulary.errors import BayesaltError
from bayesalt.vocabulary.spec import Array

LOW, CHECK, RAISED, SHARE = range(4)


def _test(problem: Problem, x: Array, threshold: int, units: int) -> Test:
    low, raised, high = (
        problem.level(np.array([xi]))
        for xi in (x[LOW], max(x[RAISED], x[LOW]), varying.two_levels(problem)[1])
    )
    adapt = Adapt(at=varying.time_at(problem, x[CHECK]), min_failures=threshold, stress=raised)
    return problem.test(
        [
            Group(name="low", units=units, stress=low, adapt=adapt),
            Group(name="high", units=problem.units - units, stress=high),
        ]
    )


def chance_raised(problem: Problem, test: Test, thetas: Array) -> Array:
    """The chance, for each parameter vector, that the first group is raised."""
    chance = problem.model.outlook(test, test.groups[0], thetas).chance_raised
    assert chance is not None
    return chance


def _judge(whole: Problem, threshold: int, draws: Problem, x: Array) -> tuple[float, Array]:
    """The rule counts whole units, so a share between two numbers of them is interpolated."""
    exact = round(x[SHARE] * whole.units, 9)
    loss, margins = 0.0, np.zeros(1)
    for units in {math.floor(exact), math.ceil(exact)}:
        test = _test(whole, x, threshold, units)
        own, met = varying.judge_test(draws, test)
        needless = chance_raised(whole, test, whole.centre)[0]
        cap = math.log(whole.plan.max_needless_raise / max(needless, 1e-300))
        loss += (1 - abs(exact - units)) * own
        margins = margins + (1 - abs(exact - units)) * np.append(met, np.arcsinh(cap))
    return loss, margins


def _bounds(problem: Problem, threshold: int) -> Array:
    plan, (low, high) = problem.plan, varying.two_levels(problem)
    check, raised = varying.TIME_RANGE, (low[0], high)
    if isinstance(plan.check_at, float):
        check = (varying.time_setting(problem, plan.check_at),) * 2
    if plan.raised is not None:
        (xi,) = problem.xi(plan.raised, "raised")
        if xi <= low[0]:
            raise BayesaltError("`raised` must lie above the low level.")
        low, raised = (low[0], min(low[1], xi)), (xi, xi)
    return np.array([low, check, raised, (threshold / problem.units, 1 - 1 / problem.units)])


def _held(bounds: Array, settings: dict[int, float]) -> Array:
    bounds = bounds.copy()
    for index, value in settings.items():
        bounds[index] = value
    return bounds


def _earliest_check(problem: Problem, x: Array, threshold: int) -> float:
    """The setting of the first check time at which a needless raise is rare enough."""
    units, trial = max(round(x[SHARE] * problem.units), threshold), x.copy()
    early, late = varying.TIME_RANGE
    for _ in range(24):
        trial[CHECK] = (early + late) / 2
        test = _test(problem, trial, threshold, min(units, problem.units - 1))
        if chance_raised(problem, test, problem.centre)[0] > problem.plan.max_needless_raise:
            early = trial[CHECK]
        else:
            late = trial[CHECK]
    return late


def _rule_of_thumb(problem: Problem, x: Array, threshold: int) -> float:
    """Shen, Sun, Ye and Zhao's check time: among those at which a needless raise is rare, the one
    that best tells the planning values from those under which units fail most slowly."""
    earliest = _earliest_check(problem, x, threshold)
    failing = problem.at_levels(x[None, [LOW]])[1][0]
    slow = problem.thetas[np.argsort(failing)[: math.ceil(len(failing) / 20)]]
    settings, gaps = np.linspace(earliest, varying.TIME_RANGE[1], 80), []
    for setting in settings if len(failing) > 1 else [earliest]:
        trial = np.where(np.arange(4) == CHECK, setting, x)
        test = _test(problem, trial, threshold, round(x[SHARE] * problem.units))
        chances = chance_raised(problem, test, np.vstack([problem.centre, slow]))
        gaps.append(chances[1:].mean() - chances[0])
    return float(settings[np.argmax(gaps)])


def _start(problem: Problem) -> Array:
    """The best plan without a rule, to be raised a third of the way to the high level."""
    keys = ["units", "lowest", "min_expected_failures", "max_chance_no_failure"]
    keys = keys if problem.plan.check_at == "rule" else keys[:2]
    plan = problem.plan.only(*keys, **problem.schedule.to_dict(), levels=problem.plan.levels or 2)
    found = constant.requested(problem.asking(plan))
    lowest = found.xi[:, 0].argmin()
    low, units = found.xi[lowest, 0], math.ceil(found.shares[lowest] * problem.units - 0.5)
    share = min(max(units, problem.plan.min_failures or 1), problem.units - 1) / problem.units
    return np.array([low, 0.0, low + (varying.two_levels(problem)[1] - low) / 3, share])


def _best_threshold(problem: Problem, start: Array) -> tuple[int, Found]:
    """Climb through the thresholds on a few draws, until two in turn bring no gain."""
    few = problem.thinned(64 if problem.plan.average == "log" else 128)
    tried: dict[int, Found] = {}

    def attempt(threshold: int) -> None:
        x = start.copy()
        x[CHECK] = _earliest_check(problem, x, threshold)
        judge = partial(_judge, problem, threshold)
        tried[threshold] = descend(judge, few, x, _bounds(problem, threshold))

    def best() -> int:
        return min(tried, key=lambda m: (tried[m].breach, round(tried[m].loss, 5), m))

    if problem.plan.min_failures:
        attempt(problem.plan.min_failures)
        return best(), tried[best()]
    threshold = 1
    while threshold < problem.units and (not tried or best() in list(tried)[-2:]):
        attempt(threshold)
        threshold = math.ceil(1.5 * threshold)
    for stride in (best() // 4, best() // 8, 1):
        for threshold in (best() - stride, best() + stride):
            if 0 < threshold < problem.units and threshold not in tried:
                attempt(threshold)
    return best(), tried[best()]


def adaptive_design(problem: Problem) -> Design:
    """The best two-level test whose low level may be raised once."""
    plan = problem.plan
    if (plan.min_failures or 1) >= problem.units:
        raise BayesaltError(f"Too few units: `min_failures` needs more than {problem.units}.")
    x = _start(problem)
    if plan.check_at == "rule":
        threshold = plan.min_failures or 1
        x[CHECK] = _rule_of_thumb(problem, x, threshold)
        bounds = _held(_bounds(problem, threshold), {i: x[i] for i in (LOW, CHECK, SHARE)})
    else:
        threshold, rough = _best_threshold(problem, x)
        x, bounds = rough.x, _bounds(problem, threshold)
    judge = partial(_judge, problem, threshold)
    best = ideal = descend(judge, problem, x, bounds)

    # Settings are rounded one at a time, and those still free make up for each.
    for index in (SHARE, LOW, CHECK, RAISED):
        value = best.x[index]
        if index == SHARE:
            exact = round(value * problem.units, 6)
            options = [units / problem.units for units in {math.floor(exact), math.ceil(exact)}]
        elif index == CHECK:
            times = varying.settable_times(problem, varying.time_at(problem, value))
            timed = plan.inspect_every or plan.inspections or plan.time_resolution
            if isinstance(plan.check_at, float) or not timed:
                continue
            options = [varying.time_setting(problem, time) for time in times]
        else:
            stated = plan.raised if index == RAISED else constant.given_levels(problem)
            if plan.resolution is None or stated is not None:
                continue
            options = varying.settable_levels(problem, value)
        held = [_held(bounds, {index: option}) for option in options]
        rounded = map(partial(descend, judge, problem, best.x), held)
        best = varying.best_settable(problem, ideal, rounded)
        bounds = _held(bounds, {index: best.x[index]})

    notes = []
    if best.x[RAISED] < best.x[LOW] + 1e-3:
        notes.append(
            "Raising the low level gains nothing here: a constant-stress plan does as well."
        )
    test = _test(problem, best.x, threshold, round(best.x[SHARE] * problem.units))
    return varying.finish(problem, test, ideal, notes)
