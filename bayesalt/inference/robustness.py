"""Whether a verdict survives every model that fits about as well as the best."""

import math
from collections.abc import Callable
from dataclasses import replace

from bayesalt.inference.candidates import Candidate, CandidateSet
from bayesalt.inference.methods import COMBINED_METHODS, two_sided_level
from bayesalt.inference.verdict import Dissent, Verdict, percent_of
from bayesalt.models.alternatives import differences
from bayesalt.models.life_quantities import quantile_of
from bayesalt.spec.use import Requirement
from bayesalt.support.errors import BayesaltError
from bayesalt.support.findings import caution, decisive

# A reversal is decisive if the other model's risk is over this many times the allowed one.
_GRAVE_RISK = 2.0


def _wald_life(candidate: Candidate, requirement: Requirement) -> float:
    life = quantile_of(candidate.model.lifetime(), 1 - requirement.reliability)
    return candidate.interval(life, two_sided_level(requirement.confidence, "lower")).lower


def _likeliest_to_dissent(candidates: CandidateSet, verdict: Verdict) -> list[Candidate]:
    """The few rivals that are worth fitting by the verdict's own method, which may be slow.

    By their Wald bounds, they are: of those that reverse the verdict, the one most like the stated
    model; the two that go farthest that way; and any that has no such bound.
    """
    stated, requirement = candidates.stated, verdict.requirement
    rivals = [each for each in candidates.plausible if each is not stated]
    lives = {each: _wald_life(each, requirement) for each in rivals}
    unknown = [each for each in rivals if math.isnan(lives[each])]
    known = [each for each in rivals if each not in unknown]
    known.sort(key=lives.__getitem__, reverse=not verdict.met)
    reversing = [each for each in known if (lives[each] >= requirement.time) != verdict.met]
    reversing.sort(key=lambda each: differences(each.model, stated.model))
    return list(dict.fromkeys([*reversing[:1], *known[:2], *unknown]))


def _is_grave(verdict: Verdict, other: Verdict) -> bool:
    """Whether the verdict approves a product that the other model leaves in real doubt."""
    slight = 1 - other.probability <= _GRAVE_RISK * (1 - verdict.requirement.confidence)
    return verdict.met and not slight


def with_robustness(
    verdict: Verdict,
    candidates: CandidateSet,
    judge: Callable[[Candidate], Verdict],
    listed: bool,
) -> Verdict:
    """The verdict with `robust` filled in, and the dissenting model if there is one.

    `judge` gives a candidate's own verdict. `listed` says that the user named the candidates.
    """
    if verdict.rule and not math.isnan(verdict.probability):
        # A demonstration's rule may differ from the fit, which is all that the others can judge by.
        by_fit = verdict.probability >= verdict.requirement.confidence
        if by_fit != verdict.met:
            return verdict
    combined = verdict.method in COMBINED_METHODS
    rivals = candidates.plausible if combined else _likeliest_to_dissent(candidates, verdict)
    dissenting, all_judged = {}, True
    for rival in rivals:
        try:
            other = judge(rival)
        except BayesaltError:
            all_judged = False
            continue
        if other.met != verdict.met:
            dissenting[rival] = other
            if not verdict.met or _is_grave(verdict, other):
                break
    if not dissenting:
        return replace(verdict, robust=True if all_judged else None)
    rival, other = dissenting.popitem()
    under = "the average of the models" if combined else candidates.stated.name
    if verdict.method == "envelope":
        under = min(rivals, key=lambda each: judge(each).probability).name
    dissent = Dissent(rival.name, other.probability, other.life_shown)
    verdict = replace(verdict, robust=False, dissent=dissent, model=under)
    message = _reversal(verdict, dissent, candidates.above_best(rival), listed)
    finding = decisive if _is_grave(verdict, other) else caution
    return replace(verdict, findings=[finding("family", message, "verdict"), *verdict.findings])


def _reversal(verdict: Verdict, dissent: Dissent, above_best: float, listed: bool) -> str:
    confidence = verdict.requirement.confidence
    standing = f"is only {above_best:.1f} above the best AIC" if above_best else "has the best AIC"
    outcome = "is not met" if verdict.met else "would be met"
    if not math.isnan(dissent.probability):
        outcome += f" (probability {percent_of(dissent.probability, confidence)})"
    cause = (
        f"The verdict depends on the model. Under {dissent.model}, which {standing}, the "
        f"requirement {outcome}."
    )
    if verdict.method == "envelope":
        way_out = f"Only physics or more failures can rule out {verdict.model}."
    elif listed:
        way_out = "Judge by the envelope method, which allows for every one of your alternatives."
    else:
        way_out = (
            "List in `[alternatives]` every model that physics does not rule out, and their "
            "envelope will judge. An empty `[alternatives]` says that the stated model is known."
        )
    return f"{cause} {way_out}"
