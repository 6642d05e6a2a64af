"""One analysis by several methods: a table of quantity by method, and where they disagree."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesalt.inference import display
from bayesalt.inference.fit import Row, bind, frame_of, rows_of
from bayesalt.inference.methods import SAMPLERS, Method, method_names, normal_bound, settle_seed
from bayesalt.inference.mle import RESAMPLES, MleFit
from bayesalt.inference.plausibility import doubts
from bayesalt.models.base import Model
from bayesalt.models.likelihood import Likelihood
from bayesalt.models.quantities import Quantity, label
from bayesalt.vocabulary import limits
from bayesalt.vocabulary.data import Data
from bayesalt.vocabulary.designs import Test
from bayesalt.vocabulary.errors import NoEstimateError, unknown, warn

if TYPE_CHECKING:
    import pandas as pd

    from bayesalt.inference.bayes import BayesFit

# Methods disagree where a bound moves by this share of the interval: over half a standard error.
_MATERIAL = 0.15


@dataclass(frozen=True)
class Settings:
    """What, beside the study, it takes to repeat an analysis."""

    methods: list[str]
    level: float
    resamples: int
    sampler: str
    draws: int | None
    seed: int
    quantities: list[str]


@dataclass(eq=False, repr=False)
class Analysis:
    """The result of `analyse`.

    `estimates` is the table. `mle` and `bayes` are the fits, to ask further questions of; each is
    None if no method needed it or, for `mle`, if no estimate exists.
    """

    likelihood: Likelihood
    settings: Settings
    priors: dict[str, Any]
    mle: MleFit | None
    bayes: "BayesFit | None"
    rows: list[Row]
    warnings: list[str]
    notes: list[str]
    title: str = ""
    time_unit: str = ""

    @property
    def model(self) -> Model:
        """The model, with every `high` filled in."""
        return self.likelihood.model

    @property
    def data(self) -> Data:
        """The data that were fitted."""
        return self.likelihood.data

    @property
    def test(self) -> Test | None:
        """The test, if one was stated."""
        return self.likelihood.test

    @property
    def estimates(self) -> "pd.DataFrame":
        """A row for each quantity and method. `disagrees` marks those on which methods differ."""
        frame = frame_of(self.rows)
        frame.attrs["warnings"] = list(self.warnings)
        return frame

    def to_dict(self) -> dict[str, Any]:
        """Everything that `bayesalt fit --json` prints."""
        mle, bayes = self.mle, self.bayes
        blank = dict.fromkeys(("max_r_hat", "min_ess", "divergences"))
        return {
            "title": self.title,
            "model": self.model.to_dict(),
            "time_unit": self.time_unit,
            "data": [asdict(level) for level in self.likelihood.levels()],
            "log_likelihood": mle.log_likelihood if mle else None,
            "aic": mle.aic if mle else None,
            "estimates": self.rows,
            "dominant_mode": self._dominant_mode(),
            "diagnostics": blank | dict(bayes.diagnostics if bayes else {}),
            "priors": bayes.priors.to_dict("records") if bayes else [],
            "settings": asdict(self.settings),
            "notes": self.notes,
            "warnings": self.warnings,
        }

    def _first(self, name: str) -> list[Row]:
        """A quantity's rows, one for each mode that has it, by the first method that gives any."""
        rows = [r for r in self.rows if r["quantity"] == name and not math.isnan(r["estimate"])]
        return [row for row in rows if row["method"] == rows[0]["method"]]

    def _dominant_mode(self) -> str | None:
        shares = self._first("share")
        return max(shares, key=lambda row: row["estimate"])["mode"] if shares else None

    def _answer(self) -> list[str]:
        model, lines = self.model, []
        use = model.describe(model.levels(None))
        where = f"At use ({use}), " if use else ""
        units = "units" if model.batch in (None, "unit") else "the units of a new batch"
        for row in (row for row in self._first("B10") if "mode" not in row):
            life, lower, upper = (display.number(row[k]) for k in ("estimate", "lower", "upper"))
            life, method = f"{life} {self.time_unit}".strip(), display.METHOD_TITLES[row["method"]]
            lines.append(
                f"{where}10% of {units} fail by {life} "
                f"({100 * row['level']:g}% interval {lower} to {upper}; {method})."
            )
        if mode := self._dominant_mode():
            (share,) = (row for row in self._first("share") if row["mode"] == mode)
            seen = self.likelihood.failures_by_mode()
            lines.append(
                f"At use, mode {mode} dominates, with a share of {display.with_interval(share)} of "
                f"the failures. In the test it caused {seen[mode]} of {sum(seen.values())}."
            )
        return lines

    def view(self) -> display.View:
        """The result as it is printed."""
        quantities = self.model.reported(self.settings.quantities, self.likelihood.duration)
        tables = [
            display.estimates_table(self.rows, self.model, quantities, self.time_unit),
            display.levels_table(self.likelihood),
        ]
        facts = []
        if any(row.get("disagrees") for row in self.rows):
            facts.append(
                "* The methods differ here: a bound moves by over "
                f"{_MATERIAL:.0%} of the interval. "
                "With few failures, Wald and Fisher are the ones to doubt."
            )
        if self.bayes is not None:
            tables += self.bayes._tables()
        facts += [line for fit in (self.bayes, self.mle) if fit for line in fit._facts()]
        title = f"{self.title}: {self.model.title}" if self.title else self.model.title
        return display.View(title, tables, [*facts, *self.notes], self.warnings, self._answer())

    def __repr__(self) -> str:
        return self.view().text()

    def _repr_html_(self) -> str:
        return self.view().html()


