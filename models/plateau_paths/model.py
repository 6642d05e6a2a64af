"""Wear that levels off: each seal's compression set rises from 0 towards a plateau of its own.

Assumptions: the path is plateau·(1 − exp(−drift·t)). A unit's log drift and log plateau are jointly
normal. The drift is Arrhenius, and the plateau is the same at every temperature. The errors are
independent and normal. A unit whose plateau is below the level never fails.

Parameters
    drift_intercept  log rate of approach of a typical unit at use, per hour
    drift_slope      its change from use (xi = 0) to the hottest oven (xi = 1)
    plateau          the median plateau, in percent
    error_sd         standard deviation of a reading about its unit's path
    log_drift        each unit's own, with standard deviation drift_sd
    log_plateau      each unit's own, with standard deviation plateau_sd
    correlation      of those two

Source: first-order kinetics in a nonlinear mixed-effects model. The data are simulated.
"""

from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
from scipy.optimize.elementwise import find_root
from scipy.special import ndtr

DATA = Path(__file__).parent / "../../data/seals_simulated.csv"
USE, HIGH = 40 + 273.15, 110 + 273.15  # kelvin
LEVEL = 40  # the compression set, in percent, at which a seal has failed


def build_model(data: pd.DataFrame) -> pm.Model:
    """The model of a table of unit, time, value and temperature in °C."""
    codes, units = pd.factorize(data["unit"], sort=True)
    ovens = data.groupby("unit")["temperature"].first().astype(float)
    with pm.Model(coords={"reading": range(len(data)), "unit": units}) as model:
        time = pm.Data("time", data["time"].astype(float), dims="reading")
        value = pm.Data("value", data["value"], dims="reading")
        unit = pm.Data("unit_index", codes, dims="reading")
        temperature = pm.Data("temperature", ovens, dims="unit")

        drift_intercept = pm.Normal("drift_intercept", -10, 5)
        drift_slope = pm.Normal("drift_slope", 4, 5)
        plateau = pm.LogNormal("plateau", np.log(50), 1)
        error_sd = pm.LogNormal("error_sd", 0, 2)
        drift_sd, plateau_sd = pm.HalfNormal("drift_sd", 1), pm.HalfNormal("plateau_sd", 1)
        correlation = pm.Uniform("correlation", -1, 1)

        # Centred, since each unit's readings say much of its path. The plateau is given the drift.
        xi = (1 / (temperature + 273.15) - 1 / USE) / (1 / HIGH - 1 / USE)
        typical = drift_intercept + drift_slope * xi
        log_drift = pm.Normal("log_drift", typical, drift_sd, dims="unit")
        mean = pm.math.log(plateau) + plateau_sd * correlation * (log_drift - typical) / drift_sd
        sd = plateau_sd * pm.math.sqrt(1 - correlation**2)
        log_plateau = pm.Normal("log_plateau", mean, sd, dims="unit")

        share = 1 - pm.math.exp(-pm.math.exp(log_drift[unit]) * time)
        path = pm.math.exp(log_plateau[unit]) * share
        pm.Normal("compression_set", path, error_sd, observed=value, dims="reading")
    return model


def b10(
    drift_intercept: np.ndarray,
    plateau: np.ndarray,
    drift_sd: np.ndarray,
    plateau_sd: np.ndarray,
    correlation: np.ndarray,
) -> np.ndarray:
    """B10 at use, infinite if under a tenth ever fail. Given its drift, a unit has failed if its
    plateau is high enough; the drift is integrated out by Gauss-Hermite quadrature."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(100)

    def excess(clock: np.ndarray, *values: np.ndarray) -> np.ndarray:
        clock, plateau, drift_sd, plateau_sd, rho = (x[..., None] for x in (clock, *values))
        share = -np.expm1(-np.exp(clock + drift_sd * nodes))
        z = (np.log(plateau * share / LEVEL) / plateau_sd + rho * nodes) / np.sqrt(1 - rho**2)
        return np.average(ndtr(z), weights=weights, axis=-1) - 0.1

    clock = find_root(excess, (-20, 20), args=(plateau, drift_sd, plateau_sd, correlation))
    return np.where(clock.success, np.exp(clock.x - drift_intercept), np.inf)


if __name__ == "__main__":
    with build_model(pd.read_csv(DATA, comment="#")) as model:
        idata = pm.sample(1000, chains=4, nuts_sampler="nutpie", target_accept=0.9, random_seed=1)
    names = ("drift_intercept", "plateau", "drift_sd", "plateau_sd", "correlation")
    life = b10(*(idata.posterior[name].values for name in names))
    print(az.summary(idata, var_names=[x.name for x in model.free_RVs if not x.ndim]).to_string())
    print("B10 at use (2.5%, 50%, 97.5%):", np.percentile(life, [2.5, 50, 97.5]))
    print("Divergences:", int(idata.sample_stats["diverging"].sum()))
