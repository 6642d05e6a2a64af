"""The checks that say whether to believe a fit, each with a plain verdict."""

from collections.abc import Callable, Iterable
from typing import Any

from bayesalt.inference.checks.extrapolation import check_extrapolation
from bayesalt.inference.checks.outcome import CannotJudge, Check, Checks, Finding
from bayesalt.inference.checks.predictive import check_predictive
from bayesalt.inference.checks.relation import check_relation
from bayesalt.inference.checks.sensitivity import check_agreement, check_family, check_prior
from bayesalt.inference.checks.spread import check_spread
from bayesalt.inference.checks.subject import Subject, subject_of
from bayesalt.vocabulary.errors import BayesaltError, unknown, warn

CHECKS: dict[str, tuple[str, Callable[[Subject], Finding]]] = {
    "relation": ("Does the life-stress relation fit?", check_relation),
    "spread": ("Does the spread differ between levels?", check_spread),
    "predictive": ("Could the model have given these data?", check_predictive),
    "family": ("Does the choice of family matter?", check_family),
    "prior": ("Does the answer depend on the priors?", check_prior),
    "agreement": ("Do Bayes and maximum likelihood agree?", check_agreement),
    "extrapolation": ("How far does the answer extrapolate?", check_extrapolation),
}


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
    return Check(
        question,
        "doubt" if found.doubt else "passed",
        found.verdict,
        found.table,
        found.p_value,
        tuple(found.notes),
    )


def check(fit: Any, *, only: str | Iterable[str] | None = None) -> Checks:
    """Check the result of `fit_mle`, `fit_bayes` or `analyse`.

    only: some of relation, spread, predictive, family, prior, agreement and extrapolation.
    The fit's seed serves the reruns, so the same fit always gets the same verdicts.
    """
    subject = subject_of(fit)
    names = CHECKS if only is None else [only] if isinstance(only, str) else only
    checks = Checks({name: run_check(name, subject) for name in names})
    warn(checks.warnings)
    return checks
