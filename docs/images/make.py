"""Draw the picture of the README: python docs/images/make.py"""

from pathlib import Path

import bayesalt as ba

study = ba.load_study("adaptive")
result = ba.analyse(
    study.model, study.data, test=study.test, methods="bayes", sampler="importance", seed=1
)
result.time_unit = study.time_unit
ba.plots.probability(result).figure.savefig(Path(__file__).with_name("adaptive.png"), dpi=120)
