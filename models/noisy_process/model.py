"""A random walk that is read with error: battery cells lose capacity in storage.

Assumptions: the loss of capacity is a Wiener process from a known start. Heat speeds up its clock
by the Arrhenius relation, so the variance grows as the drift does. The errors are independent and
normal. A cell fails when its path, without the error, first reaches the threshold.

Parameters
    drift_intercept  log drift at use, in percent per day
    drift_slope      its change from use (xi = 0) to the hottest oven (xi = 1)
    diffusion        standard deviation of the loss over one day at use
    error_sd         standard deviation of a reading about the path

Source: a Wiener process plus white noise, which is a multivariate normal. The data are simulated.
"""

from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from scipy.stats import invgauss

DATA = Path(__file__).parent / "../../data/cells_simulated.csv"
USE, HIGH = 25 + 273.15, 60 + 273.15  # kelvin
START, THRESHOLD = 100, 20  # a new cell's capacity in percent, and the loss at which it has failed


def build_model(data: pd.DataFrame) -> pm.Model:
    """The model of a table of unit, time, value and temperature in °C, with no rows at time 0."""
    rows = data.assign(place=data.groupby("unit").cumcount(), loss=START - data["value"])
    times, losses = (rows.pivot(index="unit", columns="place", values=x) for x in ("time", "loss"))
    ovens = data.groupby("unit")["temperature"].first().astype(float)
    with pm.Model(coords={"unit": times.index, "place": times.columns}) as model:
        # A unit with fewer readings than others is filled up with a loss of 0 at time 0.
        time = pm.Data("time", times.fillna(0).to_numpy(float), dims=("unit", "place"))
        loss = pm.Data("loss", losses.fillna(0).to_numpy(float), dims=("unit", "place"))
        temperature = pm.Data("temperature", ovens, dims="unit")

        drift_intercept = pm.Normal("drift_intercept", -5, 5)
        drift_slope = pm.Normal("drift_slope", 2, 5)
        diffusion = pm.HalfNormal("diffusion", 0.5)
        error_sd = pm.HalfNormal("error_sd", 2)

        xi = (1 / (temperature + 273.15) - 1 / USE) / (1 / HIGH - 1 / USE)
        age = pm.math.exp(drift_slope * xi)[:, None] * time  # in days at use
        walk = diffusion**2 * pm.math.minimum(age[:, :, None], age[:, None, :])
        # With a variance of 1 / 2π the filling has a density of 1, and so counts for nothing.
        noise = pm.math.where(time > 0, error_sd**2, 1 / (2 * np.pi))
        covariance = walk + noise[:, :, None] * pt.eye(time.shape[1])
        mean = pm.math.exp(drift_intercept) * age
        pm.MvNormal("readings", mean, covariance, observed=loss, dims=("unit", "place"))
    return model


def b10(drift_intercept: np.ndarray, diffusion: np.ndarray) -> np.ndarray:
    """B10 at use. The time at which the loss first passes the threshold is inverse Gaussian."""
    mean, shape = THRESHOLD / np.exp(drift_intercept), (THRESHOLD / diffusion) ** 2
    return invgauss.ppf(0.1, mean / shape, scale=shape)


if __name__ == "__main__":
    with build_model(pd.read_csv(DATA, comment="#")) as model:
        idata = pm.sample(1000, chains=4, nuts_sampler="nutpie", target_accept=0.9, random_seed=1)
    life = b10(*(idata.posterior[name].values for name in ("drift_intercept", "diffusion")))
    print(az.summary(idata, var_names=[rv.name for rv in model.free_RVs]).to_string())
    print("B10 at use (2.5%, 50%, 97.5%):", np.percentile(life, [2.5, 50, 97.5]))
    print("Divergences:", int(idata.sample_stats["diverging"].sum()))
