"""Jackknife errors against refits, and against the spread of estimates over synthetic samples."""

import numpy as np
import pytest
import statsmodels.api as sm

import marketlab as ml
from marketlab.multinational import fixed_effects
from marketlab.multinational.poisson import poisson
from marketlab.numerics.arrays import Groups
from marketlab.numerics.iv import Variables


def choices(rng, sets, origins):
    """Twenty units are each given to one of two origins, by a logit with a slope of 1."""
    origin = np.argsort(rng.random((sets, origins)), axis=1)[:, :2].ravel()
    x = rng.normal(0, 0.5, 2 * sets)
    weights = np.exp(x + np.linspace(0, 1, origins)[origin]).reshape(sets, 2)
    counts = rng.multinomial(20, weights / weights.sum(axis=1, keepdims=True)).ravel()
    return counts, x, np.repeat(np.arange(sets), 2), origin


def fit(counts, x, choice, origin, jackknife=True, **others):
    effects = {"choice": Groups.of(choice), "origin": Groups.of(origin)}
    terms = Variables.stack({"x": x} | others, len(x))
    return poisson(counts, terms, effects, effects["origin"], jackknife=jackknife)


def test_an_origin_that_is_never_one_of_two_is_no_cluster():
    sample = choices(np.random.default_rng(0), 40, 5)
    lone = [20] * 6, np.linspace(0, 1, 6), np.arange(40, 46), np.arange(6) // 2 + 5
    plain, padded = fit(*sample), fit(*map(np.append, sample, lone))
    assert "5 clusters" in " ".join(repr(padded).split())
    np.testing.assert_allclose(padded.to_frame(), plain.to_frame(), rtol=1e-6)


def test_two_origins_give_no_error_rather_than_one_of_zero():
    with pytest.warns(ml.InferenceWarning):
        result = fit(*choices(np.random.default_rng(0), 40, 2))
    assert result.to_frame()["standard_error"].isna().all()


def test_one_step_is_near_a_full_refit():
    counts, x, choice, origin = sample = choices(np.random.default_rng(0), 60, 12)

    def slope(rows):
        dummies = [each[rows, None] == np.unique(each[rows]) for each in (choice, origin)]
        design = np.column_stack([x[rows], dummies[0], dummies[1][:, 1:]])
        return sm.GLM(counts[rows], design, sm.families.Poisson()).fit().params[0]

    steps = np.array([slope(origin != k) for k in range(12)]) - slope(origin >= 0)
    expected = np.sqrt(11 * np.mean(steps**2))
    assert fit(*sample).standard_errors["x"] == pytest.approx(expected, rel=0.02)


@pytest.mark.slow
def test_the_sandwich_is_too_small_for_choices_and_the_jackknife_is_not(monkeypatch):
    pytest.importorskip("pyfixest")
    monkeypatch.setattr(fixed_effects, "_MOST_DUMMIES", 0)
    rng = np.random.default_rng(1)
    samples = [choices(rng, 200, 30) for _ in range(400)]

    def coverage(jackknife):
        found = [fit(*each, jackknife).to_frame().loc["x"] for each in samples]
        return np.mean(
            [abs(each["estimate"] - 1) < 1.96 * each["standard_error"] for each in found]
        )

    print(sandwich := coverage(False), jackknife := coverage(True))
    assert sandwich < 0.88
    assert 0.94 < jackknife < 1


def test_a_term_that_rests_on_one_cluster_is_named():
    rng = np.random.default_rng(2)
    sample = choices(rng, 60, 12)
    alone = rng.normal(size=120) * (sample[3] == 4)
    with pytest.warns(ml.InferenceWarning, match="clusters, alone could not be estimated"):
        found = fit(*sample, alone=alone)
    assert "alone could not" in " ".join(repr(found).split())
    assert np.isfinite(found.standard_errors).all()
