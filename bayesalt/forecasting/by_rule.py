"""The chance that a running demonstration ends in a pass, where its own rule will judge it."""

import math

import numpy as np

from bayesalt.models.future import CLOSE, Future, until
from bayesalt.numerics.arrays import Array
from bayesalt.planning.judging import Rule
from bayesalt.spec.designs import Group, Test


def _in_time(test: Test, group: Group, duration: float) -> Group:
    """A group up to the first look after a time: a failure found then may have come before it."""
    looks = test.inspection_times(group)
    return until(test, group, float(min(looks[looks >= duration * (1 - CLOSE)], default=duration)))


def chance_by_rule(
    rule: Rule, future: Future, test: Test, thetas: Array, seed: int
) -> tuple[float, float] | None:
    """The chance with its standard error, or None if the posterior will judge that test."""
    # Where failures end a group or withdraw units, whether the rule applies is left to luck.
    if any(group.last_failure or group.removals for group in test.groups):
        return None
    rng = np.random.default_rng([seed, 6])
    if rule.obstacle(future.ending(test, thetas[0], rng).likelihood):
        return None
    in_time = test.replace(groups=[_in_time(test, group, rule.duration) for group in test.groups])
    endings = future.endings(in_time, thetas, rng)
    assert endings is not None  # Only a life test has a rule.
    failures = rule.failures(future.likelihood) + endings.failures
    chance = float(np.mean(failures <= rule.plan.max_failures))
    return chance, math.sqrt(chance * (1 - chance) / len(thetas))
