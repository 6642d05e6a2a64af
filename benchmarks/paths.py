"""Degradation paths against R's nlme and against PyMC: python benchmarks/paths.py [LEDS.csv]

The file, if given, takes the place of the simulated LEDs. It has the columns unit, time, value and
temperature in °C, and its values are shares of the first light output.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import timeit
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

USE, HIGH = 20.0, 105.0
BOLTZMANN = 8.617333262e-5  # eV per kelvin
# bayesalt's names for the parameters that all the models here share.
NAMES = ["drift_intercept", "drift_slope[temperature]", "start", "error_sd", "drift_sd", "start_sd"]
CORRELATION = "correlation[start:drift]"
SEEDS = (1, 2, 3)
# Prints the least CPU seconds of nlme and of lme, then nlme's log-likelihood and estimates.
R_SCRIPT = """
suppressMessages(library(nlme))
d <- read.csv(commandArgs(TRUE)[1])
same <- function() nlme(value ~ start - exp(drift) * time, d, fixed = list(drift ~ xi, start ~ 1),
    random = drift + start ~ 1 | unit, start = c(-11.5, 1.5, 1), method = "ML")
straight <- function() lme(value ~ time + time:xi, d, random = ~ time | unit, method = "ML",
    control = lmeControl(returnObject = TRUE))
best <- function(f) min(replicate(7, sum(system.time(f())[1:2])))
fit <- same()
covariance <- pdMatrix(fit$modelStruct$reStruct)[[1]] * fit$sigma^2
cat(best(same), best(straight), format(c(logLik(fit), fixef(fit), fit$sigma,
    sqrt(diag(covariance)), cov2cor(covariance)[1, 2]), digits = 12))
