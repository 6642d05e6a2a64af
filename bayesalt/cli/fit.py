"""bayesalt fit"""

from typing import Annotated

import typer

from bayesalt.cli import common, streams
from bayesalt.cli.head_start import compiling_ahead


def fit(
    study: common.StudyName,
    methods: common.Methods = None,
    level: common.Level = 0.95,
    bound: common.Bound = "both",
    default_priors: common.DefaultPriors = None,
    resamples: common.Resamples = 10_000,
    sampler: Annotated[
        str, typer.Option(help="nuts; importance, which is quicker; or pymc, on the PyMC model.")
    ] = "nuts",
    draws: Annotated[int | None, typer.Option(help="Posterior draws.")] = None,
    checks: Annotated[bool, typer.Option(help="Check the fit, and warn of each doubt.")] = True,
    as_json: common.Json = False,
    seed: common.Seed = None,
    out: common.Out = None,
    force: common.Force = False,
) -> None:
    """Fit a study's data: the posterior beside maximum likelihood."""
    with common.working("Fitting"):
        from bayesalt.analysis import analyse
        from bayesalt.checks.routine import with_checks, with_verdict_checked
        from bayesalt.inference.methods import POSTERIOR_METHODS
        from bayesalt.models.kinds import kind_of

        loaded = common.open_study(study, out, force, needs=("data",))
        samples = methods is None or any(name in methods for name in POSTERIOR_METHODS)
        with compiling_ahead(kind_of(loaded.model).example if samples else None):
            result = analyse(
                loaded.model,
                loaded.data,
                test=loaded.test,
                priors=loaded.priors,
                default_priors=default_priors or loaded.default_priors,
                requirement=loaded.requirement,
                plan=loaded.plan,
                planning=loaded.planning,
                alternatives=loaded.alternatives,
                methods=methods,
                quantities=loaded.quantities,
                level=level,
                bound=bound,
                resamples=resamples,
                sampler=sampler,
                draws=draws,
                checks=False,
                seed=seed,
            )
        result = with_verdict_checked(result) if checks else result
    result.title, result.time_unit = loaded.title, loaded.time_unit or result.time_unit
    headline = ""
    if checks:
        if not as_json:  # The answer does not wait for the checks.
            streams.answer(headline := result.headline().text())
        with common.working("Checking"):
            result = with_checks(result)
    common.deliver(result, loaded, as_json, out, force, printed=headline)
