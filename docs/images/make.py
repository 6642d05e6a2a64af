"""Draw the pictures of the manual: python docs/images/make.py"""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import bayesalt as ba
from bayesalt.plots.style import COLOURS, GREY

HERE = Path(__file__).parent
METHODS = {"bayes": "Bayes", "bca": "BCa", "wald": "Wald", "weak": 'Bayes, "weak" priors'}
SIDES = {
    "too_high": "Lower bound too high (unsafe)",
    "too_low": "Upper bound too low",
    "no_bound": "No bound at all",
}


def main_job() -> None:
    study = ba.load_study("adaptive")
    result = ba.analyse(
        study.model, study.data, test=study.test, methods="bayes", sampler="importance", seed=1
    )
    result.time_unit = study.time_unit
    ba.plots.probability(result).figure.savefig(HERE / "adaptive.png", dpi=120)


def coverage() -> None:
    """A dot for each life design and method, on a square-root scale from 0 to 100."""
    table = pd.read_csv(HERE.parents[1] / "benchmarks" / "calibration.csv").query("set == 'life'")
    figure = Figure((9, 3.4), layout="constrained")
    for ax, (side, title) in zip(figure.subplots(1, 3, sharey=True), SIDES.items(), strict=True):
        for place, (method, colour) in enumerate(zip(METHODS, COLOURS, strict=False)):
            own = table[table["method"] == method].sort_values("failures")
            heights = place + np.linspace(-0.3, 0.3, len(own))
            ax.plot(own[side], heights, "o", ms=3.5, color=colour, alpha=0.8, clip_on=False)
        if side != "no_bound":
            ax.axvline(5, color=GREY, lw=1, ls="--")
        ax.set_xscale("function", functions=(lambda x: np.sqrt(np.abs(x)), np.square))
        ax.set_xticks([0, 1, 5, 10, 25, 50, 100])
        ax.set(xlim=(0, 100), xlabel="% of simulated tests")
        ax.set_title(title, fontsize=10)
        ax.spines[["top", "right"]].set_visible(False)
    ax.set_yticks(range(len(METHODS)), METHODS.values())
    ax.set_ylim(len(METHODS) - 0.5, -0.5)
    figure.savefig(HERE / "coverage.png", dpi=120)


if __name__ == "__main__":
    main_job()
    coverage()
