"""Does the answer depend on the choices made: of prior, of method, of family?"""

import math
from weakref import WeakKeyDictionary

import numpy as np

from bayesalt.checks import comparison
from bayesalt.checks.outcome import CannotJudge, Outcome
from bayesalt.checks.ranking import Comparison
from bayesalt.checks.subject import Subject
from bayesalt.inference.display import TextTable, number, with_interval
from bayesalt.inference.fit import Fit
from bayesalt.inference.methods import Interval
from bayesalt.models.rivals import contest_of
from bayesalt.numerics.arrays import Array
from bayesalt.support.errors import NoEstimateError

# The powers of Kallioinen et al.'s power-scaling: near enough to 1 for reweighting to be stable.
_POWERS = (0.8, 1.25)
# Between those powers an answer that rests on the prior alone changes its width by 22%, which
# moves its bounds by 0.45 standard deviations. This is the move that raises a doubt.
_MOVE = 0.2
# Methods disagree where an estimate moves by this share of the interval, or a lower bound by twice
# that: about one standard error, and two.
_APART = 0.25
# LOO is run beside AIC up to this many rows.
_LOO_ROWS = 300
# Processes and paths are set against each other up to this many readings.
_WIDE_ROWS = 10_000
_NO_POSTERIOR = "there is no posterior: this is a maximum-likelihood fit alone."
# Two checks, and the report after them, ask for the same comparison of a fit.
_COMPARED: WeakKeyDictionary[Fit, dict[tuple[float, bool], Comparison]] = WeakKeyDictionary()


def _weights(log_prior: Array, power: float) -> Array:
    # arviz-stats smooths these weights, and so refuses the ties of a flat prior or of a resample.
    logs = (power - 1) * log_prior
    weights = np.exp(logs - logs.max())
    return weights / weights.sum()


def _move(values: Array, log_prior: Array) -> float:
    """How far mean ± 2 sd moves from the lower power to the higher, in standard deviations."""
    moments = []
    for power in _POWERS:
        weights = _weights(log_prior, power)
        mean = float(weights @ values)
        moments.append([mean, 2 * math.sqrt(weights @ (values - mean) ** 2)])
    return float(np.abs(np.diff(moments, axis=0)).sum() / values.std())


def check_prior(subject: Subject) -> Outcome:
    """Raise the priors to a power, by reweighting the draws, and watch B10."""
    if (bayes := subject.bayes) is None:
        raise CannotJudge(_NO_POSTERIOR)
    quantity = bayes.model.quantities.leading
    thetas = subject.thetas(20_000 if quantity.equation else 2000)
    prior, values = bayes.prior, quantity.linked(thetas)
    # The reference factor states no knowledge, unless it is all that bounds a parameter.
    factor = prior.log_factor(thetas) if subject.mle is None else np.zeros(len(thetas))
    log_priors = np.column_stack([prior.log_densities(thetas), factor])
    usable = np.isfinite(values) & np.isfinite(log_priors).all(axis=1)
    if usable.mean() < 0.99 or usable.sum() < 400:
        raise CannotJudge(
            f"{quantity.label} is known for too few of the posterior's draws. Take more draws."
        )
    order = np.argsort(values[usable])
    values, log_priors = values[usable][order], log_priors[usable][order]
    if not np.ptp(values):
        raise CannotJudge(f"{quantity.label} is fixed.")
    if bayes.model.may_never_fail:  # A few draws in which all can fail would swamp the moments.
        values = np.clip(values, *np.quantile(values, [0.01, 0.99]))
    total, level = log_priors.sum(axis=1), subject.level
    shares, shown = [0.5, (1 - level) / 2, (1 + level) / 2], []
    for power in (_POWERS[0], 1.0, _POWERS[1]):
        weights = _weights(total, power)
        middle, lower, upper = quantity.link.back(
            np.interp(shares, weights.cumsum() - weights / 2, values)
        )
        shown.append(with_interval(Interval(middle, math.nan, lower, upper)._asdict()))
    labels = [f"weaker (power {_POWERS[0]})", "as used", f"stronger (power {_POWERS[1]})"]
    header = ["priors", f"{quantity.label} ({100 * level:g}% interval)"]
    table = TextTable(
        f"{quantity.label} as the priors' weight changes",
        header,
        list(zip(labels, shown, strict=True)),
    )
    entries, notes = prior.entries, []
    if flat := [
        e.quantity.label for e in entries if e.distribution.name in ("Uniform", "TruncatedNormal")
    ]:
        notes.append(f"This does not move the hard limits on {', '.join(flat)}: refit with others.")
    change = f"{shown[0]} with somewhat weaker priors and {shown[2]} with somewhat stronger ones"
    if _move(values, total) <= _MOVE:
        return Outcome(
            False,
            f"{quantity.label} hardly depends on the priors: it is {change}.",
            table,
            None,
            notes,
        )
    most = int(np.argmax([_move(values, own) for own in log_priors.T]))
    if most == len(entries):
        # The factor is one prior on several quantities. Name the one that B10 follows most.
        shaped = [entry for entry in entries if prior.has_factor(entry)]
        columns = [entry.quantity.linked(thetas[usable][order]) for entry in shaped]
        entry = shaped[int(np.argmax(np.abs(np.corrcoef(values, columns)[0, 1:])))]
    else:
        entry = entries[most]
    advice = (
        "Be ready to defend that prior." if entry.stated else "State that prior from what you know."
    )
    verdict = (
        f"{quantity.label} depends on the priors, most on the "
        f"{'stated' if entry.stated else 'default'} one for "
        f"{entry.quantity.label}: it is {change}. {advice}"
    )
    return Outcome(True, verdict, table, None, notes)


