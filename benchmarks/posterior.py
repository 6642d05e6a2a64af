"""Posteriors against the same model written by hand in PyMC: python benchmarks/posterior.py"""

import json
import os
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayesalt as ba

DATA = Path(__file__).parents[1] / "data" / "smart_grid.csv"
OVEN = ba.Arrhenius(use=20, high=85, unit="C")
MODEL = ba.LifeModel("weibull", stresses={"temperature": OVEN})
PRIORS = {
    "intercept": {"distribution": "Normal", "mu": 10, "sigma": 3},
    "slope[temperature]": {"distribution": "Normal", "mu": -6, "sigma": 3},
    "sigma": {"distribution": "LogNormal", "mu": 0, "sigma": 0.5},
}


def by_bayesalt(data: pd.DataFrame) -> float:
    """Sample, and return the least effective size."""
    return float(ba.fit_bayes(MODEL, data, priors=PRIORS, seed=1).diagnostics["min_ess"])


def by_hand(data: pd.DataFrame) -> float:
    """The same with PyMC's own distributions, also by nutpie with four chains of 1,000 draws."""
    import arviz as az
    import pymc as pm

    units = data.loc[data.index.repeat(data["count"])]
    times, xi = units["time"].to_numpy(float), OVEN.xi(units["temperature"])
    with pm.Model():
        intercept, slope = pm.Normal("intercept", 10, 3), pm.Normal("slope", -6, 3)
        sigma = pm.LogNormal("sigma", 0, 0.5)
        life = pm.Weibull.dist(1 / sigma, pm.math.exp(intercept + slope * xi))
        upper = np.where(units["status"] == "failed", np.inf, times)
        pm.Censored("time", life, lower=None, upper=upper, observed=times)
        trace = pm.sample(chains=4, nuts_sampler="nutpie", progressbar=False, random_seed=1)
    return min(float(az.ess(trace, method=m)[n]) for m in ("bulk", "tail") for n in trace.posterior)


def first_and_second(work: Callable[[pd.DataFrame], float]) -> list[float]:
    """Seconds for a first posterior, imports included, and for one of other rows; and the ESS."""
    data, start = pd.read_csv(DATA, comment="#"), time.perf_counter()
    ess, middle = work(data), time.perf_counter()
    work(data.drop(index=data.index[data["status"] == "failed"][-2:]))
    return [middle - start, time.perf_counter() - middle, ess]


def in_new_process(name: str, cache: str) -> list[float]:
    """`first_and_second`, with PyTensor's cache in this folder."""
    environment = os.environ | {"PYTENSOR_FLAGS": f"base_compiledir={cache}"}
    done = subprocess.run(
        [sys.executable, __file__, name], env=environment, capture_output=True, check=True
    )
    return list(json.loads(done.stdout.splitlines()[-1]))


def median_seconds(work: Callable[[], Any], repeat: int) -> float:
    """The median time of a call, after one that warms it up."""
    work()
    return float(np.median(timeit.repeat(work, number=1, repeat=repeat)))


def main() -> None:
    """Print the table."""
    from bayesalt.inference.bayes import posterior_draws
    from bayesalt.inference.fit import bind

    data, rng = pd.read_csv(DATA, comment="#"), np.random.default_rng(1)
    importance = median_seconds(lambda: posterior_draws(bind(MODEL, data, None), PRIORS, rng), 50)
    compiled = median_seconds(lambda: by_bayesalt(data), 5)
    runs = {}
    for name in ("by_bayesalt", "by_hand"):
        with tempfile.TemporaryDirectory() as cache:
            runs[name] = [in_new_process(name, cache) for _ in ("cold", "warm")]
    (cold, warm), (hand_cold, hand_warm) = runs.values()
    rows = [
        ("First posterior, PyTensor's cache empty", cold[0], "by hand", hand_cold[0]),
        ("First posterior, PyTensor's cache filled", warm[0], "by hand", hand_warm[0]),
        ("Another data set, same process", cold[1], "by hand", hand_cold[1]),
        ("The same, by hand on rows it has cached", warm[1], "by hand", hand_warm[1]),
        ("Importance posterior, effective size 1,000", importance, "compiled NUTS", compiled),
    ]
    print("| Task | bayesalt | Peer | Peer's time | Times faster |\n|---|---|---|---|---|")
    for task, ours, peer, theirs in rows:
        print(f"| {task} | {ours:.3g} s | {peer} | {theirs:.3g} s | {theirs / ours:.1f} |")
    print(f"\nLeast effective size of 4,000 draws: {cold[2]:,.0f}; by hand {hand_cold[2]:,.0f}.")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        work = {"by_bayesalt": by_bayesalt, "by_hand": by_hand}[sys.argv[1]]
        print(json.dumps(first_and_second(work)))
    else:
        main()