def _mark_disagreement(rows: list[Row], quantities: list[Quantity]) -> None:
    for quantity in quantities:
        own = [row for row in rows if label(row["quantity"], row.get("mode")) == quantity.label]
        bounds = np.array([[row["lower"], row["upper"]] for row in own]).reshape(-1, 2)
        bounds = bounds[~np.isnan(bounds).any(axis=1)]
        differs = False
        if len(bounds) > 1 and (bounds != bounds[0]).any():
            with np.errstate(all="ignore"):
                linked = quantity.link.forward(bounds)
                moved = np.ptp(linked, axis=0)[(bounds != bounds[0]).any(axis=0)]
                width = np.diff(linked)
                typical = np.median(width[np.isfinite(width)]) if np.isfinite(width).any() else 0.0
                differs = not (moved <= _MATERIAL * typical + 1e-12).all()
        for row in own:
            row["disagrees"] = differs


def run(likelihood: Likelihood, settings: Settings, priors: Mapping[str, Any] | None) -> Analysis:
    """Apply each method. One that does not apply is refused; one that finds no estimate is a
    warning, unless no method is left."""
    model, names = likelihood.model, settings.methods
    quantities = model.reported(settings.quantities, likelihood.duration)
    if priors:  # A slip in them is refused at once, whichever methods run.
        from bayesalt.inference.priors import checked_entries

        checked_entries(likelihood, priors)
    methods: dict[str, Method] = {}
    mle, bayes, missing = None, None, []
    try:
        mle = MleFit(likelihood, likelihood.maximise(), settings.resamples, settings.seed)
    except NoEstimateError as error:
        missing.append(str(error))
    # The quick methods go first, so that a refusal does not wait for the sampler.
    for name in names:
        if name != "bayes" and mle is not None:
            try:
                methods[name] = mle._method(name)
            except NoEstimateError as error:
                missing.append(str(error))
    if "bayes" in names:
        from bayesalt.inference.bayes import DRAWS, sample_posterior

        draws = DRAWS if settings.draws is None else settings.draws
        bayes = sample_posterior(likelihood, priors, settings.sampler, draws, settings.seed)
        methods["bayes"] = bayes._method("bayes")
    if not methods:
        raise NoEstimateError(" ".join(missing))
    rows = [
        row
        for name in names
        if name in methods
        for row in rows_of(methods[name], name, quantities, settings.level)
    ]
    order = {quantity.label: i for i, quantity in enumerate(quantities)}
    rows.sort(key=lambda row: order[label(row["quantity"], row.get("mode"))])
    _mark_disagreement(rows, quantities)
    warnings = [*(bayes.warnings if bayes else ()), *missing]
    if mle is not None and names != ["bayes"]:
        warnings += mle.warnings
    if mle is None and bayes is not None:
        warnings += doubts(likelihood, bayes.thetas)
    warnings += [message for method in methods.values() for message in method.warnings]
    notes = [note for method in methods.values() for note in method.notes]
    if priors and bayes is None:
        notes.append("The stated priors were not used: only the bayes method uses them.")
    if getattr(model, "varying_sigma", False):
        from bayesalt.inference.checks.spread import against_common_sigma

        notes += filter(None, [against_common_sigma(likelihood)])
    unique = list(dict.fromkeys(warnings))
    unique = [one for one in unique if not any(one in other and one != other for other in unique)]
    return Analysis(
        likelihood,
        settings,
        dict(priors or {}),
        mle,
        bayes,
        rows,
        unique,
        notes,
        time_unit=likelihood.data.time_unit or "",
    )


def analyse(
    model: Model,
    data: Any,
    *,
    test: Test | None = None,
    priors: Mapping[str, Any] | None = None,
    methods: str | Iterable[str] = ("bayes", "wald"),
    quantities: Iterable[str] = (),
    level: float = 0.95,
    resamples: int = RESAMPLES,
    sampler: str = "nuts",
    draws: int | None = None,
    seed: int | None = None,
) -> Analysis:
    """Fit by several methods and set them side by side, as `bayesalt fit` does.

    methods: any of bayes, wald, wald_plain, fisher, profile, bca and pivotal.
    quantities: names to report beside the default ones, such as "B1" or "reliability[1000]".
    resamples: for bca and pivotal. sampler, draws and priors: for bayes, as in `fit_bayes`.
    """
    normal_bound(level)
    limits.within(resamples, limits.RESAMPLES, "resamples", least=100)
    if sampler not in SAMPLERS:
        raise unknown("sampler", sampler, SAMPLERS)
    extra = [quantities] if isinstance(quantities, str) else list(quantities)
    settings = Settings(
        method_names(methods),
        float(level),
        int(resamples),
        sampler,
        draws,
        settle_seed(seed),
        extra,
    )
    analysis = run(bind(model, data, test), settings, priors)
    warn(analysis.warnings)
    return analysis


def intervals(model: Model, data: Any, **options: Any) -> "pd.DataFrame":
    """The table of `analyse`, which takes the same options: a row for each quantity and method.

    `disagrees` marks where the methods differ materially; `attrs["warnings"]` holds the warnings.
    """
    return analyse(model, data, **options).estimates
