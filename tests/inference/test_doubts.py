import warnings

import pandas as pd
import pytest

import bayesalt as ba

TIMES = [30, 44, 70, 5, 9, 14]


def said(relation, mild, harsh, status="failed", **options):
    frame = pd.DataFrame({"time": TIMES, "status": status, "s": [mild] * 3 + [harsh] * 3})
    model = ba.LifeModel("weibull", stresses={"s": relation})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        table = ba.intervals(model, frame, **{"methods": "wald"} | options)
    return " ".join(table.attrs["warnings"])


def test_a_stated_high_below_use_makes_less_harsher():
    relation = ba.InversePower(use=10, high=2)
    assert "wrong direction" not in said(relation, 3, 2)
    assert "wrong direction" in said(relation, 2, 3)


def test_no_effect_is_claimed_of_a_posterior_that_leaves_it_open():
    options = {"methods": "bayes", "sampler": "importance", "seed": 1}
    words = said(ba.Arrhenius(use=20, unit="C"), 55, 85, "censored", **options)
    assert "no failures" in words
    assert "wrong direction" not in words
    assert "physical range" not in words


@pytest.mark.parametrize(
    ("relation", "mild", "harsh", "words"),
    [
        (ba.Arrhenius(use=20, high=85, unit="C"), 328, 358, "same unit"),
        (ba.InversePower(use=20, high=40), 30_000, 40_000, "same unit"),
        (ba.Logit(use=30, unit="%"), 0.55, 0.85, "fractions"),
    ],
)
def test_data_in_another_unit_than_the_study_are_doubted(relation, mild, harsh, words):
    assert words in said(relation, mild, harsh)


def test_a_slip_in_the_priors_is_refused_whatever_the_method():
    with pytest.raises(ba.BayesaltError, match="Did you mean 'sigma'"):
        said(ba.Exponential(use=20), 55, 85, priors={"sigm": {"between": [0.3, 2]}})


def test_a_slope_from_failures_in_one_step_is_doubted_and_has_no_false_bound():
    # As the slope grows and sigma shrinks with it, this likelihood tends to that of a smallest
    # extreme value law in time itself, within 0.01 of the maximum: B10 has no bound above 0.
    times = [50.37, 53.57, 54.78, 58.67, 58.89, 62.26, 63.37, 63.84]
    group = {"units": 8, "stress": {"x": 0.5}, "steps": [{"at": 50, "stress": {"x": 1}}]}
    with pytest.warns(ba.BayesaltWarning) as caught:
        table = ba.intervals(
            ba.LifeModel("weibull", stresses={"x": ba.Exponential(use=0, high=1)}),
            pd.DataFrame({"time": times, "status": "failed"}),
            test=ba.Test(duration=75, groups=[group]),
            methods="profile",
        )
    assert any("All failures came at x 1" in str(warning.message) for warning in caught)
    assert not table.set_index("quantity").lower["B10"] > 0
