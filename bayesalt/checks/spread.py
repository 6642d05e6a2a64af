"""Does the spread differ between stress levels? The models assume that it does not."""

import math
from functools import partial

import numpy as np
from scipy import optimize, special

from bayesalt.checks import nested
from bayesalt.checks.nested import Wider
from bayesalt.checks.outcome import FALSE_ALARM, CannotJudge, Outcome, p_words
from bayesalt.checks.subject import Subject
from bayesalt.inference.display import TextTable, number
from bayesalt.models.base import Model
from bayesalt.models.kinds import Lives, lives_of, views_of
from bayesalt.models.likelihood import Likelihood
from bayesalt.models.maximum import maximise
from bayesalt.models.views import MOST_LEVELS, Events, Residuals
from bayesalt.numerics.arrays import Array

# A level shows its own spread from this many failures on.
_LEAST = 3


def _p_value(ratio: float, sizes: Array) -> float:
    """The chance of so large a likelihood ratio for separate spreads of samples of these sizes.

    The ratio is first scaled to the mean of chi-squared, from the mean that it has for complete
    normal samples: Bartlett's correction, without which small tests raise far too many alarms.
    """

    def bias(size: Array, located: int) -> Array:
        return size * (special.digamma((size - located) / 2) - np.log(size / 2))

    added = len(sizes) - 1
    mean = float(bias(sizes.sum(), len(sizes)) - bias(sizes, 1).sum())
    scale = added / mean if sizes.min() < 1e4 and mean > added else 1.0
    return float(special.chdtrc(added, max(ratio, 0.0) * scale))


def sigma_slopes(model: Model) -> Array:
    """A mask of the parameters by which sigma changes with stress."""
    return model.parameters.mask(model.parameters.named("log_sigma"), levels=False)


def _trend(
    likelihood: Likelihood, theta: Array, free: Array, failures: float
) -> tuple[float, float, int]:
    """The likelihood ratio for the free sigma slopes, its p-value, and their number."""
    slopes = free & sigma_slopes(likelihood.model)
    added = int(slopes.sum())
    start, null = nested.maximum(likelihood, np.where(slopes, 0.0, theta), free & ~slopes)
    value = max(nested.maximum(likelihood, at, free)[1] for at in (start, theta))
    if not added or failures < free.sum() + 2:
        raise CannotJudge("there are too few failures to show how sigma changes.")
    ratio = max(2 * (value - null), 0.0)
    # Each parameter uses up about one failure's worth of evidence on the spread.
    return ratio, float(special.chdtrc(added, ratio * (1 - free.sum() / failures))), added


def _against_common(likelihood: Likelihood) -> Outcome:
    optimum, model = maximise(likelihood), likelihood.model
    if not optimum.known.all():
        raise CannotJudge("the model with a varying sigma has no maximum-likelihood estimate.")
    failures = sum(level.failures for level in likelihood.levels())
    ratio, p_value, added = _trend(likelihood, optimum.theta, model.free, failures)
    slopes = model.free & sigma_slopes(model)
    common = nested.maximum(likelihood, np.where(slopes, 0.0, optimum.theta), model.free & ~slopes)[
        0
    ]
    varying, plain = (
        number(float(model.quantities.named("B10")(at))) for at in (optimum.theta, common)
    )
    evidence = f"(likelihood ratio {ratio:.2f} on {added} df, {p_words(p_value)})"
    change = f"By maximum likelihood B10 is {varying}, and with a common sigma {plain}."
    if p_value < FALSE_ALARM:
        verdict = f"A varying sigma fits better than a common sigma {evidence}. {change}"
    else:
        verdict = (
            f"A varying sigma fits no better than a common sigma {evidence}. {change} Unless "
            "physics says that the spread changes, leave out `varying_sigma`."
        )
    return Outcome(p_value >= FALSE_ALARM, verdict, None, p_value)


def against_common_sigma(likelihood: Likelihood) -> str | None:
    """For a model with `varying_sigma`, how it compares with a common sigma, if known."""
    try:
        return _against_common(likelihood).verdict
    except CannotJudge:
        return None


def _of_lives(
    lives: Lives, likelihood: Likelihood, theta: Array, events: Events
) -> tuple[float, list[list[str]]]:
    data, spread = lives.data, events.spread
    assert spread is not None
    steady = [
        r for r, level in zip(lives.level_rows, likelihood.levels(), strict=True) if level.constant
    ]
    rows = np.sort(np.concatenate([np.empty(0, dtype=int), *steady]))
    own = np.isfinite(lives.bounds(spread.mode)[1])
    failed = rows[own[rows]]
    levels, place = np.unique(lives.conditions[failed], axis=0, return_inverse=True)
    place = place.ravel()
    failures = np.bincount(place, data.count[failed], len(levels))
    if len(levels) > MOST_LEVELS:
        widen = partial(lives.with_own_sigmas, rows, columns=lambda at: at[:, :0])
        wider = Wider(likelihood, theta, 0, widen)
        own = sigma_slopes(wider.likelihood.model) & wider.parameters.parts[spread.part]
        free = wider.of_part(events) | own
        return _trend(wider.likelihood, wider.start, free, failures.sum())[1], []
    # Failures that all share one time or one interval could have any spread at all.
    times = np.unique(np.column_stack([place, data.time[failed]]), axis=0)[:, 0].astype(int)
    shown = np.flatnonzero((failures >= _LEAST) & (np.bincount(times, minlength=len(levels)) > 1))
    if len(shown) < 2:
        raise CannotJudge(
            f"that takes two levels held at constant stress, each with {_LEAST} or more failures "
            f"at different times, and this test has {'one' if len(shown) else 'none'}."
        )
    marks = nested.markers(levels[shown])
    rows = rows[marks(lives.conditions[rows]).any(axis=1)]
    if lives.batch is not None and len(np.unique(lives.batch[rows])) < 2:
        raise CannotJudge("the levels with enough failures hold only one batch.")
    widen = partial(lives.with_own_sigmas, rows, columns=marks)
    wider, every = Wider(likelihood, theta, len(shown), widen), list(range(len(shown)))
    sigma, free = (
        wider.parameters.block(spread.name, spread.mode).start,
        wider.added(events.block, every),
    )
    free[sigma] = True
    if (effect := wider.parameters.effects.get(spread.mode)) is not None:
        free[effect.sd] = wider.free[effect.sd]
    start, null = wider.best(free)
    apart = wider.added(spread, every[1:])
    wide, value = wider.best(free | apart, start)
    sigmas = np.exp(wide[sigma] + np.append(0.0, wide[apart]))
    where = events.where
    table = [
        [nested.level_words(likelihood, levels[i]) + where, f"{failures[i]:,.0f}", number(each)]
        for i, each in zip(shown, sigmas.tolist(), strict=True)
    ]
    return _p_value(2 * (value - null), failures[shown]), table