"""


def xi_of(celsius: Any) -> Any:
    return (celsius - USE) / (HIGH - USE) * (HIGH + 273.15) / (celsius + 273.15)


def leds(units: int = 75, readings: int = 29, power: float = 1.0) -> pd.DataFrame:
    """Light output at three temperatures over 9,744 hours, by which the hottest have lost half."""
    rng, times = np.random.default_rng(1), np.linspace(0, 9744, readings + 1)[1:]
    temperature = np.resize([25.0, 65.0, 105.0], units)
    on_drift, on_start = rng.multivariate_normal([0, 0], [[1, 0.3], [0.3, 1]], units).T
    loss = np.exp(-2.3 + 1.5 * xi_of(temperature) + 0.2 * on_drift)
    paths = (1 + 0.03 * on_start)[:, None] - np.outer(loss, (times / times[-1]) ** power)
    return table(times, rng.normal(paths, 0.02), temperature)


def walks(units: int, readings: int) -> pd.DataFrame:
    """The same test of a Wiener process from 1, read with error."""
    rng, times = np.random.default_rng(1), np.linspace(0, 9744, readings + 1)[1:]
    temperature = np.resize([25.0, 65.0, 105.0], units)
    step = np.exp(-2.3 + 1.5 * xi_of(temperature))[:, None] / readings
    paths = 1 - rng.normal(step, 0.05 / np.sqrt(readings), (units, readings)).cumsum(axis=1)
    return table(times, rng.normal(paths, 0.02), temperature)


def table(times: np.ndarray, values: np.ndarray, temperature: np.ndarray) -> pd.DataFrame:
    unit, place = np.indices(values.shape).reshape(2, -1)
    columns = {"unit": unit + 1, "time": times[place], "value": values.ravel()}
    return pd.DataFrame(columns | {"temperature": temperature[unit]})


def model_of(kind: str) -> Any:
    """A path on the "linear" or the "power" time scale, or the "wiener" process with error."""
    import bayesalt as ba

    oven = {"temperature": ba.Arrhenius(use=USE, high=HIGH, unit="C")}
    if kind == "wiener":
        return ba.DegradationModel("wiener", threshold=-0.5, start=1, error=True, stresses=oven)
    return ba.PathModel(fails_below=0.5, random=["start", "drift"], time_scale=kind, stresses=oven)


def cpu_seconds(work: Callable[[], Any], repeat: int = 7) -> float:
    """The best of some calls, after one that warms it up."""
    work()
    return min(timeit.repeat(work, timer=time.process_time, number=1, repeat=repeat))


def against_nlme() -> None:
    import bayesalt as ba

    warnings.filterwarnings("ignore", r"With \d+ units, Wald")
    print("| Units × readings | bayesalt | nlme | Times faster | lme | Times faster | Gap in B10 |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for units, readings in (15, 16), (75, 29), (750, 29):
        data, model = leds(units, readings), model_of("linear")
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "leds.csv"
            data.assign(xi=xi_of(data["temperature"])).to_csv(path, index=False)
            command = ["Rscript", "-", str(path)]
            done = subprocess.run(command, input=R_SCRIPT, capture_output=True, text=True)
        if done.returncode:
            sys.exit(done.stderr)
        same, straight, log_likelihood, *theirs = map(float, done.stdout.split())
        ours = cpu_seconds(partial(ba.fit_mle, model, data))
        held = model.replace(fixed=dict(zip([*NAMES, CORRELATION], theirs, strict=True)))
        fit, peer = ba.fit_mle(model, data), ba.fit_mle(held, data)
        gap = abs(peer.life(0.1)["estimate"].item() / fit.life(0.1)["estimate"].item() - 1)
        # nlme linearises the path about each unit's effects, where we integrate over them.
        assert gap < 0.02 and 0 <= fit.log_likelihood - peer.log_likelihood < 0.002 * units
        np.testing.assert_allclose(fit.log_likelihood, log_likelihood, atol=0.01 * units, rtol=0)
        peers = " | ".join(f"{x * 1e3:,.0f} ms | {x / ours:.1f}" for x in (same, straight))
        print(f"| {units} × {readings} | {ours * 1e3:.3g} ms | {peers} | {gap:.1%} |")


def by_bayesalt(data: pd.DataFrame, seed: int) -> tuple[np.ndarray, int]:
    """The draws (chains, draws, parameters) and the number of divergences."""
    import bayesalt as ba

    fit = ba.fit_bayes(model_of("power"), data, seed=seed)
    draws = fit.to_draws()
    span = (1 / (USE + 273.15) - 1 / (HIGH + 273.15)) / BOLTZMANN
    draws["drift_slope[temperature]"] = span * draws["activation_energy[temperature]"]
    draws = draws[[*NAMES, CORRELATION, "time_power"]].to_numpy()
    return draws.reshape(4, -1, draws.shape[1]), fit.diagnostics["divergences"]


def by_hand(data: pd.DataFrame, seed: int, centred: bool) -> tuple[np.ndarray, int]:
    """The same in PyMC's own distributions. Time is in units of the test's length, which keeps
    the drift and the power of time from being all but confounded."""
    import pymc as pm

    unit, end = pd.factorize(data["unit"], sort=True)[0], data["time"].max()
    xi = xi_of(data.groupby("unit")["temperature"].first().to_numpy())
    with pm.Model():
        intercept, slope = pm.Normal("intercept", -2, 3), pm.Normal("slope", 0, 5)
        start, error_sd = pm.Normal("start", 1, 1), pm.LogNormal("error_sd", -4, 2)
        drift_sd, start_sd = pm.HalfNormal("drift_sd", 1.5), pm.HalfNormal("start_sd", 0.3)
        rho, power = pm.Uniform("rho", -1, 1), pm.LogNormal("power", 0, 1)

        def effect(name: str, mean: Any, sd: Any) -> Any:
            if centred:
                return pm.Normal(name, mean, sd, shape=len(xi))
            return mean + sd * pm.Normal(name, shape=len(xi))

        typical = intercept + slope * xi
        log_drift = effect("log_drift", typical, drift_sd)
        mean = start + start_sd * rho * (log_drift - typical) / drift_sd
        own_start = effect("own_start", mean, start_sd * pm.math.sqrt(1 - rho**2))
        wear = pm.math.exp(log_drift[unit] + power * np.log(data["time"].to_numpy() / end))
        pm.Normal("value", own_start[unit] - wear, error_sd, observed=data["value"].to_numpy())
        trace = pm.sample(chains=4, nuts_sampler="nutpie", progressbar=False, random_seed=seed)
    names = ["intercept", "slope", "start", "error_sd", "drift_sd", "start_sd", "rho", "power"]
    draws = np.stack([trace.posterior[name].values for name in names], axis=-1)
    draws[..., 0] -= draws[..., -1] * np.log(end)
    return draws, int(trace.sample_stats["diverging"].sum())


SAMPLERS = {
    "bayesalt": by_bayesalt,
    "By hand, centred": partial(by_hand, centred=True),
    "By hand, non-centred": partial(by_hand, centred=False),
}


def timed(work: Callable[[], Any]) -> tuple[Any, float, float]:
    """The result, and the seconds on the clock and of CPU, with those of child processes."""
    clock, cpu = time.perf_counter(), sum(os.times()[:4])
    return work(), time.perf_counter() - clock, sum(os.times()[:4]) - cpu


def against_pymc(path: Path) -> None:
    """The samplers take turns, so that a busy moment slows all."""
    from arviz_stats.base import array_stats

    data, rows, medians = pd.read_csv(path, comment="#"), {name: [] for name in SAMPLERS}, {}
    for sample in SAMPLERS.values():
        sample(data, 0)
    for seed in SEEDS:
        for name, sample in SAMPLERS.items():
            command = [sys.executable, __file__, str(path), "--sample", name]
            _, *whole = timed(partial(subprocess.run, command, capture_output=True, check=True))
            (draws, divergences), *further = timed(partial(sample, data, seed))
            size = array_stats.ess(draws, chain_axis=0, draw_axis=1).min()
            rows[name].append([*whole, *further, size, divergences])
            medians[name] = np.median(draws, axis=(0, 1))
    print(f"{data['unit'].nunique()} units with {len(data):,} readings.\n")
    print("| Sampler | New process | Its CPU | A further posterior | Its CPU ", end="")
    print("| Least effective size | Divergences |\n|---|--:|--:|--:|--:|--:|--:|")
    for name, runs in rows.items():
        *seconds, size, _ = np.median(runs, axis=0)
        times = " | ".join(f"{x:.3g} s" for x in seconds)
        print(f"| {name} | {times} | {size:,.0f} | {sum(run[-1] for run in runs)} |")
    gap = np.max(np.ptp(list(medians.values()), axis=0) / draws.std(axis=(0, 1)))
    print(f"\nThe posterior medians differ by at most {gap:.2f} standard deviations.")


def peak_bytes(work: Callable[[], Any]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def growth() -> None:
    import bayesalt as ba

    print("| Model | Units × readings | Time | Ratio | Peak memory | Ratio |")
    print("|---|---|--:|--:|--:|--:|")
    cases = [
        ("Path, power time scale", model_of("power"), partial(leds, power=0.6)),
        ("Wiener with error", model_of("wiener"), walks),
    ]
    for title, model, simulate in cases:
        base = None
        for units, readings in (750, 29), (7500, 29), (750, 290):
            work = partial(ba.fit_mle, model, simulate(units, readings))
            seconds, peak = cpu_seconds(work, 3), peak_bytes(work)
            base = base or (seconds, peak)
            print(
                f"| {title} | {units:,} × {readings} | {seconds * 1e3:,.0f} ms | "
                f"{seconds / base[0]:.1f} | {peak / 1e6:.1f} MB | {peak / base[1]:.1f} |"
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("leds", nargs="?", type=Path, help="a CSV file for the posteriors")
    parser.add_argument("--only", choices=["nlme", "pymc", "growth"], help="one of the tables")
    parser.add_argument("--sample", choices=SAMPLERS, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.sample:
        SAMPLERS[options.sample](pd.read_csv(options.leds, comment="#"), 1)
        return
    with tempfile.TemporaryDirectory() as folder:
        path = options.leds or Path(folder) / "leds.csv"
        if options.leds is None:
            leds(power=0.6).to_csv(path, index=False)
        tables = {"nlme": against_nlme, "pymc": partial(against_pymc, path), "growth": growth}
        for name in [options.only] if options.only else tables:
            tables[name]()
            print()


if __name__ == "__main__":
    main()
