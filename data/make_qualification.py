"""Write qualification_simulated.csv: python data/make_qualification.py

The model's card states the true values.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from make_factors_and_burn_in import arrhenius, observe

HEADER = f"# Simulated data and no real test. Made by: python data/{Path(__file__).name}\n"


def main() -> None:
    """154 parts at 150 °C and 77 at 175 °C, for 2,000 hours."""
    units = pd.DataFrame({"temperature": np.repeat([150, 175], [154, 77])})
    location = 14.7 - 6.63 * arrhenius(units["temperature"], use=55, high=175)
    life = np.exp(location) * np.random.default_rng(1).weibull(1.8, len(units))
    text = observe(units, life, 2000).to_csv(index=False, float_format="%g", lineterminator="\n")
    Path(__file__).with_name("qualification_simulated.csv").write_text(HEADER + text)


if __name__ == "__main__":
    main()
