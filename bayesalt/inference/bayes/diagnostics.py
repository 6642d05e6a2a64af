"""Reasons to doubt a posterior: the sampler's health, and how far the answer leans on the prior."""

import re
from collections.abc import Mapping

import numpy as np

from bayesalt.inference.bayes.importance import PARETO_LIMIT
from bayesalt.inference.bayes.posterior import Posterior
from bayesalt.models.kinds import views_of
from bayesalt.numerics.arrays import Array

R_HAT_LIMIT = 1.01
LEAST_ESS = 400
# Raising a prior's weight by a share e moves a posterior mean by e·shift standard deviations, and
# shrinks its variance by the share e·part: part is 1 for a parameter that the data do not inform.
_SHIFT_LIMIT, _PART_LIMIT = 0.5, 0.4
# What each kind of default makes of an effect of stress that the data leave open.
_OPEN_SLOPE = {
    "weak": " The default prior allows a far stronger effect of stress than is usual, so even the "
    "lower bound on life may be much too high. State a prior on that effect.",
    "reference": " Under the default prior, use only the lower bound on life: the estimate and "
    "the upper bound may be far off, either way. State a prior on what the data leave open.",
}


def chain_health(thetas: Array, diverging: Array) -> dict[str, float]:
    """Rank-normalised R-hat, and the least of bulk and tail ESS, over (chains, draws, free)."""
    from arviz_stats.base import array_stats

    draws = np.moveaxis(thetas, -1, 0)
    with np.errstate(all="ignore"):
        r_hat = array_stats.rhat(draws)
        bulk = array_stats.ess(draws, method="bulk")
        tail = array_stats.ess(draws, method="tail", prob=(0.05, 0.95))
    return {
        "max_r_hat": float(np.max(r_hat)),
        "min_ess": float(np.min([bulk, tail])),
        "divergences": int(diverging.sum()),
    }


def in_words(health: Mapping[str, float | None], draws: int) -> str:
    """The sampler's health in a line."""
    size = f"{draws:,} draws, effective size {health['min_ess']:,.0f}"
    if "pareto_k" in health:
        return f"Importance sampling: {size}, Pareto k {health['pareto_k']:.2f}."
    return f"NUTS: {size}, R-hat {health['max_r_hat']:.3f}, {health['divergences']} divergences."


def sampler_warnings(health: Mapping[str, float | None]) -> list[str]:
    """What is wrong with the sampling, in words."""
    found = []
    if count := health["divergences"]:
        found.append(
            f"{count} of the sampler's draws diverged, even with its smallest steps, so the "
            "posterior may miss a region and its intervals be too narrow. State priors for what "
            "the data leave open, or compare with the importance sampler."
        )
    if (r_hat := health["max_r_hat"]) is not None and not r_hat <= R_HAT_LIMIT:
        found.append(
            f"The chains disagree (R-hat {r_hat:.3f}; it should be at most {R_HAT_LIMIT}), so "
            "the posterior is not to be trusted. Take more draws, or state priors for what the "
            "data leave open."
        )
    shape = health.get("pareto_k")
    other = "" if shape is None else ", or use the sampler 'nuts'"
    if (ess := health["min_ess"]) is not None and not ess >= LEAST_ESS:
        found.append(
            f"The effective sample size (ESS) is only {ess:.0f}, and the ends of an interval "
            f"need {LEAST_ESS} or more. Take more draws{other}."
        )
    if shape is not None and not shape <= PARETO_LIMIT:
        found.append(
            f"A few draws carry most of the importance weight (Pareto k {shape:.2f}; it should "
            f"be at most {PARETO_LIMIT}), so the posterior is not to be trusted. "
            "Use the sampler 'nuts'."
        )
    return found


def cause_of(message: str) -> str:
    """The first sentence of what maximum likelihood has to say. The rest advises a posterior."""
    return re.split(r"(?<=\.) (?=[A-Z])", message)[0]


def prior_warnings(posterior: Posterior, thetas: Array) -> list[str]:
    """Where the answer rests on the prior and not on the data."""
    likelihood, prior, optimum = posterior.likelihood, posterior.prior, posterior.optimum
    model = likelihood.model
    slopes = [e for e in prior.entries if e.index in model.parameters[e.index].block.slopes]
    found = [
        cause_of(views_of(likelihood).why_no_maximum(part, optimum))
        + " The posterior therefore leans on the prior: trust it as far as you trust that."
        + _OPEN_SLOPE[prior.defaults] * any(mask[e.index] and not e.stated for e in slopes)
        for part, mask in model.parameters.parts.items()
        if not optimum.known[mask].all()
    ]
    open_slopes = [entry.quantity.name for entry in slopes if not entry.stated]
    found += [
        cause_of(point) + _OPEN_SLOPE[prior.defaults]
        for point in views_of(likelihood).weak_points(optimum)
        if any(name in point for name in open_slopes)
    ]
    # A flat prior on a correlation has no weight to raise.
    defaults = [not (e.stated or model.parameters.angles[e.index]) for e in prior.entries]
    log_priors = prior.log_densities(thetas)[:, defaults]
    usable = np.isfinite(log_priors).all(axis=1)
    if not any(defaults) or usable.sum() < LEAST_ESS:
        return found
    # Power-scaling to first order: the derivative of a mean is its covariance with the log prior.
    total = log_priors[usable].sum(axis=1)
    free = thetas[usable][:, model.free]
    for entry in prior.entries:
        if model.parameters.spreads[entry.index] and not entry.stated:
            # On its own scale: on the log, how near 0 it comes would always rest on the prior.
            total -= np.log(thetas[usable][:, entry.index])
    total -= total.mean()
    with np.errstate(all="ignore"):
        z = (free - free.mean(axis=0)) / free.std(axis=0)
    shift, share = total @ z / len(z), -total @ z**2 / len(z)
    moved = (np.abs(shift) > _SHIFT_LIMIT) | (share > _PART_LIMIT)
    if moved.any():
        names = ", ".join(model.parameters[i].label for i in np.flatnonzero(model.free)[moved])
        found.append(
            f"The default priors move the answer for {names}, on which the data say little. "
            "State priors from what you know of this product, or test more units to failure."
        )
    return found
