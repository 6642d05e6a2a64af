"""What do the readings show that the model lacks? The rivals that fit better name it."""

import json
import math

from bayesalt.checks.comparison import ADVICE, CLEAR_AIC
from bayesalt.checks.outcome import CannotJudge, Outcome
from bayesalt.checks.sensitivity import comparison_of
from bayesalt.checks.subject import Subject
from bayesalt.inference.display import TextTable, number
from bayesalt.models.base import Model
from bayesalt.models.rivals import CAUSES, contest_of, option_for, traits_of

# A cause is named if the best model without it is this far behind, in AIC.
_NEEDED = 2.0
_OWN_TABLES = ("stresses", "factors", "terms", "use")


def applies(subject: Subject) -> bool:
    """Whether the data are degradation readings."""
    likelihood = subject.likelihood
    return contest_of(likelihood.stated, likelihood.data, likelihood.test) is not None


def _keys(model: Model) -> str:
    """A model as the keys of a study file."""
    keys = {k: v for k, v in model.to_dict().items() if k not in _OWN_TABLES}
    keys = {model.family_key: keys.pop(model.family_key), **keys}

    def spelled(value: object) -> str:
        if isinstance(value, dict):
            return (
                "{ " + ", ".join(f"{json.dumps(k)} = {spelled(v)}" for k, v in value.items()) + " }"
            )
        return f"{value:.7g}" if isinstance(value, float) else json.dumps(value)

    return ", ".join(f"`{key} = {spelled(value)}`" for key, value in keys.items())


def check_causes(subject: Subject) -> Outcome:
    """Set the model against the best of its rivals, and see which of that one's traits it needs."""
    if not applies(subject):
        raise CannotJudge("it needs degradation readings.")
    found = comparison_of(subject)
    if not found.wide and (subject.mle is None or math.isnan(subject.mle.aic)):
        raise CannotJudge("this model has no maximum-likelihood estimate to set against others.")
    if not found.wide:
        raise CannotJudge('there are too many readings: use compare_families(families="all").')
    rows = {row["family"]: row for row in found.rows if not math.isnan(row["aic"])}
    own, best, behind = rows[found.own], rows[found.best], rows[found.own]["delta_aic"]
    if behind <= CLEAR_AIC:
        return Outcome(
            False, f"None of {len(rows) - 1} other models fits the readings clearly better."
        )
    model, better = found.models[found.own], found.models[found.best]
    traits = {name: traits_of(found.models[name]) for name in rows}
    # What the best model would lose without each trait that the user's lacks.
    losses = {
        cause: min(rows[name]["delta_aic"] for name in rows if not traits[name].get(cause))
        for cause in CAUSES
        if traits[found.best].get(cause) and not traits[found.own].get(cause)
    }
    if "stress" in losses and not traits[found.best].get("wander"):
        # In a path that comes with the differences between units, so only the processes can tell.
        processes = [name for name in rows if traits[name].get("wander")]
        least = min(rows[name]["delta_aic"] for name in processes) if processes else math.inf
        losses["stress"] -= least
    named = [cause for cause in losses if losses[cause] > _NEEDED] or list(losses)
    named.sort(key=lambda cause: -losses[cause])
    # A trait that the best model does without may yet make up most of the gap by itself.
    has = {name: {cause for cause, on in traits[name].items() if on} for name in rows}
    models = dict.fromkeys(named, better)
    for name in sorted(rows, key=lambda name: rows[name]["delta_aic"]):
        more = has[name] - has[found.own]
        if len(more) == 1 and not more & set(named) and rows[name]["delta_aic"] < behind / 2:
            named += more
            models[named[-1]] = found.models[name]
    options = {cause: option_for(cause, model, models[cause], named) for cause in named}
    listed = "; ".join(f"{CAUSES[cause]} ({options[cause]})" for cause in named)
    verdict = (
        f"The readings show what this model lacks: {listed}."
        if named
        else "The readings follow another curve, or scatter in another way, than this model's."
    ) + (
        f" Of the {len(rows)} models that could be fitted, the best leads by {behind:,.0f} in AIC "
        f"and has, in place of yours, the keys {_keys(better)}. There {found.quantity} is "
        f"{number(best['estimate'])}, and here {number(own['estimate'])}."
    )
    verdict = " ".join([verdict, *(each for each in found.warnings if ADVICE not in each)])
    lines = [[CAUSES[cause], f"{losses.get(cause, 0):,.1f}", options[cause]] for cause in named]
    table = TextTable("The likely causes", ["", "AIC lost without it", "option"], lines)
    return Outcome(True, verdict, table if lines else None)
