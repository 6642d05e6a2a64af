"""Which family fits, and how far the answer moves between those that fit equally well."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy import special

from bayesalt.checks.ranking import Comparison
from bayesalt.inference.arguments import as_test, bind
from bayesalt.inference.bayes.fit import posterior_draws
from bayesalt.inference.bayes.importance import PARETO_LIMIT
from bayesalt.inference.bayes.priors import Priors
from bayesalt.inference.display import number
from bayesalt.inference.draws import Draws
from bayesalt.inference.fit import Row
from bayesalt.inference.methods import default_priors_named, one_sided, settle_seed, two_sided_level
from bayesalt.inference.mle.fit import MleFit
from bayesalt.models.base import Model
from bayesalt.models.likelihood import Likelihood
from bayesalt.models.maximum import maximise
from bayesalt.models.rivals import FAMILIES, Contest, contest_of, is_process, name_of, ranks_widely
from bayesalt.numerics.arrays import Array
from bayesalt.spec.data import Data
from bayesalt.spec.designs import Test
from bayesalt.support import progress
from bayesalt.support.errors import BayesaltError, NoEstimateError, unknown, warn
from bayesalt.support.findings import (
    caution,
    note,
)
from bayesalt.support.quiet import quiet
from bayesalt.tables.interpret import as_data

# A family this near the best AIC makes the data at least a seventh as likely.
CLOSE_AIC = 4.0
# Among dozens of rivals, a lead of this much is seldom chance.
CLEAR_AIC = 6.0
# Of so many rivals, only the best few get a posterior and LOO.
_MOST_LOO = 3
# A factor between equally good families that an engineer would want to be told of.
WIDE_FACTOR = 2.0
ADVICE = "Choose the family from the physics of failure, or quote the most cautious."
# Past this many rows LOO takes long, and says what AIC says.
_LOO_ROWS = 5000
_NUMBERS = (
    *("log_likelihood", "aic", "delta_aic", "elpd_loo", "delta_loo", "delta_loo_se", "pareto_k"),
    *("estimate", "lower", "upper"),
)


def leave_one_out(likelihood: Likelihood, thetas: Array) -> tuple[Array, Array]:
    """For one unit (or batch) of each piece, its log predictive density when it is left out, by
    Pareto-smoothed importance sampling, and the Pareto k that says whether to trust that."""
    from arviz_stats.base import array_stats

    pointwise = np.ascontiguousarray(likelihood.pointwise(thetas).T)
    weights, shapes = -pointwise, np.zeros(len(pointwise))
    # A unit that was bound to survive has even weights, with no tail to smooth.
    uneven = np.ptp(pointwise, axis=1) > 0.5
    if uneven.any():
        with quiet(), np.errstate(all="ignore"):
            weights[uneven], shapes[uneven] = array_stats.psislw(pointwise[uneven], axis=-1)
    return special.logsumexp(weights + pointwise, 1) - special.logsumexp(weights, 1), shapes


def _by_maximum(likelihood: Likelihood, quantity: str, level: float, seed: int) -> Row:
    """One family's figures by maximum likelihood."""
    asked = likelihood.quantity(quantity)
    try:
        fit = MleFit(likelihood, maximise(likelihood), seed=seed)
    except NoEstimateError as error:
        return {"note": str(error)}
    if math.isnan(fit.aic):
        return {"note": fit.warnings[0]}
    estimate, _, lower, upper = fit._method("wald").interval(asked, level)
    figures = {"log_likelihood": fit.log_likelihood, "aic": fit.aic, "method": "wald"}
    return figures | {"estimate": estimate, "lower": lower, "upper": upper, "note": ""}


def _add_loo(
    row: Row, likelihood: Likelihood, quantity: str, level: float, sample: Callable[..., Any]
) -> Array | None:
    """Add one family's LOO to its row, and give it by piece."""
    counts, pieces, notes = likelihood.piece_counts(), None, [row["note"]]
    try:
        if len(counts) > _LOO_ROWS:
            notes.append(f"LOO is left out above {_LOO_ROWS:,} rows, where it says what AIC says.")
        else:
            thetas, poor = sample(likelihood)
            if poor:
                raise BayesaltError("Its posterior could not be sampled well enough.")
            pieces, shapes = leave_one_out(likelihood, thetas)
            row |= {"elpd_loo": float(counts @ pieces), "pareto_k": float(shapes.max())}
            if heavy := int(counts[~(shapes <= PARETO_LIMIT)].sum()):
                what = "batches" if likelihood.batches else "units"
                notes.append(
                    f"LOO is rough, as the fit leans hard on {heavy} of the {what} "
                    f"(Pareto k above {PARETO_LIMIT})."
                )
            if row["method"] is None:
                estimate, _, lower, upper = Draws(thetas).interval(
                    likelihood.quantity(quantity), level
                )
                row |= {"estimate": estimate, "lower": lower, "upper": upper, "method": "bayes"}
    except BayesaltError as error:
        notes.append(f"No LOO. {error}")
    row["note"] = " ".join(filter(None, notes))
    return pieces


