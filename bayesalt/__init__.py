"""Plan, simulate and fit accelerated life and degradation tests.

The public interface is what `__all__` lists here, with `bayesalt.plots` and `bayesalt.terms`.
Names load on first use, so that importing the package costs next to nothing.
"""

from importlib import import_module
from typing import Any

from bayesalt.vocabulary.version import __version__

_HOMES = {
    "vocabulary.errors": "BayesaltError BayesaltWarning NoEstimateError",
    "vocabulary.relations": "Arrhenius Eyring InversePower Exponential Logit",
    "vocabulary.designs": "Test Group Step Ramp Adapt Profile",
    "models.life.model": "LifeModel",
    "models.degradation.model": "DegradationModel",
    "inference.mle": "fit_mle",
    "inference.bayes": "fit_bayes",
    "inference.pymc_model": "build_model",
    "inference.verbs": "analyse intervals",
    "inference.comparison": "compare_families",
    "inference.checks": "check",
    "inference.values": "simulate_data expected_information",
    "decisions.planning": "Plan optimize_plan evaluate_plan",
    "decisions.simulation": "simulate",
    "edges.readers": "read_data read_profile",
    "edges.study": "Study load_study",
    "edges.results": "save_result load_result",
}
_PUBLIC = {name: home for home, names in _HOMES.items() for name in names.split()}

__all__ = ["__version__", *_PUBLIC]


def __getattr__(name: str) -> Any:
    if name in ("plots", "terms"):
        return import_module(f"{__name__}.{name}")
    if name not in _PUBLIC:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"{__name__}.{_PUBLIC[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "plots", "terms"]
