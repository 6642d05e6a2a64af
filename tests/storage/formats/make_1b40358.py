"""Save the kinds of result and checkpoint that release 1b40358 added to those of `make.py`.

    python tests/storage/formats/make_1b40358.py tests/storage/formats/1b40358

It was run once, with that release. What it wrote is never rewritten.
"""

import contextlib
import sys
import warnings
from pathlib import Path

import bayesalt as ba

sys.path.insert(0, str(Path(__file__).parents[2]))
from cases import situations
from storage.formats.make import ENERGY, READ, SMALL, WEIBULL, interrupt

REQUIREMENT = {"time": 3000, "reliability": 0.9, "confidence": 0.9}
PATHS = ba.PathModel("linear", fails_above=3, stresses=situations.HEAT, random=["drift"])
PATH_VALUES = situations.PATH | {"drift_sd": 0.2, "error_sd": 0.03}


def lives():
    model, data, test = situations.situation("constant")
    asked = {"requirement": REQUIREMENT, "quantities": ["B1", "ppm[500]"], "bound": "lower"}
    yield "checked", ba.analyse(model, data, test=test, **asked, **SMALL | {"sampler": "pymc"})
    yield "bayes_alone", ba.fit_bayes(model, data, test=test, draws=100, seed=1)
    yield "wald_verdict", ba.analyse(model, data, requirement=REQUIREMENT, methods="wald", seed=1)

    fleet = [{"share": 0.8, "stress": {"heat": 40}}, {"share": 0.2, "stress": {"heat": 70}}]
    yield "fleet", ba.analyse(model.replace(use={"fleet": fleet}), data, methods="wald", seed=1)
    log = {"time": [0, 12, 24], "stress": {"heat": [30, 70, 30]}}
    use = {"profile": log, "burn_in": {"time": 5, "stress": {"heat": 100}}}
    yield "logged_use", ba.analyse(model.replace(use=use), data, methods="wald", seed=1)

    survivors = {"time": [1000], "status": ["censored"], "count": [77], "heat": [140]}
    known = WEIBULL.replace(fixed={"activation_energy[heat]": 0.7, "shape": 1.5})
    yield "bound_alone", ba.fit_mle(known, survivors, seed=1)
    yield "no_failure", ba.analyse(known, survivors, methods="bayes,exact", **SMALL)


def by_rule():
    asked = ba.load_study("qualification/plan.toml")
    given = {"planning": asked.planning, "requirement": asked.requirement}
    demonstration = ba.optimize_plan(asked.model, asked.plan, **given)
    (group,) = demonstration.test.groups
    survivors = {
        "time": [demonstration.test.duration],
        "status": ["censored"],
        "count": [group.units],
        "temperature": [group.stress["temperature"]],
    }
    priors = {name: value for name, value in asked.planning.items() if name != "B1"}
    plan = asked.plan.replace(duration=demonstration.test.duration)
    return ba.analyse(asked.model, survivors, priors=priors, plan=plan, **given, **SMALL)


def readings():
    data = ba.simulate_data(PATHS, READ, PATH_VALUES, seed=3)
    yield "fit_checked_paths", ba.analyse(PATHS, data, requirement=REQUIREMENT, **SMALL)
    longer = READ.replace(duration=1200)
    options = {"at": 800, "requirement": REQUIREMENT, "replications": 100, "seed": 1}
    yield "forecast_paths", ba.forecast(PATHS, data, test=longer, **options)
    study = ba.load_study("repeated_readings/plan.toml")
    plan = study.plan.replace(draws=32)
    yield "plan_paths", ba.optimize_plan(study.model, plan, planning=study.planning, seed=1)


def studies():
    """The arguments of `simulate`, all under the reference priors, which were then the default."""
    shared = {"quantities": ["B10"], "only": True, "workers": 1, "seed": 1}
    life = shared | {"model": WEIBULL, "test": situations.constant(units=8)}
    return {
        "life": life | {"planning": situations.LIFE, "bound": "lower", "replications": 150},
        "stated": life | {"planning": situations.LIFE, "priors": ENERGY, "replications": 150},
        "paths": shared
        | {"model": PATHS, "test": READ, "planning": PATH_VALUES, "replications": 9},
    }


def main(folder):
    results = {f"fit_{name}": result for name, result in lives()}
    results |= {"fit_by_rule": by_rule(), **dict(readings())}
    for name, result in results.items():
        ba.save_result(result, folder / name, report=False)
    for name, study in studies().items():
        ba.save_result(ba.simulate(**study), folder / f"simulation_{name}", report=False)
        checkpoint = folder / f"checkpoint_{name}.json"
        with contextlib.suppress(KeyboardInterrupt):
            ba.simulate(**study, checkpoint=checkpoint, progress=interrupt)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ba.BayesaltWarning)
    main(Path(sys.argv[1]))
