"""The parametric BCa bootstrap (Efron; Shen et al.), in which each resample reruns the real
test."""

import math
import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy import special

from bayesalt.inference.methods import NOTHING, Interval, Method, normal_bound, percentiles, spread
from bayesalt.models.likelihood import Likelihood, Optimum
from bayesalt.models.quantities import Quantity
from bayesalt.vocabulary.designs import Test
from bayesalt.vocabulary.errors import NoEstimateError
from bayesalt.vocabulary.spec import Array

# The share of resamples without an estimate above which the interval is in doubt.
_MANY_LOST = 0.05
_CHUNK = 2500


def cores() -> int:
    """The number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def resample(
    likelihood: Likelihood,
    test: Test,
    theta: Array,
    count: int,
    seed: int,
    threads: int | None = None,
) -> Array:
    """Estimates (count, k) from reruns of the test. No number of threads changes them."""
    estimates = np.empty((count, len(theta)))

    def run(first: int) -> None:
        size = min(_CHUNK, count - first)
        estimates[first : first + size] = likelihood.resample(test, theta, seed, first, size)

    firsts, threads = range(0, count, _CHUNK), threads or cores()
    if threads == 1 or len(firsts) == 1:
        for first in firsts:
            run(first)
    else:
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(run, firsts))
    return estimates


class BCa(Method):
    """Percentiles of the resampled estimates, moved for their bias and for the change of their
    spread with the truth (the acceleration).

    The acceleration comes from the infinitesimal jackknife over units: the limit of deleting one
    unit at a time, which needs no refit and exists even where deleting a failure leaves no MLE.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        optimum: Optimum,
        covariance: Array,
        resamples: int,
        seed: int,
        threads: int | None = None,
    ) -> None:
        super().__init__()
        test, assumed = likelihood.design()
        self.warnings += assumed
        self.theta, self.free = optimum.estimate, likelihood.model.free & optimum.known
        self.estimates = resample(likelihood, test, optimum.theta, resamples, seed, threads)
        self.lost = int(np.isnan(self.estimates[:, self.free]).any(axis=1).sum())
        if np.isfinite(self.estimates[:, self.free]).sum(axis=0).max(initial=0) < max(
            50, resamples / 5
        ):
            raise NoEstimateError(
                f"{self.lost:,} of {resamples:,} resamples have no "
                "maximum-likelihood estimate, too "
                "many for a bootstrap. Use the bayes method."
            )
        self.notes.append(
            f"BCa: {resamples:,} resamples, of which {self.lost:,} had no "
            "maximum-likelihood estimate."
        )
        if self.lost > _MANY_LOST * resamples:
            self.warnings.append(
                f"{self.lost:,} of {resamples:,} resamples ({self.lost / resamples:.0%}) had no "
                "maximum-likelihood estimate, mostly for want of failures, and were left out. The "
                "bca interval misses that tail: trust the bayes one more."
            )
        steps = (
            1e-4
            * np.eye(len(self.theta))[self.free]
            * np.minimum(np.sqrt(covariance.diagonal()), 1)[:, None]
        )
        ahead, behind = likelihood.pointwise(optimum.theta + np.array([steps, -steps]))
        self.influence = covariance @ ((ahead - behind) / (2 * steps.sum(axis=1))[:, None])
        self.counts = likelihood.piece_counts()

    def interval(self, quantity: Quantity, level: float) -> Interval:
        z = normal_bound(level) * np.array([-1.0, 1.0])
        centre = float(quantity.linked(self.theta))
        values = np.sort(quantity.linked(self.estimates))
        values = values[: np.searchsorted(values, np.inf, side="right")]
        estimate = float(quantity.link.back(centre))
        if not math.isfinite(centre) or len(values) < 50:
            return NOTHING._replace(estimate=estimate)
        if values[0] == values[-1]:
            return Interval(estimate, 0.0, estimate, estimate)
        below = (
            np.searchsorted(values, centre) + np.searchsorted(values, centre, side="right")
        ) / 2
        bias = special.ndtri(np.clip(below, 0.5, len(values) - 0.5) / len(values))
        influence = quantity.gradient(self.theta, self.free) @ self.influence
        squares = self.counts @ influence**2
        acceleration = self.counts @ influence**3 / (6 * squares**1.5) if squares > 0 else 0.0
        shares = special.ndtr(bias + (bias + z) / np.maximum(1 - acceleration * (bias + z), 1e-9))
        if min(shares[0], 1 - shares[1]) * len(values) < 1:
            self.doubt(
                "Some bca bounds lie at the most extreme resample, so the true ones lie farther "
                "out. Raise the number of resamples."
            )
        lower, upper = quantity.link.back(percentiles(values, shares)).tolist()
        return Interval(estimate, spread(quantity.link.back(values)), lower, upper)
