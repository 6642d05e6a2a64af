"""Write resistors_simulated.csv: python data/make_resistors.py

One run of Zhao, Xu and Liu's D-optimal plan for carbon-film resistors, at their planning values.
"""

from pathlib import Path

import bayesalt as ba

HEADER = (
    "# Simulated, not measured, by `python data/make_resistors.py`. "
    "Time in hours; value is the rise in resistance in percent; temperature in C.\n"
)


def main() -> None:
    study = ba.load_study(Path(__file__).parents[1] / "models" / "degradation_shocks")
    data = ba.simulate_data(study.model, study.test, study.planning, seed=1)
    table = data.to_frame().round({"value": 3})
    text = table.to_csv(index=False, float_format="%g", lineterminator="\n")
    Path(__file__).with_name("resistors_simulated.csv").write_text(HEADER + text)


if __name__ == "__main__":
    main()