def _entrants(
    model: Model, data: Data, test: Test | None, families: Iterable[str] | None, wide: bool | None
) -> tuple[dict[str, Model | BayesaltError], Contest | None]:
    """The models to rank by name, and the contest if they go beyond the model's own family key."""
    key, contest = model.family_key, contest_of(model, data, test)
    own = list(model.families) or [getattr(model, key)]
    known = own if contest is None else list(FAMILIES)
    given = families.split(",") if isinstance(families, str) else families
    names = own if given is None else [str(name).strip().lower() for name in given]
    for name in names or [""]:
        if name not in (*known, "all"):
            raise unknown(key, name, known)
    if wide is None:
        wide = ranks_widely(model) or not set(names) <= set(own)
    if "all" in names or (wide and given is None):
        names = known
    if wide and contest is not None:
        if not (models := contest.models(names)):
            raise BayesaltError(f"No model of {', '.join(names)} can take these readings.")
        return dict(models), contest
    found: dict[str, Model | BayesaltError] = {}
    for name in names:
        try:
            found[name] = model.as_family(name)
        except BayesaltError as error:
            found[name] = error
    return found, None


def _completed(row: Row, pieces: Array | None, completion: tuple[Array, int]) -> Array | None:
    """Add what a model leaves unexplained to its LOO. Each parameter costs about 1 there."""
    by_unit, parameters = completion
    row["elpd_loo"] += by_unit.sum() - parameters
    if pieces is None or len(pieces) != len(by_unit):
        return None if by_unit.any() or parameters else pieces
    return pieces + by_unit - parameters / len(pieces)


def _rank(rows: list[Row], by_piece: dict[str, Array], counts: Array) -> None:
    """Fill in the distances from the best, and sort."""
    least = min((row["aic"] for row in rows if not math.isnan(row["aic"])), default=math.nan)
    top = max(by_piece.values(), key=lambda pieces: counts @ pieces, default=None)
    for row in rows:
        row["delta_aic"] = row["aic"] - least
        if row["family"] in by_piece:
            gaps = top - by_piece[row["family"]]
            row["delta_loo"] = float(counts @ gaps)
            row["delta_loo_se"] = math.sqrt(counts @ (gaps - row["delta_loo"] / counts.sum()) ** 2)
        if math.isnan(row["aic"]):  # AIC is on twice the scale of LOO.
            row["equally_good"] = row["delta_loo"] <= max(CLOSE_AIC / 2, 2 * row["delta_loo_se"])
        else:
            row["equally_good"] = row["delta_aic"] <= CLOSE_AIC
    rows.sort(key=lambda r: np.nan_to_num([r["delta_aic"], r["delta_loo"]], nan=np.inf).tolist())


