import numpy as np
import pytest
from cases.life import HISTORIES, STANDARD, THETA
from scipy import stats

import bayesalt as ba
from bayesalt.models.life import resampling
from bayesalt.numerics.binomial import at_most


@pytest.mark.parametrize("history", ["constant", "step", "adaptive"])
@pytest.mark.parametrize("family", STANDARD)
def test_the_quick_bootstrap_gives_the_estimates_of_the_general_one(family, history, monkeypatch):
    # Eyring's relation has a known rate beside its slope.
    relation = (
        ba.Eyring(use=10, high=40, unit="C")
        if family == "weibull"
        else ba.InversePower(use=10, high=40)
    )
    model = ba.LifeModel(family, stresses={"v": relation})
    groups = [
        {"name": "a", "units": 14, **HISTORIES[history]},
        {"name": "b", "units": 5, "stress": {"v": 40}},
    ]
    test, theta = ba.Test(duration=100, groups=groups), model.with_held(THETA)
    taken, simple_test = [], resampling._simple_test
    monkeypatch.setattr(
        resampling, "_simple_test", lambda *a: taken.append(simple_test(*a)) or taken[0]
    )
    quick = resampling.resample(model, test, theta, 3, 7, 300)
    monkeypatch.setattr(resampling, "_simple_test", lambda *_: None)
    assert taken[0] is not None and np.isfinite(quick).mean() > 0.5
    assert quick == pytest.approx(
        resampling.resample(model, test, theta, 3, 7, 300), rel=1e-6, nan_ok=True
    )


@pytest.mark.parametrize(("count", "units"), [(0, 22), (3, 10**9), (40, 50), (41, 500), (5, 5)])
def test_the_binomial_tail_is_scipys(count, units):
    chances = np.array([0, 1e-12, 3e-9, 1e-3, 0.1, 0.9, 1 - 1e-9, 1])
    assert at_most(count, units, chances) == pytest.approx(
        stats.binom.cdf(count, units, chances), rel=1e-9, abs=1e-100
    )
