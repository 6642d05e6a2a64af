"""The posterior, by NUTS or by importance sampling."""

import json
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from bayesalt.inference import datatree, diagnostics, display
from bayesalt.inference.fit import Fit, bind
from bayesalt.inference.importance import sample_importance
from bayesalt.inference.methods import SAMPLERS, Draws, Method, method_names, settle_seed
from bayesalt.inference.plausibility import doubts
from bayesalt.inference.posterior import Posterior
from bayesalt.inference.priors import Prior, Priors
from bayesalt.models.base import Model
from bayesalt.models.likelihood import Likelihood
from bayesalt.vocabulary import limits
from bayesalt.vocabulary.designs import Test
from bayesalt.vocabulary.errors import BayesaltError, unknown, warn
from bayesalt.vocabulary.spec import Array

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

DRAWS = 4000


class BayesFit(Fit):
    """A posterior. Its questions are answered by the median and an equal-tailed interval.

    `thetas` (n, k) are its draws of the model's parameters, with positive ones as logs.
    `diagnostics` holds max_r_hat, min_ess and divergences. The importance sampler has no chains,
    so it gives None for R-hat and adds pareto_k.
    """

    default_method = "bayes"

    def __init__(
        self,
        likelihood: Likelihood,
        prior: Prior,
        chains: Array,
        *,
        stats: Mapping[str, Array],
        sampler: str,
        seed: int,
        diagnostics: Mapping[str, Any],
        warnings: list[str],
    ) -> None:
        self.likelihood, self.prior, self.sampler, self.seed = likelihood, prior, sampler, seed
        self.diagnostics, self.warnings = dict(diagnostics), warnings
        self._chains, self._stats = chains, stats
        self.thetas = chains.reshape(-1, chains.shape[-1])
        self._bayes = Draws(self.thetas)

    @property
    def priors(self) -> "pd.DataFrame":
        """Each prior's quantity, distribution, central 95% range and source: stated or default."""
        return self.prior.table()

    @cached_property
    def _effects(self) -> Array:
        return self.likelihood.draw_effects(self.thetas, np.random.default_rng([self.seed, 1]))

    @cached_property
    def datatree(self) -> "xr.DataTree":
        """The posterior for ArviZ, with the pointwise log-likelihood and the log priors."""
        attrs = {
            "inference_library": "bayesalt",
            "sampler": self.sampler,
            "seed": str(self.seed),  # It may be too long for any integer of netCDF.
            "diagnostics": json.dumps(self.diagnostics),
            "warnings": json.dumps(self.warnings),
        }
        effects = self._effects if self.likelihood.batches else None
        return datatree.build_datatree(
            self.likelihood, self.prior, self._chains, self._stats, effects, attrs
        )

    @classmethod
    def restore(cls, likelihood: Likelihood, priors: Priors, datatree: "xr.DataTree") -> Self:
        """The fit whose `datatree` this is."""
        try:
            attrs, chains = datatree.attrs, np.asarray(datatree["parameters"]["theta"], dtype=float)
            stats = datatree["sample_stats"].data_vars if "sample_stats" in datatree else {}
            recorded = {
                "sampler": str(attrs["sampler"]),
                "seed": int(attrs["seed"]),
                "diagnostics": json.loads(attrs["diagnostics"]),
                "warnings": json.loads(attrs["warnings"]),
            }
        except (KeyError, ValueError, TypeError):
            raise BayesaltError("This is not a posterior that bayesalt saved. Fit again.") from None
        if chains.ndim != 3 or chains.shape[-1] != len(likelihood.model.parameters):
            raise BayesaltError("The saved posterior is that of another model. Fit again.")
        by_name = {str(name): np.asarray(values) for name, values in stats.items()}
        fit = cls(likelihood, Prior(likelihood, priors), chains, stats=by_name, **recorded)
        fit.__dict__["datatree"] = datatree
        return fit

    def _method(self, name: str) -> Method:
        if method_names([name]) != ["bayes"]:
            raise BayesaltError(f"The {name} method starts from the MLE: use fit_mle.")
        return self._bayes

    def _in_batch(self, name: str, index: int) -> Method:
        self._method(name)
        shifted = self.thetas.copy()
        shifted[:, 0] += self._effects[:, index]
        return Draws(shifted)

    def _draws(self) -> Array:
        return self.thetas

    def _tables(self) -> list[display.Table]:
        return [display.priors_table(self.priors.to_dict("records"))]

    def _facts(self) -> list[str]:
        return [diagnostics.in_words(self.diagnostics, len(self.thetas))]


def sample_posterior(
    likelihood: Likelihood,
    priors: Priors = None,
    sampler: str = "nuts",
    draws: int = DRAWS,
    seed: int | None = None,
) -> BayesFit:
    """As `fit_bayes`, for data that are already bound. Warnings are kept, and not emitted."""
    if sampler not in SAMPLERS:
        raise unknown("sampler", sampler, SAMPLERS)
    if isinstance(draws, bool) or not isinstance(draws, int | np.integer):
        raise BayesaltError(f"`draws` is a whole number, not {draws!r}.")
    limits.within(draws, limits.DRAWS, "draws", least=100)
    seed, posterior = settle_seed(seed), Posterior(likelihood, Prior(likelihood, priors))
    rng = np.random.default_rng(seed)
    health: dict[str, Any]
    if sampler == "nuts":
        from bayesalt.inference.nuts import sample_nuts

        chains, stats, health = sample_nuts(posterior, rng, draws=int(draws))
    else:
        weighed = sample_importance(posterior, rng, draws=int(draws), ess=draws)
        chains, stats = weighed.thetas[None], {}
        # Resampling adds its own error, so the draws are worth no more than their number.
        health = {"max_r_hat": None, "min_ess": min(weighed.ess, float(draws)), "divergences": 0}
        health["pareto_k"] = weighed.pareto_k
    thetas = chains.reshape(-1, chains.shape[-1])
    found = [
        *diagnostics.sampler_warnings(health),
        *diagnostics.prior_warnings(posterior, thetas),
        *doubts(likelihood, posterior.optimum.estimate),
    ]
    return BayesFit(
        likelihood,
        posterior.prior,
        chains,
        stats=stats,
        sampler=sampler,
        seed=seed,
        diagnostics=health,
        warnings=found,
    )


def posterior_draws(
    likelihood: Likelihood, priors: Priors, rng: np.random.Generator
) -> tuple[Array, bool]:
    """2,000 draws (n, k) of effective size 1,000 and nothing else, and whether they are poor."""
    weighed = sample_importance(Posterior(likelihood, Prior(likelihood, priors)), rng)
    return weighed.thetas, weighed.poor


def fit_bayes(
    model: Model,
    data: Any,
    *,
    test: Test | None = None,
    priors: Priors = None,
    sampler: str = "nuts",
    draws: int = DRAWS,
    seed: int | None = None,
) -> BayesFit:
    """Sample the posterior.

    priors: by quantity, {"between": [low, high]} or {"distribution": "Normal", ...}. Parameters
        that they leave open get weak defaults, which the fit lists.
    sampler: "nuts" runs four chains on a PyMC model, compiled once for each kind of model.
        "importance" compiles nothing.
    draws: the number kept, over all chains.
    """
    fit = sample_posterior(bind(model, data, test), priors, sampler, draws, seed)
    warn(fit.warnings)
    return fit
