"""Rerun every row of the four papers' simulations, into papers/NAME.csv beside this script.

    python benchmarks/papers.py [NAME ...] [--checkpoints DIR]

The first line of each file is the command that gives its figures. All four take about 80 minutes of
one core. `python docs/images/make.py` draws them.
"""

import argparse
import warnings
from pathlib import Path

from bayesalt import BayesaltWarning
from bayesalt.papers import PAPERS, recompute

FOLDER = Path(__file__).with_name("papers")
REPLICATIONS, RESAMPLES = 2000, {"wang": 1000}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", default=PAPERS)
    parser.add_argument("--checkpoints", type=Path, help="keep the runs here, and resume from them")
    options = parser.parse_args()
    warnings.simplefilter("ignore", BayesaltWarning)  # What is left out has a column of its own.
    FOLDER.mkdir(exist_ok=True)
    for name in options.names:
        size = {"replications": REPLICATIONS, "resamples": RESAMPLES.get(name, 2000), "seed": 1}
        result = recompute(name, **size, checkpoints=options.checkpoints)
        flags = " ".join(f"--{key} {value}" for key, value in size.items())
        table = result.to_frame().to_csv(index=False, float_format="%.6g", lineterminator="\n")
        text = f"# bayesalt reproduce {name} {flags} --out DIR\n{table}"
        (FOLDER / f"{name}.csv").write_text(text, encoding="utf-8")
        print(f"{name}: {result.agreement}", flush=True)


if __name__ == "__main__":
    main()
