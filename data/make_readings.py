"""Write the five simulated tables of degradation readings: python data/make_readings.py

Each model's card states the true values. Nothing here uses bayesalt.
"""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

HEADER = f"# Simulated data and no real test. Made by: python data/{Path(__file__).name}\n"


def arrhenius(celsius: np.ndarray, use: float, high: float) -> np.ndarray:
    """The normalised stress, which is linear in 1 / T."""
    return (celsius - use) / (high - use) * (high + 273.15) / (celsius + 273.15)


def correlated(rng: np.random.Generator, correlation: float, units: int) -> np.ndarray:
    """Two standard normal numbers for each unit."""
    first, other = rng.standard_normal((2, units))
    return np.array([first, correlation * first + np.sqrt(1 - correlation**2) * other])


def long_table(times: np.ndarray, values: np.ndarray, **stress: np.ndarray) -> pd.DataFrame:
    """A row for each reading, from `values` with a row for each unit."""
    unit, time = np.indices(values.shape).reshape(2, -1)
    columns = {"unit": unit + 1, "time": times[time], "value": values.ravel()}
    return pd.DataFrame(columns | {name: levels[unit] for name, levels in stress.items()})


def lasers(rng: np.random.Generator) -> pd.DataFrame:
    """Operating current in mA; time in hours; temperature in C."""
    temperature, times = np.repeat([60, 75, 90], 10), np.arange(0, 4001, 250)
    on_drift, on_start = correlated(rng, 0.3, len(temperature))
    drift = np.exp(-9 + 3 * arrhenius(temperature, use=40, high=90) + 0.35 * on_drift)
    paths = (50 + 0.8 * on_start)[:, None] + np.outer(drift, times)
    return long_table(times, rng.normal(paths, 0.3).round(2), temperature=temperature)


def seals(rng: np.random.Generator) -> pd.DataFrame:
    """Compression set in percent; time in hours; temperature in C."""
    temperature = np.repeat([80, 95, 110], 8)
    times = np.array([50, 100, 200, 350, 500, 750, 1000, 1500, 2000, 2500, 3000])
    on_drift, on_plateau = correlated(rng, 0.3, len(temperature))
    drift = np.exp(-10.5 + 4.5 * arrhenius(temperature, use=40, high=110) + 0.25 * on_drift)
    paths = -55 * np.exp(0.15 * on_plateau)[:, None] * np.expm1(-np.outer(drift, times))
    return long_table(times, rng.normal(paths, 0.8).round(1), temperature=temperature)


def bonds(rng: np.random.Generator) -> pd.DataFrame:
    """Strength in N, on a tester that stops at 100 N; time in weeks; temperature in C."""
    cells = [(0, 25)] * 3 + list(product([2, 6, 12, 20], [50, 65, 80]))
    rows = [(*cell, lot) for lot in "ABCDEFGH" for cell in cells]
    time, temperature, lot = map(np.array, zip(*rows, strict=True))
    start = 4.5 + 0.08 * rng.standard_normal(8)[np.unique(lot, return_inverse=True)[1]]
    drift = np.exp(-4.2 + 2.8 * arrhenius(temperature, use=25, high=80))
    strength = rng.lognormal(start - np.where(time > 0, drift * np.sqrt(time), 0), 0.1)
    value, status = np.minimum(strength, 100), np.where(strength < 100, "failed", "censored")
    columns = {"time": time, "value": value.round(1), "status": status}
    return pd.DataFrame(columns | {"temperature": temperature, "lot": lot})


def cells(rng: np.random.Generator) -> pd.DataFrame:
    """Capacity in percent of the first; time in days; temperature in C."""
    temperature, times = np.repeat([40, 50, 60], 8), np.arange(14, 281, 14)
    pace = np.exp(2.2 * arrhenius(temperature, use=25, high=60))
    aged = np.outer(pace, np.diff(times, prepend=0))
    paths = 100 - rng.normal(np.exp(-5) * aged, 0.05 * np.sqrt(aged)).cumsum(axis=1)
    return long_table(times, rng.normal(paths, 0.3).round(2), temperature=temperature)


def bushings(rng: np.random.Generator) -> pd.DataFrame:
    """Depth of wear in micrometres; time in hours; load in N."""
    load, times = np.repeat([200, 300, 400], 8), np.arange(100, 1201, 100)
    pace = np.exp(2.5 * np.log(load / 100) / np.log(4) + 0.3 * rng.standard_normal(len(load)))
    aged = np.outer(pace, np.diff(times, prepend=0))
    mean, variance = np.exp(-4.5) * aged, 0.08**2 * aged
    paths = rng.gamma(mean**2 / variance, variance / mean).cumsum(axis=1)
    return long_table(times, paths.round(2), load=load)


def main() -> None:
    for simulate in (lasers, seals, bonds, cells, bushings):
        table = simulate(np.random.default_rng(2))
        text = table.to_csv(index=False, float_format="%g", lineterminator="\n")
        path = Path(__file__).with_name(f"{simulate.__name__}_simulated.csv")
        path.write_text(f"{HEADER}# {simulate.__doc__}\n{text}")


if __name__ == "__main__":
    main()