def check_agreement(subject: Subject) -> Outcome:
    """The posterior's B10 beside the maximum-likelihood one."""
    if (bayes := subject.bayes) is None:
        raise CannotJudge(_NO_POSTERIOR)
    quantity = bayes.model.quantities.leading
    mle = subject.interval(quantity, "wald") if subject.mle else None
    if mle is None or math.isnan(mle.estimate):
        raise CannotJudge(
            f"{quantity.label} has no maximum-likelihood estimate, so it rests on the priors."
        )
    posterior = subject.interval(quantity)
    with np.errstate(all="ignore"):
        logs = np.log([[each.estimate, each.lower, each.upper] for each in (posterior, mle)])
        moved = np.abs(logs[0] - logs[1]) / (logs[:, 2] - logs[:, 1]).min()
    if np.isnan(moved).any():
        raise CannotJudge(f"{quantity.label} has no interval by one of the methods.")
    both = (
        f"{quantity.label} is {with_interval(posterior._asdict())} by Bayes and "
        f"{with_interval(mle._asdict())} by maximum likelihood"
    )
    if moved[0] <= _APART and moved[1] <= 2 * _APART:
        verdict = f"They are close in the estimate and in the lower bound: {both}."
        if (factor := float(np.exp(abs(logs[0, 2] - logs[1, 2])))) > 2:
            verdict += f" The upper bounds differ by a factor of {number(factor, 2)}."
        return Outcome(False, verdict)
    cause = (
        "The stated priors add to the data or conflict with them: make sure which."
        if bayes.prior.stated
        else "The Wald interval assumes a symmetry that may not hold: compare the profile one."
    )
    return Outcome(True, f"Bayes and maximum likelihood differ: {both}. {cause}")


def comparison_of(subject: Subject) -> Comparison:
    """The model among its rivals. LOO uses the default priors, which favour none."""
    likelihood, model = subject.likelihood, subject.likelihood.stated
    rivals = contest_of(model, likelihood.data, likelihood.test) is not None
    wide = rivals and subject.rows <= _WIDE_ROWS
    loo = subject.bayes is not None and len(likelihood.piece_counts()) <= _LOO_ROWS
    loo = loo and not subject.quick
    # Leaving out a batch is too rough, and a posterior for each of dozens of rivals too slow.
    loo = loo and not ((likelihood.batches or rivals) and subject.mle)
    known, key = _COMPARED.setdefault(subject.fit, {}), (subject.level, loo)
    if key in known:
        return known[key]
    try:
        found = comparison.compare(
            model,
            likelihood.data,
            likelihood.test,
            quantity=likelihood.model.quantities.leading.label,
            level=subject.level,
            loo=loo,
            seed=subject.seed,
            default_priors=subject.bayes.prior.defaults if subject.bayes else None,
            wide=wide and subject.mle is not None and not math.isnan(subject.mle.aic),
        )
    except NoEstimateError:
        raise CannotJudge("no family has a maximum-likelihood estimate.") from None
    return known.setdefault(key, found)


def check_family(subject: Subject) -> Outcome:
    """The stated family among the others."""
    if subject.likelihood.silent:
        raise CannotJudge("no unit failed, so the answer rests on the family assumed.")
    found = comparison_of(subject)
    own, view = found.own, found.view()
    ranked = {
        r["family"]: r for r in found.rows if not math.isnan(np.fmin(r["aic"], r["elpd_loo"]))
    }
    if own not in ranked or len(ranked) < 2:
        others = " ".join(view.facts[:1])
        raise CannotJudge(f"the {own} model and another cannot both be ranked. {others}".strip())
    verdict = found.verdict + f" {comparison.ADVICE}" * (found.factor > comparison.WIDE_FACTOR)
    verdict = " ".join(
        [verdict, *(each for each in found.warnings if comparison.ADVICE not in each)]
    )
    # Among dozens of rivals, one is often a little ahead by chance.
    worse = (
        ranked[own]["delta_aic"] > comparison.CLEAR_AIC
        if found.wide
        else not ranked[own]["equally_good"]
    )
    if worse:
        verdict = f"The {own} model, used here, fits clearly worse than the best. {verdict}"
    table = TextTable("The families, best first", view.tables[0].header, view.tables[0].rows)
    return Outcome(worse or bool(found.warnings), verdict, table, None, view.facts)
