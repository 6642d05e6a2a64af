"""A qualification test in two ovens, judged against a mission and a requirement.

Assumptions: Weibull life with an Arrhenius scale. Under the mission a part ages at the mean of its
phases' rates, each weighted by its share of the time.

Parameters
    intercept   log of the Weibull scale at 55 °C, in hours
    slope       change in log life from 55 °C (xi = 0) to 175 °C (xi = 1)
    sigma       scale of log life, which is 1 / shape

Source: cumulative exposure. The mission and the data are made up.
"""

from pathlib import Path
from typing import Any

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

DATA = Path(__file__).parent / "../../data/qualification_simulated.csv"
USE, HIGH = 55 + 273.15, 175 + 273.15  # kelvin
HOURS, CELSIUS = np.array([2400, 8400, 1080, 120]), np.array([40, 80, 110, 130])  # the mission
RELIABILITY, CONFIDENCE = 0.99, 0.9  # required at its end


def normalised(celsius: Any) -> Any:
    return (1 / (celsius + 273.15) - 1 / USE) / (1 / HIGH - 1 / USE)


def logp(time: Tensor, failed: Tensor, location: Tensor, sigma: Tensor) -> Tensor:
    """The log survival, and for a failure the log hazard too."""
    z = (pt.log(time) - location) / sigma
    return failed * (z - pt.log(sigma * time)) - pt.exp(z)


def build_model(data: pd.DataFrame) -> pm.Model:
    """The model of a table of time, status, count and temperature in °C."""
    units = data.loc[data.index.repeat(data["count"])]
    with pm.Model(coords={"unit": range(len(units))}) as model:
        time = pm.Data("time", units["time"].astype(float), dims="unit")
        failed = pm.Data("failed", units["status"] == "failed", dims="unit")
        temperature = pm.Data("temperature", units["temperature"].astype(float), dims="unit")

        intercept = pm.Normal("intercept", 15, 5)
        slope = pm.Normal("slope", -6.6, 1)  # About 0.5 to 0.9 eV.
        sigma = pm.LogNormal("sigma", 0, 1)

        location = intercept + slope * normalised(temperature)
        pm.CustomDist("life", failed, location, sigma, logp=logp, observed=time, dims="unit")

        pace = pt.sum(HOURS / HOURS.sum() * pt.exp(-slope * normalised(CELSIUS)))
        scale = pt.exp(intercept) / pace
        pm.Deterministic("B10", scale * (-np.log(0.9)) ** sigma)
        pm.Deterministic("reliability", pt.exp(-((HOURS.sum() / scale) ** (1 / sigma))))
    return model


if __name__ == "__main__":
    with build_model(pd.read_csv(DATA, comment="#")) as model:
        idata = pm.sample(1000, chains=4, nuts_sampler="nutpie", target_accept=0.9, random_seed=1)
    print(az.summary(idata, var_names=[rv.name for rv in model.free_RVs]).to_string())
    print("B10 at use (2.5%, 50%, 97.5%):", np.percentile(idata.posterior["B10"], [2.5, 50, 97.5]))
    chance = float((idata.posterior["reliability"] >= RELIABILITY).mean())
    print(f"Requirement {'met' if chance >= CONFIDENCE else 'not met'}: probability {chance:.1%}")
    print("Divergences:", int(idata.sample_stats["diverging"].sum()))
