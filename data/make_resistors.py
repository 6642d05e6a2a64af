"""Write resistors_simulated.csv: python data/make_resistors.py

One run of Zhao, Xu and Liu's D-optimal plan for carbon-film resistors, at their planning values.
"""

from pathlib import Path

import bayesalt as ba

HEADER = (
    "# Simulated, not measured, by `python data/make_resistors.py`. "
    "Time in hours; value is the rise in resistance in percent; temperature in C.\n"
)
VALUES = {
    "drift_intercept": -8.3,
    "drift_slope[temperature]": 2.5,
    "diffusion": 0.027,
    "shock_intercept": -12.61,
    "shock_slope[temperature]": 4.26,
}


def main() -> None:
    temperature = ba.Arrhenius(use=49.85, high=172.85, unit="C")
    model = ba.DegradationModel(
        "wiener", threshold=5, shocks=True, stresses={"temperature": temperature}
    )
    groups = [
        ba.Group(units=102, stress={"temperature": 108}),
        ba.Group(units=98, stress={"temperature": 172.85}),
    ]
    test = ba.Test(duration=1500, inspect_every=75, groups=groups)
    table = ba.simulate_data(model, test, VALUES, seed=1).to_frame().round({"value": 3})
    text = table.to_csv(index=False, float_format="%g", lineterminator="\n")
    Path(__file__).with_name("resistors_simulated.csv").write_text(HEADER + text)


if __name__ == "__main__":
    main()
