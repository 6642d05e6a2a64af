"""Pictures of fits, plans and simulations.

Each function takes a result and an optional `ax`, and returns the Matplotlib axes it drew on.
"""

from bayesalt.plots.candidates import alternatives
from bayesalt.plots.coverage import coverage
from bayesalt.plots.curves import life_stress, quantiles, reliability
from bayesalt.plots.decisions import pass_curve, safe_region
from bayesalt.plots.methods import factor_levels, intervals, prior_posterior
from bayesalt.plots.paper import probability, residuals
from bayesalt.plots.plans import equivalence_curve, plan_contours, plan_efficiency, plan_sweep
from bayesalt.plots.records import paths, stress_history

__all__ = [
    "alternatives",
    "coverage",
    "equivalence_curve",
    "factor_levels",
    "intervals",
    "life_stress",
    "pass_curve",
    "paths",
    "plan_contours",
    "plan_efficiency",
    "plan_sweep",
    "prior_posterior",
    "probability",
    "quantiles",
    "reliability",
    "residuals",
    "safe_region",
    "stress_history",
]
