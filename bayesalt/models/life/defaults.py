"""Default priors of the life model: proper, weak, and unchanged by the units of time and stress.

They are stated where the data are, not at use: the intercept lies far outside the data, and a
prior that looks vague there can be strong on what was observed.
"""

from typing import TYPE_CHECKING

import numpy as np

from bayesalt.models.life.kernel import RIGHT
from bayesalt.models.quantities import Equation, Quantity
from bayesalt.vocabulary.beliefs import LOG, Belief

if TYPE_CHECKING:
    from bayesalt.models.life.likelihood import LifeLikelihood

# The standard deviation of log life about the times observed.
_LOCATION = 5.0
# The scale of the change in log life, and in log sigma, across the tested range of a stress.
_SLOPE, _SIGMA_SLOPE = 5.0, 1.0
# Sigma between 0.05 and 6: from the sharpest wear-out to lives that span ten powers of ten.
_LOG_SIGMA = {"mu": -0.6, "sigma": 1.22}
_BATCH = 1.0


def default_priors(likelihood: "LifeLikelihood") -> dict[int, tuple[Quantity, Belief]]:
    """A quantity and a belief about it for each parameter."""
    model, rows, data = likelihood.model, likelihood.layout.rows, likelihood.data
    size, priors = len(model.parameters), {}
    reached = np.concatenate([rows.xi, rows.exposure.xi])
    # A ramp from zero passes through every ξ below use, but tells nothing there.
    floor = np.minimum(rows.xi[rows.kind != RIGHT].min(axis=0, initial=0.0), 0.0)
    tested = np.ptp(np.maximum(reached, floor), axis=0)
    tested = np.where(tested > 1e-9, tested, np.maximum(np.abs(reached).max(axis=0), 1.0) / 2)
    for mode, base in model.bases.items():
        own = (rows.base == base) & (rows.count > 0)
        failed = own & (rows.kind != RIGHT)
        failures = rows.count[failed].sum()
        chosen = failed if failures else own
        weights = rows.count[chosen] / rows.count[chosen].sum()
        centre = weights @ np.maximum(rows.xi[chosen], floor)
        log_time = float(weights @ np.log(data.time[likelihood.layout.source[chosen]]))
        # The quantile in the middle of the failures is the one least tied to sigma.
        life = model.location_scale(centre, mode=mode)
        middle = life.equation("quantile", max(failures, 0.5) / rows.count[own].sum() / 2)
        priors[base] = (
            Quantity.closed("life amid the failures", middle, LOG, mode=mode, unit="time"),
            Belief("LogNormal", {"mu": log_time, "sigma": _LOCATION}, LOG.domain),
        )
        spread = base + len(model.stresses) + 1
        sigma = model.parameter_quantity(spread)
        if model.varying_sigma:
            sigma = Quantity.closed(
                "sigma amid the failures", Equation(life.log_sigma), LOG, mode=mode
            )
        priors[spread] = (sigma, Belief("LogNormal", _LOG_SIGMA, LOG.domain))
        for s, (name, relation) in enumerate(model.stresses.items()):
            physical = model.quantity(f"{relation.physical}[{name}]" + (f"@{mode}" if mode else ""))
            scale = _SLOPE / float(tested[s]) / abs(relation.span)
            priors[base + 1 + s] = (
                physical,
                Belief("StudentT", {"nu": 4.0, "mu": 0.0, "sigma": scale}),
            )
            if model.varying_sigma:
                belief = Belief("Normal", {"mu": 0.0, "sigma": _SIGMA_SLOPE / float(tested[s])})
                priors[spread + 1 + s] = (model.parameter_quantity(spread + 1 + s), belief)
    if model.batch is not None:
        belief = Belief("HalfNormal", {"sigma": _BATCH}, LOG.domain)
        priors[size - 1] = (model.parameter_quantity(size - 1), belief)
    return priors
