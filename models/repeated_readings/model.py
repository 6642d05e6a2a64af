"""Repeated readings: each laser's current rises along a line of its own, and is read with error.

Assumptions: a unit's start and log drift are jointly normal, and the drift is Arrhenius. The errors
are independent and normal. A unit fails when its line, without the error, reaches the level.

Parameters
    drift_intercept  log drift of a typical unit at use, in mA per hour
    drift_slope      its change from use (xi = 0) to the hottest oven (xi = 1)
    start            mean current of a new unit, in mA
    error_sd         standard deviation of a reading about its unit's line
    log_drift        each unit's own, with standard deviation drift_sd
    own_start        each unit's own, with standard deviation start_sd
    correlation      of those two

Source: a nonlinear mixed-effects model. The data are simulated.
"""

from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
from scipy.optimize.elementwise import find_root
from scipy.special import ndtr

DATA = Path(__file__).parent / "../../data/lasers_simulated.csv"
USE, HIGH = 40 + 273.15, 90 + 273.15  # kelvin
LEVEL = 60  # the current, in mA, at which a laser has failed


def build_model(data: pd.DataFrame) -> pm.Model:
    """The model of a table of unit, time, value and temperature in °C."""
    codes, units = pd.factorize(data["unit"], sort=True)
    ovens = data.groupby("unit")["temperature"].first().astype(float)
    with pm.Model(coords={"reading": range(len(data)), "unit": units}) as model:
        time = pm.Data("time", data["time"].astype(float), dims="reading")
        value = pm.Data("value", data["value"], dims="reading")
        unit = pm.Data("unit_index", codes, dims="reading")
        temperature = pm.Data("temperature", ovens, dims="unit")

        drift_intercept = pm.Normal("drift_intercept", -9, 5)
        drift_slope = pm.Normal("drift_slope", 3, 5)
        start = pm.Normal("start", 50, 10)
        error_sd = pm.LogNormal("error_sd", np.log(0.3), 2)
        drift_sd, start_sd = pm.HalfNormal("drift_sd", 1), pm.HalfNormal("start_sd", 3)
        correlation = pm.Uniform("correlation", -1, 1)

        # Centred, since each unit's readings say much of its line. The start is given the drift.
        xi = (1 / (temperature + 273.15) - 1 / USE) / (1 / HIGH - 1 / USE)
        typical = drift_intercept + drift_slope * xi
        log_drift = pm.Normal("log_drift", typical, drift_sd, dims="unit")
        mean = start + start_sd * correlation * (log_drift - typical) / drift_sd
        sd = start_sd * pm.math.sqrt(1 - correlation**2)
        own_start = pm.Normal("own_start", mean, sd, dims="unit")

        path = own_start[unit] + pm.math.exp(log_drift[unit]) * time
        pm.Normal("current", path, error_sd, observed=value, dims="reading")
    return model


def b10(
    drift_intercept: np.ndarray,
    start: np.ndarray,
    drift_sd: np.ndarray,
    start_sd: np.ndarray,
    correlation: np.ndarray,
) -> np.ndarray:
    """B10 at use. Given its start, a unit has failed if its drift is great enough; the start is
    integrated out by Gauss-Hermite quadrature."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)

    def excess(log_wear: np.ndarray, *values: np.ndarray) -> np.ndarray:
        log_wear, start, drift_sd, start_sd, rho = (x[..., None] for x in (log_wear, *values))
        margin = np.maximum(LEVEL - start - start_sd * nodes, 1e-300)
        z = ((log_wear - np.log(margin)) / drift_sd + rho * nodes) / np.sqrt(1 - rho**2)
        return np.average(ndtr(z), weights=weights, axis=-1) - 0.1

    log_wear = find_root(excess, (-20, 20), args=(start, drift_sd, start_sd, correlation)).x
    return np.exp(log_wear - drift_intercept)


if __name__ == "__main__":
    with build_model(pd.read_csv(DATA, comment="#")) as model:
        idata = pm.sample(1000, chains=4, nuts_sampler="nutpie", target_accept=0.9, random_seed=1)
    names = ("drift_intercept", "start", "drift_sd", "start_sd", "correlation")
    life = b10(*(idata.posterior[name].values for name in names))
    print(az.summary(idata, var_names=[x.name for x in model.free_RVs if not x.ndim]).to_string())
    print("B10 at use (2.5%, 50%, 97.5%):", np.percentile(life, [2.5, 50, 97.5]))
    print("Divergences:", int(idata.sample_stats["diverging"].sum()))
