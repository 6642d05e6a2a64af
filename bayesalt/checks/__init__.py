"""The checks that say whether to believe a fit, each with a plain verdict."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

from bayesalt.checks import causes, levelling
from bayesalt.checks.agreement import check_agreement
from bayesalt.checks.extrapolation import check_extrapolation
from bayesalt.checks.family import check_family
from bayesalt.checks.outcome import CannotJudge, Check, Checks, Outcome
from bayesalt.checks.predictive import check_predictive
from bayesalt.checks.prior import check_prior
from bayesalt.checks.relation import check_relation
from bayesalt.checks.spread import check_spread
from bayesalt.checks.subject import Subject, subject_of
from bayesalt.spec.use import Requirement, as_requirement
from bayesalt.support.errors import BayesaltError, unknown, warn
from bayesalt.support.findings import (
    Finding,
)

CHECKS: dict[str, tuple[str, Callable[[Subject], Outcome]]] = {
    "relation": ("Does the life-stress relation fit?", check_relation),
    "spread": ("Does the spread differ between levels?", check_spread),
    "levelling": ("Do the failures level off?", levelling.check_levelling),
    "predictive": ("Could the model have given these data?", check_predictive),
    "causes": ("Do the readings show what the model lacks?", causes.check_causes),
    "family": ("Does the choice of model matter?", check_family),
    "prior": ("Does the answer depend on the priors?", check_prior),
    "agreement": ("Do Bayes and maximum likelihood agree?", check_agreement),
    "extrapolation": ("How far does the answer extrapolate?", check_extrapolation),
}


def checks_for(subject: Subject) -> list[str]:
    """The names of the checks that have a meaning for this fit."""
    some = {"levelling": levelling.applies, "causes": causes.applies}
    return [name for name in CHECKS if name not in some or some[name](subject)]


def run_check(name: str, subject: Subject) -> Check:
    """One check, by name."""
    if name not in CHECKS:
        raise unknown("check", name, CHECKS)
    question, judge = CHECKS[name]
    try:
        found = judge(subject)
    except CannotJudge as reason:
        return Check(question, "unjudged", f"This cannot be judged, because {reason}")
    except BayesaltError as refusal:
        return Check(question, "unjudged", f"This cannot be judged, because of this: {refusal}")
    finding = None
    if found.doubt:
        finding = Finding(name, found.severity, found.verdict, found.about, tuple(found.symptom_of))
    return Check(
        question,
        "doubt" if finding and finding.warns else "passed",
        found.verdict,
        found.table,
        found.p_value,
        tuple(found.notes),
        finding,
    )


def check(
    fit: Any,
    *,
    only: str | Iterable[str] | None = None,
    requirement: Requirement | Mapping[str, Any] | None = None,
    quantities: str | Iterable[str] | None = None,
) -> Checks:
    """Ask whether the data speak against a fit, and how much its answer leans on your choices.

    Passing is no proof: a small test can miss a large fault, and no data test the relation between
    the lowest level and use.

    Parameters
    ----------
    fit : MleFit, BayesFit or Analysis
        The result of ``fit_mle``, ``fit_bayes`` or ``analyse``.
    only : str or iterable of str, optional
        The names of the checks to run; by default all that have a meaning for the fit.
    requirement : Requirement or dict, optional
        The requirement that decides. By default that of an analysis, if it has one.
    quantities : str or iterable of str, optional
        Other quantities that decide, such as ``"B1"``; by default those of an analysis. With none
        of these and no requirement, the checks watch B10.

    Returns
    -------
    Checks
        The checks by name. The fit's seed serves the reruns, so the same fit always gets the same
        verdicts.

    Warns
    -----
    BayesaltWarning
        For each check that raises a doubt.

    Notes
    -----
    relation
        Does the life-stress relation fit?
    spread
        Does the spread differ between levels?
    levelling
        Do the failures level off, as if only some units could fail? It is for failure times with
        one cause.
    predictive
        Could the model have given these data?
    causes
        Do the readings show what the model lacks: error, differences between units, scatter that
        grows with stress, a bend or a plateau? It is for degradation readings.
    family
        Does the choice of model matter: of its family, or of a relation?
    prior
        Does the answer depend on the priors?
    agreement
        Do Bayes and maximum likelihood agree?
    extrapolation
        How far does the answer extrapolate?

    Examples
    --------
    >>> import bayesalt as ba
    >>> study = ba.load_study("burn_in")
    >>> fit = ba.fit_mle(study.model.replace(defective=False), study.data)
    >>> ba.check(fit, only="levelling")["levelling"].status
    'doubt'
    """
    subject = subject_of(fit)
    if requirement is not None:
        subject = replace(subject, requirement=as_requirement(requirement))
    if quantities is not None:
        named = [quantities] if isinstance(quantities, str) else list(quantities)
        subject = replace(subject, quantities=named)
    subject.decision.asked(subject.fit.model, subject.theta)  # Refuses an unknown name.
    names = checks_for(subject) if only is None else [only] if isinstance(only, str) else only
    checks = Checks({name: run_check(name, subject) for name in names})
    warn(checks.findings)
    return checks
