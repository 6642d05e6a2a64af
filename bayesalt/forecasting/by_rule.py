"""The chance that a running demonstration ends in a pass, where its own rule will judge it."""

import math

import numpy as np

from bayesalt.models.future import Future, until
from bayesalt.numerics.arrays import Array
from bayesalt.planning.judging import Rule
from bayesalt.spec.designs import Test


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
    in_time = test.replace(groups=[until(test, group, rule.duration) for group in test.groups])
    endings = future.endings(in_time, thetas, rng)
    assert endings is not None  # Only a life test has a rule.
    failures = rule.failures(future.likelihood) + endings.failures
    chance = float(np.mean(failures <= rule.plan.max_failures))
    return chance, math.sqrt(chance * (1 - chance) / len(thetas))
