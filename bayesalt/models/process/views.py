"""How a degradation process shows itself."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayesalt.models.experiment import Experiment
from bayesalt.models.maximum import Optimum
from bayesalt.models.process import diagnosis
from bayesalt.models.process.features import increment_scores, process_features
from bayesalt.models.process.likelihood import ProcessLikelihood
from bayesalt.models.process.schedules import power_of
from bayesalt.models.process.simulation import log_acceleration
from bayesalt.models.views import Columns, Events, Features, Paths, Reach, Residuals, Views
from bayesalt.models.widening import labels_of, wider_columns, wider_model
from bayesalt.numerics.arrays import Array
from bayesalt.spec.families import NORMAL
from bayesalt.support.errors import BayesaltError

# A rule of thumb: a test in which no unit went this share of the way to the threshold is short.
_LITTLE_WEAR = 0.2


class ProcessViews(Views):
    likelihood: ProcessLikelihood
    spread_remedy = "Try another `process`: each ties the scatter to the drift in its own way."

    def why_no_maximum(self, part: str, optimum: Optimum) -> str:
        why = diagnosis.why_no_shock_rate if part == "shock" else diagnosis.why_no_drift
        return why(self.likelihood)

    def events(self) -> list[Events]:
        readings, parameters = self.likelihood.readings, self.likelihood.model.parameters
        shock = parameters.get("shock_rate")

        def seen(units: Array) -> tuple[Array, Array]:
            return readings.conditions[readings.level[units]], np.ones(len(units))

        blocks = parameters.block("drift"), parameters.block("diffusion")
        batch = readings.batch[readings.unit] if self.likelihood.batches else None
        wear = Events("readings", "drift", *blocks, *seen(readings.unit), batch)
        if shock is None:
            return [wear]
        dead = seen(np.flatnonzero(readings.dead))
        shocks = Events("shocks", "shock rate", shock, None, *dead, where=" for the shocks")
        return [replace(wear, where=" for the wear"), shocks]

    def widened(self, names: Sequence[str], columns: Columns) -> ProcessLikelihood:
        model, data, readings = (
            self.likelihood.model,
            self.likelihood.data,
            self.likelihood.readings,
        )
        unit = np.unique(data.unit, return_inverse=True)[1]
        kept = wider_columns(model, readings.conditions[readings.level[unit]], names, columns)
        kept |= labels_of(data, model.batch)
        return ProcessLikelihood(wider_model(model, names), replace(data, columns=kept))

    def residuals(self, theta: Array, mode: Any = None) -> Residuals:
        if mode is not None:
            raise BayesaltError("Residuals of a `mode` need failure times, and these are readings.")
        readings, scores = self.likelihood.readings, increment_scores(self.likelihood, theta)
        return Residuals(
            NORMAL,
            "Step between readings",
            readings.level[readings.unit],
            scores,
            scores,
            np.ones(len(scores)),
            "Steps between readings, all levels pooled",
            lambda: (np.sort(scores), (np.arange(len(scores)) + 0.5) / len(scores)),
        )

    def features(self, experiment: Experiment, theta: Array) -> Features:
        return process_features(self.likelihood, experiment.test, theta)

    def reach(self, fractions: Sequence[float]) -> tuple[float, list[Reach]]:
        worn = float(self.likelihood.readings.totals().max()) / abs(self.likelihood.model.threshold)
        words = f"the most worn unit went {100 * worn:.3g}% of the way to the threshold"
        return float(self.likelihood.data.time.max()), [("wear", words, worn < _LITTLE_WEAR)]

    def paths(self, theta: Array) -> Paths:
        model, readings = self.likelihood.model, self.likelihood.readings
        parameters, sign = model.parameters, np.sign(model.threshold)
        bounds = np.searchsorted(readings.unit, np.arange(len(readings.level) + 1))
        log_drift = log_acceleration(model, theta, readings.conditions)
        log_drift += parameters.block("drift").level(theta)
        if parameters.effect is not None:
            log_drift += parameters.effect.spread(theta) ** 2 / 2
        power = power_of(parameters.get("time_power"), theta)

        def path(unit: int) -> Array:
            own = slice(bounds[unit], bounds[unit + 1])
            change = sign * np.append(0, readings.change[own].cumsum())
            return np.column_stack([np.append(0, readings.end[own]), change])

        def mean(level: int, times: Array) -> Array:
            return sign * np.exp(log_drift[level]) * times**power

        by_unit = readings.level, readings.dead, readings.last
        return Paths(*by_unit, path, mean, model.threshold, "Change from the start")
