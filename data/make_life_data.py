"""Simulate the life data sets of the collection, each from its own study's planning values."""

from pathlib import Path

import bayesalt as ba

FOLDER = Path(__file__).parent
STUDIES = {
    "step_simulated.csv": "step_stress",
    "ramp_simulated.csv": "ramp_stress",
    "batches_simulated.csv": "batches",
    "modes_simulated.csv": "failure_modes",
}


def main() -> None:
    for name, model in STUDIES.items():
        study = ba.load_study(FOLDER.parent / "models" / model / "study.toml")
        frame = ba.simulate_data(study.model, study.test, study.planning, seed=1).to_frame()
        note = f"# Simulated data and no real test. Made by: python data/{Path(__file__).name}\n"
        (FOLDER / name).write_text(note + frame.round(1).to_csv(index=False, float_format="%g"))


if __name__ == "__main__":
    main()
