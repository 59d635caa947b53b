import numpy as np
import pytest

from marketlab.choice import maximize, policy_function
from marketlab.errors import ConvergenceError, SpecificationError
from subset_problems import every_set, facilities, quadratic, sourcing


def draw(rng, size, substitutes, kind):
    """Return an objective that is linear in the type, and a range of types."""
    whole = kind == "whole"
    base = quadratic(rng, size, substitutes, whole)
    if kind in ("whole", "mixed"):
        # Some items suit high types and some low.
        tastes = rng.integers(-2, 3, size) if whole else rng.normal(size=size)
        return lambda sets, z: base(sets) + z * (sets @ tastes), (-4, 4)
    if kind == "facilities":
        base, fixed = facilities(rng, size), rng.random(size)
        return lambda sets, z: base(sets) - z * (sets @ fixed), (0, 20)
    reach, fixed = rng.random((size, 3)) ** 3, rng.uniform(0.2, 1, size)
    if kind == "identical":
        twins = rng.integers(2, size=size)
        reach, fixed = reach[twins], fixed[twins]
    fixed[0] *= kind != "free"
    power, sign = 0.5 if substitutes else 1.5, -1 if kind == "falling" else 1
    return (
        lambda sets, z: sign * z * ((sets @ reach) ** power).sum(axis=-1) - sets @ fixed,
        sorted((0, sign * 30)),
    )


def verify(policy, objective, size, substitutes, rng):
    cuts, (low, high) = policy.cutoffs, policy.types
    assert (np.diff(np.r_[low, cuts, high]) > 1e-9).all()
    sides = np.r_[cuts - 1e-7, cuts + 1e-7]
    for z in np.r_[low, high, cuts, sides, rng.uniform(low, high, 20)]:
        best = objective(every_set(size), z).max()
        assert abs(objective(policy(z), z) - best) <= 1e-11 * max(abs(best), 1)
    for z in sides:
        single = maximize(
            lambda sets, z=z: objective(sets, z), size, substitutes=substitutes, vectorised=True
        )
        assert single.value == pytest.approx(objective(policy(z), z), rel=1e-11, abs=1e-11)
    # No cut-off is idle: each set is strictly better than the last, somewhere in its range.
    edges = np.r_[cuts, high]
    for before, after, z in zip(policy.sets, policy.sets[1:], (edges[:-1] + edges[1:]) / 2):
        assert objective(after, z) > objective(before, z)


@pytest.mark.parametrize("draws", [2, pytest.param(60, marks=pytest.mark.slow)])
@pytest.mark.parametrize("method", ["envelope", "squeezing", "curved"])
@pytest.mark.parametrize("kind", ["rising", "falling", "free", "identical", "mixed", "whole"])
@pytest.mark.parametrize("substitutes", [True, False])
def test_equals_brute_force_and_single_solves(substitutes, kind, method, draws):
    rng = np.random.default_rng(draws)
    for size in rng.integers(2, 7, draws):
        line, types = draw(rng, size, substitutes, kind)

        def curved(sets, z, line=line):
            return np.arcsinh(line(sets, z + z**3 / 50))

        objective = curved if method == "curved" else line
        policy = policy_function(
            objective,
            size,
            types,
            substitutes=substitutes,
            linear=method == "envelope",
            vectorised=True,
        )
        verify(policy, objective, size, substitutes, rng)


@pytest.mark.parametrize("linear", [True, False])
def test_a_barred_empty_set(linear):
    rng = np.random.default_rng(0)
    for _ in range(5):
        objective, types = draw(rng, 5, True, "facilities")
        policy = policy_function(
            objective, 5, types, substitutes=True, submodular=True, linear=linear
        )
        verify(policy, objective, 5, True, rng)


def two_plants(flags, z):
    return z * max(flags * [1, 2]) - flags @ [1, 4]


@pytest.mark.parametrize("types", [(0, 5), (0, 1e13), (1e-9, 1e9)])
@pytest.mark.parametrize("linear", [True, False])
def test_a_policy_that_is_not_nested(linear, types):
    policy = policy_function(two_plants, ["small", "big"], types, substitutes=True, linear=linear)
    assert policy.cutoffs[:2] == pytest.approx([1, 3], rel=1e-12)
    assert policy([0.5, 2, 4]).tolist() == [[False, False], [True, False], [False, True]]
    assert list(policy.to_frame().columns) == ["small", "big"] and "drops" in str(policy)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_gain_of_zero_at_the_end_of_the_range_hides_no_cutoff(sign):
    policy = policy_function(lambda x, z: sign * x[0] * z * (1 - z), 1, (0, 2), substitutes=True)
    assert policy.cutoffs == pytest.approx([1])
    assert policy.sets[:, 0].tolist() == [sign > 0, sign < 0]


def test_every_set_may_tie_at_zero():
    rng = np.random.default_rng(5)
    for _ in range(10):
        base, fixed = sourcing(rng, 5, True), rng.random(5)

        def objective(sets, z, base=base, fixed=fixed):
            return z * (base(sets) + z * (sets @ fixed))

        policy = policy_function(objective, 5, (0, 50), substitutes=True, vectorised=True)
        verify(policy, objective, 5, True, rng)


def test_cutoffs_stay_exact_over_a_vast_range():
    def objective(flags, z):
        return flags @ (z * np.array([0.3, 0.7]) - [0.1, 0.9])

    policy = policy_function(objective, 2, (-1e13, 1e13), substitutes=True, linear=True)
    assert policy.cutoffs == pytest.approx([1 / 3, 9 / 7], rel=1e-12)


def test_a_compiled_objective():
    from numba import njit

    objective = njit(lambda flags, z: z * max(1 * flags[0], 2 * flags[1]) - flags[0] - 4 * flags[1])
    assert policy_function(objective, 2, (0, 5), substitutes=True).cutoffs == pytest.approx([1, 3])


def test_the_plot_draws_each_items_types():
    policy = policy_function(two_plants, ["small", "big"], (0, 5), substitutes=True)
    ax = policy.plot()
    spans = [(bar.get_x(), bar.get_x() + bar.get_width()) for bar in ax.patches]
    np.testing.assert_allclose(spans, [(1, 3), (3, 5)])
    assert [label.get_text() for label in ax.get_yticklabels()] == ["small", "big"]
    assert not policy_function(two_plants, 2, (0, 0.5), substitutes=True).plot().patches


def test_refusals():
    with pytest.raises(SpecificationError, match="not linear"):
        policy_function(lambda x, z: two_plants(x, z**2), 2, (0, 5), substitutes=True, linear=True)
    with pytest.raises(ConvergenceError, match="budget"):
        policy_function(two_plants, 2, (0, 5), substitutes=True, budget=2)
    with pytest.raises(SpecificationError, match="least and the greatest"):
        policy_function(two_plants, 2, (5, 0), substitutes=True)
    with pytest.raises(SpecificationError, match="covers types"):
        policy_function(two_plants, 2, (0, 5), substitutes=True)(6)
    with pytest.raises(SpecificationError, match="no set with a finite value"):
        policy_function(lambda flags, z: -np.inf, 2, (0, 5), substitutes=True)
