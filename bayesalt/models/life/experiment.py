"""A life model under a test. One mode without batches has compiled refits and exact information."""

import numpy as np

from bayesalt.models.experiment import Experiment, Outlook, refuse_options
from bayesalt.models.life import information, resampling, simulation
from bayesalt.models.life.likelihood import LifeLikelihood
from bayesalt.models.life.model import LifeModel
from bayesalt.numerics.arrays import Array
from bayesalt.spec.data import LifeData
from bayesalt.spec.designs import Group


class LifeExperiment(Experiment):
    model: LifeModel
    likelihood = LifeLikelihood
    level_information = staticmethod(information.level_information)  # type: ignore[assignment]

    def simulate(self, theta: Array, rng: np.random.Generator) -> LifeData:
        return simulation.simulate(self.model, self.test, theta, rng)

    @property
    def compiled(self) -> bool:
        return self.model.batch is None and len(self.model.each_mode) == 1

    @property
    def _plain(self) -> bool:
        return self.model.batch is None and self.model.modes is None

    def refits(self, theta: Array, seed: int, first: int, count: int) -> Array:
        if not self._plain:
            return super().refits(theta, seed, first, count)
        return resampling.resample(self.model, self.test, theta, seed, first, count)

    def information(self, thetas: Array) -> Array:
        model, test = self.model, self.test
        if not self._plain or model.defective:
            return super().information(thetas)
        each = (information.group_information(model, test, group, thetas) for group in test.groups)
        return np.asarray(sum(each))

    @classmethod
    def require_plannable(cls, model: LifeModel) -> None:
        refuse_options(model, "factors", "terms", "batch", "modes", "defective")

    def outlook(self, group: Group, thetas: Array) -> Outlook:
        return information.outlook(self.model, self.test, group, thetas)