def compare(
    model: Model,
    data: Data,
    test: Test | dict[str, Any] | None,
    families: Iterable[str] | None = None,
    quantity: str = "B10",
    level: float = 0.95,
    loo: bool = True,
    priors: Priors = None,
    seed: int | None = None,
    bound: str = "both",
    default_priors: str | None = "reference",
    wide: bool | None = None,
) -> Comparison:
    """As `compare_families`. Warnings are kept, and not emitted. `wide` says whether to rank
    processes, paths and their options together, where the `families` should not decide that."""
    both_sides, defaults = two_sided_level(level, bound), default_priors_named(default_priors)
    seed, quantity_at = settle_seed(seed), (quantity, both_sides)
    test = as_test(test, model, data) if isinstance(test, dict) else test
    entrants, contest = _entrants(model, data, test, families, wide)
    rows: list[Row] = []
    likelihoods, refusals = {}, []
    with progress.long_work("Comparing", len(entrants)) as report:
        for name, entrant in entrants.items():
            row: Row = {"family": name, **dict.fromkeys(_NUMBERS, math.nan), "method": None}
            try:
                if isinstance(entrant, BayesaltError):
                    raise entrant
                likelihood = bind(entrant, data, test)
                found, likelihoods[name] = _by_maximum(likelihood, *quantity_at, seed), likelihood
            except BayesaltError as error:
                found = {"note": str(error)}
                refusals.append(error)
            rows.append(row := row | {"equally_good": False} | found)
            if contest is not None and name in likelihoods:
                by_unit, parameters = contest.completion(likelihood.stated)
                row["log_likelihood"] += float(by_unit.sum())
                row["aic"] += 2 * (parameters - float(by_unit.sum()))
            report(len(rows), len(entrants))
    if len(refusals) == len(rows):
        raise refusals[0]

    def sample(likelihood: Likelihood) -> tuple[Array, bool]:
        return posterior_draws(likelihood, priors, np.random.default_rng(seed), defaults)

    by_piece: dict[str, Array] = {}
    counts = np.empty(0)
    chosen = [row for row in rows if loo and row["family"] in likelihoods]
    if contest is not None:
        chosen = sorted(chosen, key=lambda row: np.nan_to_num(row["aic"], nan=np.inf))[:_MOST_LOO]
    for row in chosen:
        likelihood = likelihoods[row["family"]]
        pieces = _add_loo(row, likelihood, *quantity_at, sample)
        if contest is not None:
            pieces = _completed(row, pieces, contest.completion(likelihood.stated))
        if pieces is not None and (not by_piece or len(pieces) == len(counts)):
            by_piece[row["family"]], counts = pieces, likelihood.piece_counts()
        elif pieces is not None:  # It leaves out batches where the others leave out units.
            row["elpd_loo"] = math.nan
    rows = [one_sided(row, bound) for row in rows]
    _rank(rows, by_piece, counts)
    if not rows[0]["equally_good"]:
        raise NoEstimateError(f"No family can be ranked. {rows[0]['note']}")
    models = {name: each for name, each in entrants.items() if isinstance(each, Model)}
    own = getattr(model, model.family_key) if contest is None else name_of(contest.own)
    result = Comparison(rows, quantity, level, seed, [], bound, models, own, contest is not None)
    if contest is None and families is None and contest_of(model, data, test) is not None:
        result.notes.append('To rank paths, time scales and responses too, give families="all".')
    if contest is not None and (doubt := contest.start_doubt):
        close = any(is_process(models[name]) for name in result.equally_good)
        result.findings.append((caution if close else note)("start", doubt))
    if result.factor > WIDE_FACTOR:
        far = (
            "without limit"
            if math.isinf(result.factor)
            else f"by a factor of {number(result.factor)}"
        )
        result.findings.append(
            caution(
                "family", f"{quantity} moves {far} between families that fit equally well. {ADVICE}"
            )
        )
    return result


def compare_families(
    model: Model,
    data: Any,
    *,
    test: Test | dict[str, Any] | None = None,
    families: Iterable[str] | None = None,
    quantity: str = "B10",
    level: float = 0.95,
    loo: bool = True,
    priors: Priors = None,
    seed: int | None = None,
    bound: str = "both",
    default_priors: str | None = "reference",
) -> Comparison:
    """Fit the data with each life distribution, or each model of degradation, and rank them.

    The ranking is by AIC, with leave-one-out cross-validation (LOO) beside it. A family that cannot
    be fitted keeps its row, with the reason. Processes and paths are ranked, with their time
    scales, responses and other options, on one likelihood of the raw readings.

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
    families : str or iterable of str, optional
        The distributions, processes or paths to compare, or "all". That is the default, except
        that a ``DegradationModel`` is by default ranked only as each process, with its own options.
    quantity : str, default "B10"
        What to show for each, with its Wald interval.
    level : float, default 0.95
        The confidence of that interval.
    loo : bool, default True
        Whether to add Pareto-smoothed LOO. It is left out above 5,000 rows. Where paths are ranked,
        only the best three models get it.
    priors : mapping, optional
        For LOO, as in ``fit_bayes``.
    seed : int, optional
        Fixes the random numbers. By default one is drawn, and the result records it.
    bound : {"both", "lower", "upper"}, default "both"
        An interval with equal tails, or one side alone with the whole ``level``.
    default_priors : {"reference", "weak"}, default "reference"
        For LOO, as in ``fit_bayes``.

    Returns
    -------
    Comparison
        The families from the best down.

    Raises
    ------
    NoEstimateError
        If no family can be ranked.

    Warns
    -----
    BayesaltWarning
        If the quantity moves over twofold between families that fit equally well.

    Examples
    --------
    >>> import bayesalt as ba
    >>> study = ba.load_study("constant_stress")
    >>> comparison = ba.compare_families(study.model, study.data, loo=False)
    >>> comparison.table[["family", "delta_aic"]].round(1)
            family  delta_aic
    0      weibull        0.0
    1  loglogistic        1.6
    2    lognormal        4.6
    3      frechet        9.5
    4  exponential       16.2
    """
    if not isinstance(model, Model) or data is None:
        bind(model, data, test)  # Refuses, in the words of every other verb.
    options = (families, quantity, level, loo, priors, seed, bound, default_priors)
    kind = model.table_kind if ranks_widely(model) else None
    readings = as_data(data, kind=kind, stresses=model.covariates.names if kind else ())
    result = compare(model, readings, test, *options)
    warn(result.findings)
    return result
