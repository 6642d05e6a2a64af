"""The default priors that processes and paths share."""

from typing import Any

from bayesalt.models.parameters import DefaultPrior


def log_prior(sd: float) -> DefaultPrior:
    """Normal on a log, three times as wide where the reference factor shapes it."""

    def of_width(times: float) -> tuple[dict[str, Any], dict[str, Any]]:
        slope = {"distribution": "StudentT", "nu": 4.0, "sigma": 5.0 * times}
        return {"distribution": "Normal", "sigma": sd * times}, slope

    return DefaultPrior(*of_width(3.0), weak=DefaultPrior(*of_width(1.0)))


WEAR_PRIOR = log_prior(3.0)
POWER_PRIOR = DefaultPrior({"distribution": "LogNormal", "mu": 0.0, "sigma": 1.0})