def _normal_fit(lower: Array, upper: Array, level: Array, common: bool) -> tuple[float, Array]:
    """The best log-likelihood of residuals, some censored, with a mean for each level; and the
    variance of each, or the `common` one."""
    count, exact, above = level.max() + 1, lower == upper, np.isinf(upper)
    seen = np.where(above, lower, upper)

    def loss(x: Array) -> float:
        log_sd = x[count:][level * (not common)]
        z = (seen - x[level]) / np.exp(log_sd)
        return -np.where(exact, -z * z / 2 - log_sd, special.log_ndtr(np.where(above, -z, z))).sum()

    found = optimize.minimize(loss, np.zeros(count + (1 if common else count)))
    return -float(found.fun), np.exp(2 * found.x[count:])


def _of_residuals(likelihood: Likelihood, residuals: Residuals) -> tuple[float, list[list[str]]]:
    """Bartlett's test of normal residuals; or if some are censored, the likelihood ratio that it
    stands for."""
    scores, level, exact = residuals.lower, residuals.level, residuals.lower == residuals.upper
    labels = [each.label for each in likelihood.levels()]
    if len(labels) > MOST_LEVELS:
        level = level * 3 // len(labels)
        labels = [f"the {third} third of the levels" for third in ("lowest", "middle", "highest")]
    sizes = np.bincount(level[exact], minlength=len(labels))
    shown = np.flatnonzero(sizes >= _LEAST)
    if len(shown) < 2:
        raise CannotJudge(f"that takes two levels, each with {_LEAST} or more readings.")
    variances = np.array([scores[exact & (level == i)].var() for i in shown])
    if not (variances > 0).all():
        raise CannotJudge("the readings at a level show no scatter at all.")
    sizes = sizes[shown]
    ratio = sizes.sum() * math.log(sizes @ variances / sizes.sum()) - sizes @ np.log(variances)
    if not exact[kept := np.isin(level, shown)].all():
        own = scores[kept], residuals.upper[kept], np.searchsorted(shown, level[kept])
        (best, variances), (null, _) = (_normal_fit(*own, common) for common in (False, True))
        ratio = np.array(2 * (best - null))
    rows = [
        [labels[i], f"{size:,}", number(math.sqrt(variance))]
        for i, size, variance in zip(shown, sizes, variances, strict=True)
    ]
    return _p_value(float(ratio), sizes), rows


def check_spread(subject: Subject) -> Outcome:
    """A likelihood-ratio test of one spread against one for each level."""
    likelihood = subject.likelihood
    if sigma_slopes(likelihood.model).any():
        return _against_common(likelihood)
    if not likelihood.model.covariates.names:
        raise CannotJudge("the model has no stress.")
    theta, found = maximise(likelihood).theta, {}
    reasons: dict[str, CannotJudge] = {}
    views = views_of(likelihood)
    if (lives := lives_of(likelihood)) is None:
        found[""] = _of_residuals(likelihood, views.residuals(theta))
        header = ["", "readings", "scatter over the model's"]
    elif likelihood.model.parameters.known:
        raise CannotJudge("this family fixes the spread. Fit the Weibull to test that.")
    else:
        header = ["", "failures", "its own sigma"]
        found, reasons = nested.by_part(likelihood, theta, partial(_of_lives, lives))
    p_value = nested.any_of([p for p, _ in found.values()])
    verdict = f"The levels show no difference in spread ({p_words(p_value)})."
    if p_value < FALSE_ALARM:
        where = min(found, key=lambda key: found[key][0])
        stresses, factors = likelihood.model.stresses, " or ".join(likelihood.model.factors)
        remedies = [views.spread_remedy] * bool(stresses)
        remedies += [f"If it goes with the {factors}, fit each level alone."] * bool(factors)
        verdict = (
            f"The spread differs between {'' if factors else 'stress '}levels{where} "
            f"({p_words(p_value)}), more than the model allows, so early life at use may be far "
            f"off. {' '.join(remedies)}"
        )
    rows = [row for _, own in found.values() for row in own]
    notes = [f"Not judged{where}, because {reason}" for where, reason in reasons.items()]
    table = TextTable("The spread at each level", header, rows) if rows else None
    return Outcome(p_value < FALSE_ALARM, verdict, table, p_value, notes)
