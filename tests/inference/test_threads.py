"""Threads that question or plot one fit get the answers that one thread gets."""

from concurrent.futures import ThreadPoolExecutor

import matplotlib as mpl
import numpy as np
import pytest
from cases.sweep import Study
from matplotlib.figure import Figure

import bayesalt as ba
from bayesalt.report.page import picture

STUDIES = [{"life", "ramp", "batch"}, {"process", "error", "steps"}, {"path"}, {"destructive"}]


def in_threads(work, items):
    with ThreadPoolExecutor(4) as pool:
        return list(pool.map(work, items))


@pytest.mark.parametrize("options", STUDIES, ids=lambda options: " ".join(sorted(options)))
def test_likelihood_and_prior_are_those_of_one_thread(options):
    study = Study(options)
    fit = ba.fit_bayes(study.model, study.data, test=study.test, sampler="importance", seed=1)

    def ask(thetas):
        likelihood = fit.likelihood
        found = [likelihood.log_likelihood(thetas), fit.prior.log_factor(thetas)]
        return np.concatenate([*found, likelihood.derivatives(thetas[0])[2].ravel()])

    parts = np.split(fit.thetas[:1600], 16)
    np.testing.assert_array_equal(in_threads(ask, parts), [ask(part) for part in parts])


def test_profile_intervals_are_those_of_one_thread():
    study = Study({"life", "ramp"})
    fit = ba.fit_mle(study.model, study.data, test=study.test)

    def lower(fraction):
        return fit.life(fraction, method="profile")["lower"].item()

    fractions = np.linspace(0.01, 0.5, 8).tolist()
    assert in_threads(lower, fractions) == [lower(each) for each in fractions]


def test_plots_and_reports_in_threads_leave_matplotlib_s_settings_alone():
    study = Study({"life"})
    fit = ba.fit_mle(study.model, study.data)

    def draw(number):
        if number % 3:
            return ba.plots.reliability(fit, ax=Figure().add_subplot())
        return picture("", "", ba.plots.reliability, fit).svg

    with mpl.rc_context({"lines.linewidth": 7, "font.size": 13}):
        before = mpl.rcParams.copy()
        assert all(in_threads(draw, range(9)))
        assert [
            key for key in before if key != "backend" and mpl.rcParams[key] != before[key]
        ] == []
