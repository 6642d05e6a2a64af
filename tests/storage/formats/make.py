"""Save a result of every kind, and checkpoints from the middle of a run, in today's format.

    python tests/storage/formats/make.py tests/storage/formats/VERSION

Run it once, with the release that brings a format. What it wrote is never rewritten.
"""

import contextlib
import sys
import warnings
from pathlib import Path

import bayesalt as ba

sys.path.insert(0, str(Path(__file__).parents[2]))
from cases import situations

SMALL = {"draws": 100, "resamples": 200, "seed": 1, "sampler": "importance"}
ENERGY = {"activation_energy[heat]": {"between": [0.3, 1.0]}}
WEIBULL = ba.LifeModel("weibull", stresses=situations.HEAT)
READ = situations.constant(units=3, inspect_every=200)


def readings():
    for name in ("repeated_readings", "destructive", "noisy_process", "varying_units"):
        study = ba.load_study(name)
        yield name, ba.analyse(study.model, study.data, checks=False, **SMALL)
    study = ba.load_study("plateau_paths")
    yield "plateau", ba.fit_mle(study.model, study.data, seed=1)


def decisions():
    study = ba.load_study("qualification")
    given = {"test": study.test, "priors": study.priors, "requirement": study.requirement}
    yield "fit_qualification", ba.analyse(study.model, study.data, checks=False, **given, **SMALL)
    more = {"at": 500, "options": study.options, "replications": 100, "seed": 1}
    yield "forecast", ba.forecast(study.model, study.data, **given, **more)
    asked = ba.load_study("qualification/plan.toml")
    given = {"planning": asked.planning, "requirement": asked.requirement}
    yield "demonstration", ba.optimize_plan(asked.model, asked.plan, **given)


def fits():
    yield from readings()
    for name in ("burn_in", "factors"):
        study = ba.load_study(name)
        yield name, ba.analyse(study.model, study.data, methods="wald,profile", seed=1)
    for name in ("batches", "failure_modes", "progressive", "ramp_stress", "step_stress"):
        study = ba.load_study(name)
        methods = "bayes,wald" + ",pivotal" * (name == "progressive")
        yield name, ba.analyse(study.model, study.data, test=study.test, methods=methods, **SMALL)
    study = ba.load_study("adaptive/raised.toml")
    options = SMALL | {"sampler": "nuts", "methods": "bayes,wald,wald_plain,fisher,profile,bca"}
    yield "adaptive_raised", ba.analyse(study.model, study.data, test=study.test, **options)
    for name in ("inspected", "two stresses", "varying sigma", "no stress", "no estimate"):
        model, data, test = situations.situation(name)
        yield name, ba.analyse(model, data, test=test, **SMALL)
    model, data, _ = situations.situation("late entry")
    yield "late entry", ba.fit_mle(model.replace(distribution="frechet"), data, seed=1)
    log = ba.Profile(time=[0, 300, 300, 800], stress={"heat": [100, 120, 110, 140]})
    test = ba.Test(duration=800, groups=[ba.Group(units=20, profile=log)])
    data = ba.simulate_data(WEIBULL, test, situations.LIFE, seed=1)
    model = WEIBULL.replace(fixed={"shape": 2})
    yield "logged", ba.fit_bayes(model, data, test=test, priors=ENERGY, draws=100, seed=1)
    shocks = {"shock_intercept": -8.0, "shock_slope[heat]": 1.0}
    for name, options, more in (
        ("wiener", {"shocks": True}, shocks),
        ("gamma", {"time_scale": "power"}, {"time_power": 0.9}),
        ("inverse_gaussian", {"batch": "unit"}, {"batch_sd": 0.3}),
    ):
        model = ba.DegradationModel(name, threshold=2, stresses=situations.HEAT, **options)
        data = ba.simulate_data(model, READ, situations.WEAR | more, seed=3)
        yield name, ba.analyse(model, data, test=READ, **SMALL)


def plans():
    names = "adaptive constant_stress degradation_shocks progressive ramp_stress step_stress"
    for name in names.split():
        study = ba.load_study(f"{name}/plan.toml")
        plan = study.plan.replace(draws=128)
        yield name, ba.optimize_plan(study.model, plan, planning=study.planning, seed=1)
    model, data, test = situations.situation("constant")
    draws = ba.fit_mle(model, data, seed=1).to_draws().head(50)
    yield "evaluated", ba.evaluate_plan(model, test, planning=draws, priors=ENERGY, seed=1)


def wider_plans():
    for name in ("destructive", "batches", "failure_modes"):
        study = ba.load_study(f"{name}/plan.toml")
        plan = study.plan.replace(draws=32)
        yield name, ba.optimize_plan(study.model, plan, planning=study.planning, seed=1)
    plan = {"units": 20, "duration": 800, "failing_by": 5000, "refine": True, "replications": 100}
    yield "refined", ba.optimize_plan(WEIBULL, plan, planning=situations.LIFE, seed=1, workers=1)


def studies():
    """The arguments of `simulate`, which the tests that resume a checkpoint use again."""
    life = {"model": WEIBULL, "planning": situations.LIFE, "level": 0.9, "seed": 1}
    life |= {"quantities": ["B10"], "only": True, "workers": 1}
    tests = {"small": situations.constant(units=6), "large": situations.constant(units=12)}
    uncertain = {"intercept": 10.0, "sigma": 0.6} | ENERGY
    wiener = ba.DegradationModel("wiener", threshold=2, stresses=situations.HEAT)
    return {
        "life": life
        | {"test": tests["small"], "methods": "bayes,wald,bca", "resamples": 200}
        | {"replications": 150},
        "grid": life
        | {"test": tests, "planning": {"known": situations.LIFE, "uncertain": uncertain}}
        | {"priors": ENERGY, "truth": WEIBULL.replace(distribution="lognormal")}
        | {"replications": 30},
        "degradation": life
        | {"model": wiener, "test": READ, "planning": situations.WEAR, "replications": 9},
    }


def interrupt(done, total):
    if 3 * done >= total:
        raise KeyboardInterrupt


def main(folder):
    for kind, results in (("fit", fits()), ("plan", plans()), ("plan", wider_plans())):
        for name, result in results:
            ba.save_result(result, folder / f"{kind}_{name.replace(' ', '_')}", report=False)
    for name, result in decisions():
        ba.save_result(result, folder / name, report=False)
    for name, study in studies().items():
        ba.save_result(ba.simulate(**study), folder / f"simulation_{name}", report=False)
        checkpoint = folder / f"checkpoint_{name}.json"
        with contextlib.suppress(KeyboardInterrupt):
            ba.simulate(**study, checkpoint=checkpoint, progress=interrupt)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ba.BayesaltWarning)
    main(Path(sys.argv[1]))
