"""A change of variables under which the posterior is close to a standard normal, for samplers.

Without batches it is the Laplace approximation. With them there are two funnels to straighten:
the effects shrink with `batch_sd`, and the other parameters grow less certain with it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesalt.inference import coordinates
from bayesalt.inference.coordinates import Axis, times
from bayesalt.inference.posterior import Posterior, root_of
from bayesalt.vocabulary.spec import Array


@dataclass(frozen=True)
class Whitening:
    """The structure of the change; `numbers` gives what it is fed. `funnel`: batch_sd is free."""

    axes: tuple[Axis, ...]
    size: int
    batches: int
    funnel: bool
    noise: int

    @classmethod
    def of(cls, posterior: Posterior) -> "Whitening":
        likelihood = posterior.likelihood
        free, batches = likelihood.model.free, len(likelihood.batches)
        funnel = bool(batches and free[-1] and free.sum() > 1)
        noise = likelihood.noise if batches else -1
        return cls(posterior.prior.axes, len(free), batches, funnel, noise)

    def numbers(self, posterior: Posterior) -> dict[str, Array]:
        """The arrays that `coordinates` and `density` read."""
        laplace = posterior.laplace
        arrays = posterior.prior.arrays | {"mode": laplace.mode, "root": laplace.root.T}
        if self.funnel:
            arrays |= _widening(posterior)
        if self.batches:
            arrays |= _effects(posterior)
        return arrays

    def coordinates(self, arrays: Mapping[str, Any], u: Any, xp: Any) -> tuple[Any, Any]:
        """The prior's coordinates (..., d) for white ones, and the log of the volume's change."""
        if not self.funnel:
            return arrays["mode"] + times(u, arrays["root"]), 0.0
        last = arrays["mode"][-1] + arrays["root"][-1, -1] * u[..., -1:]
        sd = self.axes[-1].value(last, arrays["numbers"][-1], xp)
        variance = arrays["narrow"] + arrays["widening"] * sd**2
        v = arrays["mode"] + times(u * variance**0.5, arrays["root"])
        return v, 0.5 * xp.log(variance).sum(axis=-1)

    def density(
        self, arrays: Mapping[str, Any], u: Any, xp: Any
    ) -> tuple[Any, Sequence[Any], Any | None]:
        """At one white point: the log density of all but the data, `theta`, and the effects."""
        d = len(self.axes)
        v, log_volume = self.coordinates(arrays, u[:d] if self.batches else u, xp)
        theta = coordinates.parameters(self.axes, arrays, v, xp)
        total = coordinates.log_prior(self.axes, arrays, v, xp) + log_volume
        entries = [theta[i] for i in range(self.size)]
        if not self.batches:
            return total, entries, None
        sd = entries[-1]
        sharpness = xp.exp(-2 * entries[self.noise]) if self.noise >= 0 else 1.0
        precision = 1 + sd**2 * sharpness * arrays["information"]
        pull = sharpness * (arrays["pull"] + times(theta, arrays["pull_slope"]))
        standard = sd * pull / precision + u[d:] * precision**-0.5
        return total - 0.5 * (standard**2 + xp.log(precision)).sum(), entries, sd * standard


def _widening(posterior: Posterior) -> dict[str, Array]:
    """Directions along which, given batch_sd, the variance is narrow + widening·batch_sd²."""
    laplace = posterior.laplace
    spread = min(float(np.linalg.norm(laplace.root[-1])), 1.5)
    low, high = laplace.mode + np.outer([-1.5 * spread, spread], np.eye(len(laplace.mode))[-1])
    squares = posterior.prior.thetas(np.array([low, high]))[:, -1] ** 2
    at_low, at_high = (root_of(posterior.derivatives(v)[2][:-1, :-1]) for v in (low, high))
    turn, growth, _ = np.linalg.svd(np.linalg.solve(at_low, at_high))
    widening = np.maximum(growth**2 - 1, 0.0) / (squares[1] - squares[0])
    narrow = np.maximum(1 - widening * squares[0], 0.05)
    root = np.zeros_like(laplace.root)
    root[:-1, :-1], root[-1, -1] = at_low @ turn, spread
    return {"root": root.T, "narrow": np.append(narrow, 1.0), "widening": np.append(widening, 0.0)}


def _effects(posterior: Posterior) -> dict[str, Array]:
    """What each batch's data say of its effect b: pull·b − information·b²/2, at unit noise.

    The pull is taken as linear in `theta`, by differences over the bulk of the posterior.
    """
    likelihood, laplace = posterior.likelihood, posterior.laplace
    steps = 0.3 * laplace.root.T
    thetas = posterior.prior.thetas(laplace.mode + np.vstack([0 * steps[0], steps, -steps]))
    thetas[:, -1] = sd = max(thetas[0, -1], 1e-3)
    peak, width = likelihood.effect_peaks(thetas)
    noise = thetas[:, likelihood.noise, None] * (likelihood.noise >= 0)
    sharpness = np.exp(-2 * noise)
    information = np.maximum(width[0] ** -2 - sd**-2, 0.0) / sharpness[0]
    pull = peak * (information + sd**-2 / sharpness)
    slope = np.linalg.lstsq(thetas[1:] - thetas[0], pull[1:] - pull[0], rcond=1e-9)[0]
    return {"information": information, "pull": pull[0] - thetas[0] @ slope, "pull_slope": slope}
