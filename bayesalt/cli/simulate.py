"""bayesalt simulate"""

from pathlib import Path
from typing import Annotated

import typer

from bayesalt.cli import common

Replications = Annotated[int, typer.Option(help="Simulated tests in each scenario.")]
Workers = Annotated[int | None, typer.Option(help="Local processes. [default: all cores]")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on the Dask cluster of this scheduler.")
]


def simulate(
    study: common.StudyName,
    replications: Replications = 2000,
    methods: common.Methods = None,
    level: common.Level = 0.95,
    bound: common.Bound = "both",
    default_priors: common.DefaultPriors = None,
    resamples: common.Resamples = 2000,
    only: Annotated[
        list[str] | None,
        typer.Option(metavar="QUANTITY", help="Judge just this, which is quicker. Repeatable."),
    ] = None,
    precision: Annotated[
        float, typer.Option(help="The wanted factor by which an interval on life reaches each way.")
    ] = 2.0,
    truth: Annotated[
        str | None,
        typer.Option(metavar="STUDY", help="Draw the data from this study's model and [planning]."),
    ] = None,
    versus: Annotated[
        list[str] | None,
        typer.Option(
            metavar="STUDY", help="Run this study's [test] too, and rank them. Repeatable."
        ),
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    checkpoint: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Keep the run here, and resume from it.")
    ] = None,
    as_json: common.Json = False,
    seed: common.Seed = None,
    out: common.Out = None,
    force: common.Force = False,
) -> None:
    """Run a study's [test] many times under [planning]: how often is each interval right?"""
    from bayesalt import simulation

    loaded = common.open_study(
        study, out, force, needs=("test",) if truth else ("test", "planning")
    )
    source = common.open_study(truth, None, False, needs=("planning",)) if truth else loaded
    rivals = {name: common.open_study(name, None, False, ("test",)).test for name in versus or ()}
    result = simulation.simulate(
        loaded.model,
        {study: loaded.test, **rivals} if rivals else loaded.test,
        planning=source.planning,
        priors=loaded.priors,
        default_priors=default_priors or loaded.default_priors,
        alternatives=loaded.alternatives,
        methods=methods,
        replications=replications,
        level=level,
        bound=bound,
        time_unit=loaded.time_unit,
        resamples=resamples,
        quantities=only or loaded.quantities,
        only=bool(only),
        precision=precision,
        seed=seed,
        truth=source.model if truth else None,
        workers=workers,
        scheduler=scheduler,
        checkpoint=checkpoint,
    )
    common.deliver(result, loaded, as_json, out, force)
