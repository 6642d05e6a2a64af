"""A gamma process with a pace for each unit: bushings wear under load, some faster than others.

Assumptions: wear grows from 0 by independent gamma increments, and is read exactly. Load speeds up
a unit's clock by an inverse power law, and its own lognormal effect does so too. Both therefore
multiply the mean and the variance alike. B10 is that of a unit not yet seen.

Parameters
    drift_intercept  log drift of a typical unit at use, in micrometres per hour
    drift_slope      its change from use (xi = 0) to the highest load (xi = 1)
    diffusion        standard deviation of that unit's wear over one hour at use
    log_drift        each unit's own, with standard deviation batch_sd

Source: a gamma process with a random effect on its shape. The data are simulated.
"""

from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
from scipy.optimize.elementwise import find_root
from scipy.special import gammaincc

DATA = Path(__file__).parent / "../../data/bushings_simulated.csv"
USE, HIGH = 100, 400  # newtons
THRESHOLD = 150  # the wear, in micrometres, at which a bushing has failed


def build_model(data: pd.DataFrame) -> pm.Model:
    """The model of a table of unit, time, value and load, with no rows at time 0."""
    rows = data.sort_values(["unit", "time"])
    steps = rows[["time", "value"]] - rows.groupby("unit")[["time", "value"]].shift(fill_value=0)
    codes, units = pd.factorize(rows["unit"], sort=True)
    with pm.Model(coords={"interval": range(len(rows)), "unit": units}) as model:
        elapsed = pm.Data("elapsed", steps["time"].astype(float), dims="interval")
        worn = pm.Data("worn", steps["value"], dims="interval")
        unit = pm.Data("unit_index", codes, dims="interval")
        load = pm.Data("load", rows.groupby("unit")["load"].first().astype(float), dims="unit")

        drift_intercept = pm.Normal("drift_intercept", -4, 5)
        drift_slope = pm.Normal("drift_slope", 2, 5)
        diffusion = pm.LogNormal("diffusion", np.log(0.1), 2)
        batch_sd = pm.HalfNormal("batch_sd", 1)

        # Centred, since each unit's readings say much of its drift.
        xi = pm.math.log(load / USE) / np.log(HIGH / USE)
        log_drift = pm.Normal(
            "log_drift", drift_intercept + drift_slope * xi, batch_sd, dims="unit"
        )
        rate = pm.math.exp(drift_intercept) / diffusion**2
        shape = rate * pm.math.exp(log_drift[unit]) * elapsed
        pm.Gamma("wear", shape, rate, observed=worn, dims="interval")
    return model


def b10(drift_intercept: np.ndarray, diffusion: np.ndarray, batch_sd: np.ndarray) -> np.ndarray:
    """B10 at use. Wear only grows, so a unit has failed if its wear is past the threshold. Its
    effect is integrated out on a grid, which is fine because that chance turns sharply."""
    nodes = np.linspace(-6, 6, 241)

    def excess(progress: np.ndarray, limit: np.ndarray, sd: np.ndarray) -> np.ndarray:
        shape = limit[..., None] * np.exp(progress[..., None] + sd[..., None] * nodes)
        failed = gammaincc(shape, limit[..., None])
        return np.average(failed, weights=np.exp(-(nodes**2) / 2), axis=-1) - 0.1

    drift = np.exp(drift_intercept)
    progress = find_root(excess, (-10, 2), args=(THRESHOLD * drift / diffusion**2, batch_sd)).x
    return THRESHOLD / drift * np.exp(progress)


if __name__ == "__main__":
    with build_model(pd.read_csv(DATA, comment="#")) as model:
        idata = pm.sample(1000, chains=4, nuts_sampler="nutpie", target_accept=0.9, random_seed=1)
    names = ("drift_intercept", "diffusion", "batch_sd")
    life = b10(*(idata.posterior[name].values for name in names))
    print(az.summary(idata, var_names=[x.name for x in model.free_RVs if not x.ndim]).to_string())
    print("B10 at use (2.5%, 50%, 97.5%):", np.percentile(life, [2.5, 50, 97.5]))
    print("Divergences:", int(idata.sample_stats["diverging"].sum()))
