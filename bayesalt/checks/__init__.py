"""The checks that say whether to believe a fit, each with a plain verdict."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from bayesalt.checks import causes, levelling
from bayesalt.checks.extrapolation import check_extrapolation
from bayesalt.checks.outcome import CannotJudge, Check, Checks, Outcome
from bayesalt.checks.predictive import check_predictive
from bayesalt.checks.relation import check_relation
from bayesalt.checks.sensitivity import check_agreement, check_family, check_prior
from bayesalt.checks.spread import check_spread
from bayesalt.checks.subject import Subject, subject_of
from bayesalt.inference.result import Analysis
from bayesalt.numerics.compiled import working_time
from bayesalt.support.errors import BayesaltError, unknown, warn
from bayesalt.support.findings import (
    Finding,
    caution,
)

CHECKS: dict[str, tuple[str, Callable[[Subject], Outcome]]] = {
    "relation": ("Does the life-stress relation fit?", check_relation),
    "spread": ("Does the spread differ between levels?", check_spread),
    "levelling": ("Do the failures level off?", levelling.check_levelling),
    "predictive": ("Could the model have given these data?", check_predictive),
    "causes": ("Do the readings show what the model lacks?", causes.check_causes),
    "family": ("Does the choice of family matter?", check_family),
    "prior": ("Does the answer depend on the priors?", check_prior),
    "agreement": ("Do Bayes and maximum likelihood agree?", check_agreement),
    "extrapolation": ("How far does the answer extrapolate?", check_extrapolation),
}

# `analyse` starts no further check once they have taken this long.
ROUTINE_SECONDS = 20.0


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
        finding = Finding(name, found.severity, found.verdict, found.about, found.symptom_of)
    return Check(
        question,
        "doubt" if finding and finding.warns else "passed",
        found.verdict,
        found.table,
        found.p_value,
        tuple(found.notes),
        finding,
    )


def routine_doubts(analysis: Analysis) -> tuple[list[Finding], list[str]]:
    """The doubts that the checks raise, and a line on the rest. Families are ranked without LOO.

    A fit with no failure has nothing to be checked against, and its own warnings say so.
    """
    if analysis.likelihood.silent:
        return [], []
    subject, methods = replace(subject_of(analysis), quick=True), set(analysis.settings.methods)
    needs = {"prior": {"bayes"}, "agreement": {"bayes", "wald"}}
    names = [name for name in checks_for(subject) if needs.get(name, set()) <= methods]
    done: dict[str, Check] = {}
    broken: list[str] = []
    due = working_time() + ROUTINE_SECONDS
    # The two that share one comparison come last, as that can be slow.
    for name in sorted(names, key=("causes", "family").__contains__):
        if working_time() < due or (name == "family" and "causes" in done):
            try:
                done[name] = run_check(name, subject)
            except Exception as error:  # A fault in a check must not cost the user the fit.
                broken.append(f"The {name} check could not be run: it failed with {error!r}.")
                done[name] = Check(CHECKS[name][0], "unjudged", broken[-1])
    done = {name: done[name] for name in names if name in done}
    doubts = [*Checks(done).findings, *(caution("check_failed", each) for each in broken)]
    if late := [name for name in names if name not in done]:
        doubts.append(
            caution(
                "check_failed",
                f"These checks were left out, as the others took over {ROUTINE_SECONDS:g} seconds: "
                f"{', '.join(late)}. `check` runs them all, as does the report of `--out`.",
            )
        )
    words = {"passed": "No objection from the checks of", "unjudged": "Could not be judged:"}
    parts = [
        f"{start} {', '.join(own)}."
        for status, start in words.items()
        if (own := [name for name, each in done.items() if each.status == status])
    ]
    return doubts, [" ".join(parts)] if parts else []


def check(fit: Any, *, only: str | Iterable[str] | None = None) -> Checks:
    """Ask whether the data speak against a fit, and how much its answer leans on your choices.

    Passing is no proof: a small test can miss a large fault, and no data test the relation between
    the lowest level and use.

    Parameters
    ----------
    fit : MleFit, BayesFit or Analysis
        The result of ``fit_mle``, ``fit_bayes`` or ``analyse``.
    only : str or iterable of str, optional
        The names of the checks to run; by default all that have a meaning for the fit.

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
        Does the choice of family matter?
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
    names = checks_for(subject) if only is None else [only] if isinstance(only, str) else only
    checks = Checks({name: run_check(name, subject) for name in names})
    warn(checks.findings)
    return checks
