"""bayesalt fit"""

from typing import Annotated

import typer

from bayesalt.edges.cli import common


def fit(
    study: common.StudyName,
    methods: common.Methods = "bayes,wald",
    level: common.Level = 0.95,
    resamples: common.Resamples = 10_000,
    sampler: Annotated[
        str, typer.Option(help="nuts, or importance, which needs no compiling.")
    ] = "nuts",
    draws: Annotated[int | None, typer.Option(help="Posterior draws.")] = None,
    as_json: common.Json = False,
    seed: common.Seed = None,
    out: common.Out = None,
    force: common.Force = False,
) -> None:
    """Fit a study's data: the posterior beside maximum likelihood."""
    with common.working("Fitting. A first run compiles the model, which can take a minute"):
        from bayesalt.inference.analysis import analyse

        loaded = common.open_study(study, out, force, needs=("data",))
        result = analyse(
            loaded.model,
            loaded.data,
            test=loaded.test,
            priors=loaded.priors,
            methods=methods,
            quantities=loaded.quantities,
            level=level,
            resamples=resamples,
            sampler=sampler,
            draws=draws,
            seed=seed,
        )
    result.title, result.time_unit = loaded.title, loaded.time_unit or result.time_unit
    common.deliver(result, loaded, as_json, out, force)
