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
