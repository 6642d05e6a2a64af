"""`analyse`: apply several methods, mark where they differ, and check the fit."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesalt.checks import routine_doubts
from bayesalt.checks.spread import against_common_sigma, sigma_slopes
from bayesalt.inference.arguments import bind
from bayesalt.inference.bayes.fit import DRAWS, sample_posterior
from bayesalt.inference.bayes.priors import checked_entries
from bayesalt.inference.fit import rows_of
from bayesalt.inference.methods import (
    SAMPLERS,
    Method,
    default_priors_named,
    method_names,
    settle_seed,
    two_sided_level,
)
from bayesalt.inference.mle.exact import Exact, against_exact
from bayesalt.inference.mle.fit import RESAMPLES, BoundFit, MleFit, best_fit
from bayesalt.inference.plausibility import doubts
from bayesalt.inference.result import Analysis, Settings, reported
from bayesalt.inference.sides import mark_disagreement, optimistic_side
from bayesalt.inference.verdict import rating_doubts, verdict_of
from bayesalt.models.base import Model
from bayesalt.models.likelihood import Likelihood
from bayesalt.models.quantities import label
from bayesalt.spec.designs import Test
from bayesalt.spec.use import Requirement, as_requirement
from bayesalt.support import limits
from bayesalt.support.errors import NoEstimateError, unknown, warn
from bayesalt.support.findings import (
    Finding,
    caution,
    consolidated,
    decisive,
    warnings_of,
)

if TYPE_CHECKING:
    import pandas as pd

    from bayesalt.planning import Plan


def _classical(
    likelihood: Likelihood, settings: Settings
) -> tuple[MleFit | None, dict[str, Method], list[Finding]]:
    """The MLE, the methods other than bayes that give an answer, and why any other gives none."""
    names = [name for name in settings.methods if name != "bayes"]
    methods: dict[str, Method] = {"exact": Exact(likelihood)} if "exact" in names else {}
    try:
        fit = best_fit(likelihood, settings.resamples, settings.seed)
    except NoEstimateError as error:
        return None, methods, [decisive("no_estimate", str(error))]
    if isinstance(fit, BoundFit):
        if names and not methods:
            methods["exact"] = fit._method("exact")
        return None, methods, []
    missing = []
    for name in names:
        try:
            if name not in methods:
                methods[name] = fit._method(name)
        except NoEstimateError as error:
            missing.append(caution("interval", str(error)))
    return fit, methods, missing


def run(
    likelihood: Likelihood,
    settings: Settings,
    priors: Mapping[str, Any] | None,
    requirement: Requirement | None = None,
    plan: Any = None,
    planning: Any = None,
) -> Analysis:
    """Apply each method. One that does not apply is refused; one that finds no estimate is a
    warning, unless no method is left."""
    bayes, centre = None, next(likelihood.starts())
    reported(likelihood, settings, requirement, centre)  # Refuses an unknown name at once.
    if priors:  # A slip in them is refused at once, whichever methods run.
        checked_entries(likelihood, priors)
    # The quick methods go first, so that a refusal does not wait for the sampler.
    mle, methods, missing = _classical(likelihood, settings)
    if "bayes" in settings.methods:
        draws = DRAWS if settings.draws is None else settings.draws
        bayes = sample_posterior(
            likelihood, priors, settings.sampler, draws, settings.seed, settings.default_priors
        )
        methods["bayes"] = bayes._method("bayes")
    if not methods:
        raise NoEstimateError(" ".join(warnings_of(missing)))
    if fit := bayes or mle:
        centre = fit._centre()
    quantities, verdict = reported(likelihood, settings, requirement, centre), None
    rows = [
        row
        for name in dict.fromkeys([*settings.methods, *methods])
        if name in methods
        for row in rows_of(methods[name], name, quantities, settings.level, settings.bound)
    ]
    order = {quantity.label: i for i, quantity in enumerate(quantities)}
    rows.sort(key=lambda row: order[label(row["quantity"], row.get("mode"))])
    mark_disagreement(rows, quantities)
    findings = list(bayes.findings if bayes else ())
    if mle is None and any(finding.code == "no_maximum" for finding in findings):
        # The posterior has named the cause. With no failure, the refusal adds the exact bound.
        missing = missing if likelihood.silent else []
    findings += missing
    if mle is not None and settings.methods != ["bayes"]:
        findings += mle.findings
    if mle is None:
        unknown_theta = np.full(len(likelihood.model.parameters), np.nan)
        findings += doubts(likelihood, bayes.thetas if bayes else unknown_theta)
    demonstration: dict[str, Any] = {}
    if requirement is not None:
        judge = next(name for name in ("bayes", *settings.methods, *methods) if name in methods)
        verdict = verdict_of(likelihood, methods[judge], judge, requirement)
        if plan is not None:
            from bayesalt.planning.rule import Rule

            if rule := Rule.of(likelihood.model, plan, requirement, planning, priors):
                verdict = rule.judge(likelihood, verdict)
                demonstration = {"plan": rule.plan, "planning": planning}
        judged = [row for row in rows if row["method"] == judge]
        findings += [*verdict.findings, *rating_doubts(likelihood, judged)]
    findings += [finding for method in methods.values() for finding in method.findings]
    notes = [*likelihood.notes, *(note for method in methods.values() for note in method.notes)]
    if priors and bayes is None:
        notes.append("The stated priors were not used: only the bayes method uses them.")
    findings += optimistic_side(quantities, settings)
    if "exact" not in methods and not priors:
        first = next(name for name in settings.methods if name in methods)
        confidence = (1 + two_sided_level(settings.level, settings.bound)) / 2
        findings += against_exact(likelihood, methods[first], first, confidence)
    if sigma_slopes(likelihood.model).any():
        notes += filter(None, [against_common_sigma(likelihood)])
    time_unit = likelihood.data.time_unit or ""
    analysis = Analysis(
        likelihood,
        settings,
        dict(priors or {}),
        mle,
        bayes,
        rows,
        consolidated(findings),
        notes,
        "",
        time_unit,
        verdict,
        demonstration,
    )
    if settings.checks:
        found, summary = routine_doubts(analysis)
        analysis.findings = consolidated([*found, *findings])
        analysis.notes = [*notes, *summary]
    return analysis


def analyse(
    model: Model,
    data: Any,
    *,
    test: Test | dict[str, Any] | None = None,
    priors: Mapping[str, Any] | None = None,
    default_priors: str | None = "reference",
    requirement: Requirement | Mapping[str, Any] | None = None,
    plan: "Plan | Mapping[str, Any] | None" = None,
    planning: Any = None,
    methods: str | Iterable[str] = ("bayes", "wald"),
    quantities: Iterable[str] = (),
    level: float = 0.95,
    bound: str = "both",
    resamples: int = RESAMPLES,
    sampler: str = "nuts",
    draws: int | None = None,
    checks: bool = True,
    seed: int | None = None,
) -> Analysis:
    """Fit by several methods and set them side by side, as ``bayesalt fit`` does.

    Parameters
    ----------
    model : LifeModel, DegradationModel or PathModel
        The model.
    data : Data or table
        The result of ``read_data``, a pandas or Polars DataFrame, an Arrow table or a dict of
        columns.
    test : Test or dict, optional
        How the test ran; needed if the stress changed. Data that contradict it are refused. In a
        dict without ``groups``, each stress level of the data is a group.
    priors : mapping, optional
        Independent priors by quantity: a central 95% range such as ``{"between": [0.4, 1.0]}``, or
        a distribution such as ``{"distribution": "LogNormal", "mu": 0, "sigma": 0.5}``.
    default_priors : {"reference", "weak"}, default "reference"
        The priors for the parameters that ``priors`` leave open. Reference ones give one-sided
        bounds that are right as often as their level says; weak ones are independent and narrower.
    requirement : Requirement or dict, optional
        What the product must do in service. It is judged, by the posterior if there is one, and
        each stress gets its ``rating[s]``.
    plan : Plan or dict, optional
        The demonstration that this test ran. Its own rule then gives the verdict.
    planning : mapping, DataFrame or fit, optional
        The values under which that rule has its risk; by default the ``priors``.
    methods : str or iterable of str, default ("bayes", "wald")
        Any of "bayes", "wald", "wald_plain", "fisher", "profile", "bca", "pivotal" and "exact".
        Only "bayes" uses the priors.
    quantities : str or iterable of str, optional
        Names to report beside the default ones, such as ``"B1"`` or ``"fit_rate[87600]"``.
    level : float, default 0.95
        The confidence of the interval or bound.
    bound : {"both", "lower", "upper"}, default "both"
        An interval with equal tails, or one side alone with the whole ``level``.
    resamples : int, default 10000
        For the bca and pivotal methods; at least 100.
    sampler : {"nuts", "importance", "pymc"}, default "nuts"
        Four chains of NUTS on the compiled likelihood; importance sampling, which is quicker; or
        ``pm.sample`` on the model that ``build_model`` gives.
    draws : int, optional
        The posterior draws kept, over all chains; by default 4,000.
    checks : bool, default True
        Whether to run the checks of ``check``, and put their doubts among the warnings.
    seed : int, optional
        Fixes the random numbers. By default one is drawn, and the result records it.

    Returns
    -------
    Analysis
        The table of estimates, the fits behind it, and the warnings.

    Raises
    ------
    NoEstimateError
        If no method finds an estimate. While one does, the failure of another is a warning.
    BayesaltError
        If a method does not apply, or the data do not suit the model or the test.

    Warns
    -----
    BayesaltWarning
        For each reason to doubt the answer. They are kept in the result's ``warnings``.

    Examples
    --------
    >>> import bayesalt as ba
    >>> study = ba.load_study("constant_stress")
    >>> result = ba.analyse(study.model, study.data, sampler="importance", checks=False, seed=1)
    >>> result.estimates.query("quantity == 'B10'")[["method", "estimate"]].round(-4)
      method  estimate
    0  bayes   20000.0
    1   wald   20000.0
    """
    two_sided_level(level, bound)
    limits.within(resamples, limits.RESAMPLES, "resamples", least=100)
    if sampler not in SAMPLERS:
        raise unknown("sampler", sampler, SAMPLERS)
    settings = Settings(
        method_names(methods),
        float(level),
        int(resamples),
        sampler,
        draws,
        settle_seed(seed),
        [quantities] if isinstance(quantities, str) else list(quantities),
        bound,
        default_priors_named(default_priors),
        bool(checks),
    )
    analysis = run(
        bind(model, data, test),
        settings,
        priors,
        None if requirement is None else as_requirement(requirement),
        plan,
        planning,
    )
    warn(analysis.findings)
    return analysis


def intervals(
    model: Model,
    data: Any,
    *,
    test: Test | dict[str, Any] | None = None,
    priors: Mapping[str, Any] | None = None,
    default_priors: str | None = "reference",
    requirement: Requirement | Mapping[str, Any] | None = None,
    plan: "Plan | Mapping[str, Any] | None" = None,
    planning: Any = None,
    methods: str | Iterable[str] = ("bayes", "wald"),
    quantities: Iterable[str] = (),
    level: float = 0.95,
    bound: str = "both",
    resamples: int = RESAMPLES,
    sampler: str = "nuts",
    draws: int | None = None,
    checks: bool = True,
    seed: int | None = None,
) -> "pd.DataFrame":
    """Give the table of ``analyse`` alone: a row for each quantity and method.

    Parameters
    ----------
    model : LifeModel, DegradationModel or PathModel
        The model.
    data : Data or table
        The result of ``read_data``, a pandas or Polars DataFrame, an Arrow table or a dict of
        columns.
    test : Test or dict, optional
        How the test ran; needed if the stress changed. Data that contradict it are refused. In a
        dict without ``groups``, each stress level of the data is a group.
    priors : mapping, optional
        Independent priors by quantity: a central 95% range such as ``{"between": [0.4, 1.0]}``, or
        a distribution such as ``{"distribution": "LogNormal", "mu": 0, "sigma": 0.5}``.
    default_priors : {"reference", "weak"}, default "reference"
        The priors for the parameters that ``priors`` leave open. Reference ones give one-sided
        bounds that are right as often as their level says; weak ones are independent and narrower.
    requirement : Requirement or dict, optional
        What the product must do in service. It is judged, by the posterior if there is one, and
        each stress gets its ``rating[s]``.
    plan : Plan or dict, optional
        The demonstration that this test ran. Its own rule then gives the verdict.
    planning : mapping, DataFrame or fit, optional
        The values under which that rule has its risk; by default the ``priors``.
    methods : str or iterable of str, default ("bayes", "wald")
        Any of "bayes", "wald", "wald_plain", "fisher", "profile", "bca", "pivotal" and "exact".
        Only "bayes" uses the priors.
    quantities : str or iterable of str, optional
        Names to report beside the default ones, such as ``"B1"`` or ``"fit_rate[87600]"``.
    level : float, default 0.95
        The confidence of the interval or bound.
    bound : {"both", "lower", "upper"}, default "both"
        An interval with equal tails, or one side alone with the whole ``level``.
    resamples : int, default 10000
        For the bca and pivotal methods; at least 100.
    sampler : {"nuts", "importance", "pymc"}, default "nuts"
        Four chains of NUTS on the compiled likelihood; importance sampling, which is quicker; or
        ``pm.sample`` on the model that ``build_model`` gives.
    draws : int, optional
        The posterior draws kept, over all chains; by default 4,000.
    checks : bool, default True
        Whether to run the checks of ``check``, and put their doubts among the warnings.
    seed : int, optional
        Fixes the random numbers. By default one is drawn, and the result records it.

    Returns
    -------
    pandas.DataFrame
        The columns ``quantity``, ``method``, ``estimate``, ``se``, ``lower``, ``upper`` and
        ``level``. ``disagrees`` marks where the methods differ materially, and
        ``attrs["warnings"]`` holds the warnings.

    Raises
    ------
    NoEstimateError
        If no method finds an estimate. While one does, the failure of another is a warning.
    BayesaltError
        If a method does not apply, or the data do not suit the model or the test.

    Examples
    --------
    >>> import bayesalt as ba
    >>> study = ba.load_study("constant_stress")
    >>> table = ba.intervals(study.model, study.data, methods=["wald", "profile"], checks=False)
    >>> table.query("quantity == 'B10'")[["method", "estimate", "lower", "upper"]].round(-2)
        method  estimate    lower    upper
    0     wald   21900.0  11800.0  40900.0
    1  profile   21900.0  11500.0  43500.0
    """
    return analyse(
        model,
        data,
        test=test,
        priors=priors,
        default_priors=default_priors,
        requirement=requirement,
        plan=plan,
        planning=planning,
        methods=methods,
        quantities=quantities,
        level=level,
        bound=bound,
        resamples=resamples,
        sampler=sampler,
        draws=draws,
        checks=checks,
        seed=seed,
    ).estimates
