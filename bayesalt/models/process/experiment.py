"""A degradation process under a test."""

from functools import cached_property
from typing import Any

import numpy as np

from bayesalt.models.experiment import Experiment, Outlook, refuse_options
from bayesalt.models.process.design import design_of
from bayesalt.models.process.information import course_information, shock_rate, unit_information
from bayesalt.models.process.likelihood import ProcessLikelihood
from bayesalt.models.process.model import DegradationModel
from bayesalt.models.process.schedules import conditions_of, require_constant, times_of
from bayesalt.models.process.simulation import Precedent, Simulator
from bayesalt.models.readings.courses import changes_stress
from bayesalt.numerics.arrays import Array
from bayesalt.spec.data import Data
from bayesalt.spec.designs import Group, Schedule, Test
from bayesalt.support.errors import BayesaltError


class ProcessExperiment(Experiment):
    model: DegradationModel
    likelihood = ProcessLikelihood

    def __init__(self, model: Any, test: Test, like: Precedent | None = None) -> None:
        super().__init__(model, test)
        self._like = like

    @classmethod
    def behind(cls, likelihood: ProcessLikelihood) -> tuple[Experiment, list[str]]:
        model, readings = likelihood.model, likelihood.readings
        test, level, assumed = design_of(model, readings, likelihood.batches, likelihood.test)
        like = Precedent(readings.courses, level, float(readings.start_read.mean()))
        return cls(model, test, like), assumed

    @cached_property
    def simulator(self) -> Simulator:
        """The test, laid out for its runs."""
        return Simulator(self.model, self.test, self._like)

    def simulate(self, theta: Array, rng: np.random.Generator) -> Data:
        return self.simulator.data(theta, rng)

    def rerun(self, theta: Array, rng: np.random.Generator) -> ProcessLikelihood:
        run = self.simulator.readings(theta, rng)
        if not len(run.change):
            raise BayesaltError("Every unit of a simulated test died before its first reading.")
        return ProcessLikelihood(self.model, Data(), self.test, run)

    def information(self, thetas: Array) -> Array:
        model, test = self.model, self.test
        if model.batch is not None or model.error:
            information = super().information(thetas)
            for block in model.parameters.named("error_sd"):  # At 0 only noise was simulated.
                none = block.level(thetas) == 0
                information[none, block.start] = information[none, :, block.start] = 0.0
            return information
        if changes_stress(test):
            run = self.simulator
            return np.array([course_information(run.steps, run.ages, theta) for theta in thetas])
        each = (
            group.units
            * unit_information(
                model, conditions_of(model, group)[None], times_of(test, group), thetas
            )[0]
            for group in test.groups
        )
        return np.asarray(sum(each))

    @classmethod
    def require_plannable(cls, model: DegradationModel) -> None:
        refuse_options(model, "factors", "terms", "batch", "error")

    def outlook(self, group: Group, thetas: Array) -> Outlook:
        require_constant(group)
        rate = shock_rate(self.model, conditions_of(self.model, group)[None], thetas)[0]
        hazard, units = rate * times_of(self.test, group)[-1], group.units
        expected, none = -units * np.expm1(-hazard), np.exp(-units * hazard)
        one = expected * np.exp(-(units - 1) * hazard)
        return Outlook(expected, none, np.minimum(none + one, 1.0))

    @classmethod
    def level_information(
        cls,
        model: Any,
        conditions: Array,
        schedule: Schedule,
        thetas: Array,
        stop_fraction: float | None = None,
    ) -> tuple[Array, Array]:
        if stop_fraction is not None:
            raise BayesaltError("A degradation test cannot stop on failures: give a `duration`.")
        group = Group(units=1, **{key: getattr(schedule, key) for key in Schedule.model_fields})
        times = times_of(Test(groups=(group,)), group)
        chance = -np.expm1(-shock_rate(model, conditions, thetas) * times[-1])
        return unit_information(model, conditions, times, thetas), chance
