"""What stopping on a forecast's advice does to the lower bound: python benchmarks/stopping.py

Each test is looked at after a quarter, a half and three quarters of its time. It stops at the first
look at which the requirement is met, or at which going on has under a 10% chance of showing it.
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd

import bayesalt as ba

MODEL = ba.LifeModel("weibull", stresses={"heat": ba.Arrhenius(use=80, high=150, unit="C")})
TEST = ba.Test(
    duration=2000,
    groups=[ba.Group(units=40, stress={"heat": 125}), ba.Group(units=20, stress={"heat": 150})],
)
GOAL = ba.Requirement(time=8000, reliability=0.9, confidence=0.9)
# The true B10, in required lives.
MARGINS, LOOKS, HOPELESS = (1.0, 2.0), (500, 1000, 1500), 0.1
SHAPE = {"activation_energy[heat]": 0.7, "shape": 2.0}


def shown(data: pd.DataFrame, end: float, seed: int) -> float:
    """The lower bound on B10, had the test ended then."""
    late = data["time"] > end
    seen = data.assign(
        time=data["time"].clip(upper=end), status=data["status"].mask(late, "censored")
    )
    options = {"test": TEST.replace(duration=end), "sampler": "importance", "draws": 500}
    return ba.fit_bayes(MODEL, seen, **options, seed=seed).judge(GOAL).life_shown


def one_test(margin: float, seed: int) -> tuple[float, float, float]:
    """The bound at the planned end, that at the advised one, and when that was."""
    warnings.simplefilter("ignore", ba.BayesaltWarning)
    data = ba.simulate_data(MODEL, TEST, SHAPE | {"B10": margin * GOAL.time}, seed=seed).to_frame()
    whole = shown(data, 2000, seed)
    for look in LOOKS:
        advice = ba.forecast(
            MODEL, data, test=TEST, at=look, requirement=GOAL, replications=50, seed=seed
        )
        now, later = advice.options["chance_met"]
        if now or later < HOPELESS:
            return whole, shown(data, look, seed), look
    return whole, whole, 2000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=600)
    count = parser.parse_args().replications
    print(
        "| True B10 | The test ends | Lower bound too high | Met | Mean length |",
        "|---" * 5 + "|",
        sep="\n",
    )
    with ProcessPoolExecutor() as pool:
        for margin in MARGINS:
            whole, advised, ends = np.array(
                list(pool.map(partial(one_test, margin), range(count)))
            ).T
            for name, bounds, end in (
                ("as planned", whole, 2000),
                ("as advised", advised, ends.mean()),
            ):
                high, met = (np.mean(bounds >= each * GOAL.time) for each in (margin, 1))
                print(
                    f"| {margin:g} × the required | {name} | {high:.1%} | {met:.1%} | {end:,.0f} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
