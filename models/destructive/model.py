"""A destructive test: each adhesive bond is aged and then pulled apart, so it gives one reading.

Assumptions: log strength is normal, and its mean falls with the square root of time, at an
Arrhenius drift. Each lot shifts it by a normal effect. A censored bond is at least as strong as its
reading. The scatter is real, so it belongs to life. B10 is that of a lot not yet seen.

Parameters
    drift_intercept  log of the fall in log strength per √week, at use
    drift_slope      its change from use (xi = 0) to the hottest oven (xi = 1)
    start            mean log strength of a new bond, in N
    sigma            standard deviation of log strength within a lot
    batch_effect     each lot's shift of log strength, with standard deviation batch_sd

Source: a censored lognormal regression with a random intercept. The data are simulated.
"""

from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
from scipy.special import ndtri

DATA = Path(__file__).parent / "../../data/bonds_simulated.csv"
USE, HIGH = 25 + 273.15, 80 + 273.15  # kelvin
LEVEL = 45  # the strength, in N, below which a bond has failed


def build_model(data: pd.DataFrame) -> pm.Model:
    """The model of a table of time, value, status, temperature in °C and lot."""
    codes, lots = pd.factorize(data["lot"], sort=True)
    with pm.Model(coords={"specimen": range(len(data)), "lot": lots}) as model:
        time = pm.Data("time", data["time"].astype(float), dims="specimen")
        value = pm.Data("value", data["value"], dims="specimen")
        censored = pm.Data("censored", data["status"] == "censored", dims="specimen")
        temperature = pm.Data("temperature", data["temperature"].astype(float), dims="specimen")
        lot = pm.Data("lot_index", codes, dims="specimen")

        drift_intercept = pm.Normal("drift_intercept", -4, 5)
        drift_slope = pm.Normal("drift_slope", 3, 5)
        start = pm.Normal("start", np.log(90), 1)
        sigma = pm.LogNormal("sigma", np.log(0.1), 2)
        batch_sd = pm.HalfNormal("batch_sd", 0.5)
        # Centred, since the lots plainly differ. If yours do not, use batch_sd * Normal(0, 1).
        effect = pm.Normal("batch_effect", 0, batch_sd, dims="lot")

        xi = (1 / (temperature + 273.15) - 1 / USE) / (1 / HIGH - 1 / USE)
        wear = pm.math.exp(drift_intercept + drift_slope * xi) * pm.math.sqrt(time)
        strength = pm.LogNormal.dist(start + effect[lot] - wear, sigma)
        limit = pm.math.where(censored, value, np.inf)
        pm.Censored("strength", strength, lower=None, upper=limit, observed=value, dims="specimen")
        margin = start - np.log(LEVEL) + ndtri(0.1) * pm.math.sqrt(sigma**2 + batch_sd**2)
        pm.Deterministic("B10", (pm.math.maximum(margin, 0) / pm.math.exp(drift_intercept)) ** 2)
    return model


if __name__ == "__main__":
    with build_model(pd.read_csv(DATA, comment="#")) as model:
        idata = pm.sample(1000, chains=4, nuts_sampler="nutpie", target_accept=0.95, random_seed=1)
    life = idata.posterior["B10"].values
    print(az.summary(idata, var_names=[rv.name for rv in model.free_RVs]).to_string())
    print("B10 at use (2.5%, 50%, 97.5%):", np.percentile(life, [2.5, 50, 97.5]))
    print("Divergences:", int(idata.sample_stats["diverging"].sum()))
