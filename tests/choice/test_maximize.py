import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import marketlab as ml
from marketlab.choice import check_crossing, maximize
from marketlab.errors import DataError, SpecificationError
from subset_problems import capped, every_set, facilities, quadratic, sourcing, warped

#: How to draw an objective, whether items are substitutes, and whether to claim submodularity.
FAMILIES = {
    "substitutes": (lambda rng, n: quadratic(rng, n, True), True, False),
    "submodular": (lambda rng, n: sourcing(rng, n, True), True, True),
    "complements": (lambda rng, n: sourcing(rng, n, False), False, False),
    "tied substitutes": (lambda rng, n: quadratic(rng, n, True, True), True, False),
    "tied submodular": (lambda rng, n: quadratic(rng, n, True, True), True, True),
    "tied complements": (lambda rng, n: quadratic(rng, n, False, True), False, False),
    "warped substitutes": (lambda rng, n: warped(quadratic(rng, n, True)), True, False),
    "warped complements": (lambda rng, n: warped(quadratic(rng, n, False, True)), False, False),
    "facilities": (facilities, True, True),
    "tied facilities": (lambda rng, n: facilities(rng, n, True), True, False),
    "capped": (lambda rng, n: capped(facilities(rng, n), 2), True, True),
}


@pytest.mark.parametrize(
    ("draws", "most"), [(200, 8), pytest.param(1000, 12, marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("family", FAMILIES)
def test_equals_brute_force(family, draws, most):
    draw, substitutes, submodular = FAMILIES[family]
    rng, branched = np.random.default_rng(most), 0
    for size in rng.integers(1, most + 1, draws):
        objective = draw(rng, size)
        found = maximize(
            objective, size, substitutes=substitutes, submodular=submodular, vectorised=True
        )
        best = objective(every_set(size)).max()
        assert found.proven
        assert [found.value, objective(found.chosen)] == pytest.approx([best, best], abs=1e-11)
        branched += found.branches > 0
    assert branched > draws / 10


def test_plain_vectorised_and_compiled_objectives_agree():
    from numba import njit

    rng = np.random.default_rng(0)
    reach, fixed = rng.random((10, 4)), rng.uniform(0.4, 0.6, 10)

    def plain(flags):
        return np.sqrt(reach[flags].sum(axis=0)).sum() - fixed[flags].sum()

    def rows(sets):
        return np.sqrt(sets @ reach).sum(axis=1) - sets @ fixed

    best = every_set(10)[rows(every_set(10)).argmax()]
    found = [maximize(each, 10, substitutes=True) for each in (plain, njit(plain))]
    found.append(maximize(rows, 10, substitutes=True, vectorised=True))
    assert all((each.chosen == best).all() for each in found)
    assert len({(each.evaluations, each.branches) for each in found}) == 1


def test_evaluations_are_the_calls_made_and_bounds_save_some():
    objective, counts = facilities(np.random.default_rng(1), 14), []

    def counting(flags):
        counts[-1] += 1
        value = objective(flags)
        flags[:] = True  # Spoiling the argument does no harm.
        return value

    for submodular in (False, True):
        counts.append(0)
        found = maximize(counting, 14, substitutes=True, submodular=submodular)
        assert found.evaluations == counts[-1]
        assert found.value == pytest.approx(objective(every_set(14)).max())
    assert counts[1] < counts[0] < 2**14


def test_independent_items_need_no_branches():
    found = maximize(lambda flags: flags @ [1, -1, 2], ["a", "b", "c"], substitutes=False)
    assert (found.items, found.value, found.branches, found.undecided) == (["a", "c"], 3, 0, 0)
    assert found.to_frame()["chosen"].to_dict() == {"a": True, "b": False, "c": True}
    assert "a, c" in str(found)


def test_a_budget_gives_the_best_so_far():
    objective = quadratic(np.random.default_rng(2), 12, True)
    whole, values = maximize(objective, 12, substitutes=True), []
    for budget in (0, 3, whole.branches - 1):
        with pytest.warns(ml.MarketLabWarning, match="budget ran out"):
            found = maximize(objective, 12, substitutes=True, budget=budget)
        assert not found.proven and found.branches == budget and "budget" in str(found)
        assert found.value == objective(found.chosen)
        values.append(found.value)
    assert values == sorted(values) and values[0] < whole.value
    assert maximize(objective, 12, substitutes=True, budget=whole.branches).proven


@pytest.mark.parametrize("substitutes", [True, False])
def test_a_breach_that_the_search_meets_is_refused(substitutes):
    objective = quadratic(np.random.default_rng(0), 6, not substitutes)
    with pytest.raises(SpecificationError, match="lacks single crossing"):
        maximize(objective, 6, substitutes=substitutes)


@pytest.mark.parametrize(
    ("objective", "items", "error", "message"),
    [
        (lambda flags: np.nan, 3, DataError, "must be finite"),
        (lambda flags: flags, 3, DataError, "one number"),
        (lambda flags: -np.inf, 3, SpecificationError, "no set with a finite value"),
        (sum, ["a", "a"], SpecificationError, "none repeated"),
        (sum, 0, SpecificationError, "items"),
    ],
)
def test_bad_input(objective, items, error, message):
    with pytest.raises(error, match=message):
        maximize(objective, items, substitutes=True)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_check_passes_true_cases_and_fails_the_other_direction(family):
    draw, substitutes, submodular = FAMILIES[family]
    objective = draw(np.random.default_rng(3), 8)
    options = dict(substitutes=substitutes, submodular=submodular, vectorised=True)
    assert check_crossing(objective, 8, **options).holds
    assert not check_crossing(objective, 8, substitutes=not substitutes, vectorised=True).holds


def test_the_check_reports_real_violations():
    objective = warped(quadratic(np.random.default_rng(4), 7, True))
    check = check_crossing(objective, 7, substitutes=True, submodular=True, samples=300)
    assert not check.holds and "of 300 comparisons" in str(check)
    for item, *row in check.to_frame().itertuples(index=False):
        sets = [np.isin(np.arange(7).astype(str), names.split(", ")) for names in row[::2]]
        gains = [objective(each | (np.arange(7) == item)) - objective(each) for each in sets]
        assert (sets[0] <= sets[1]).all() and gains[0] < gains[1]
        assert gains == pytest.approx(row[1::2])


@pytest.mark.parametrize("seed", range(3))
def test_the_plant_location_example_equals_integer_programming(seed, tmp_path):
    rng, sites, customers = np.random.default_rng(seed), 20, 30
    costs = np.linalg.norm(rng.random((sites, 1, 2)) - rng.random((customers, 2)), axis=2)
    fixed = rng.uniform(0.2, 0.8, sites)
    lines = [(sites, customers), *(("capacity", each) for each in fixed)]
    lines += [(1, *each) for each in costs.T]
    (path := tmp_path / "synthetic.txt").write_text("\n".join(" ".join(map(str, x)) for x in lines))
    example = runpy.run_path(Path(__file__).parents[2] / "examples" / "orlib.py")

    served = np.c_[np.zeros((customers, sites)), np.tile(np.eye(customers), sites)]
    opened = np.c_[-np.repeat(np.eye(sites), customers, axis=0), np.eye(costs.size)]
    best = milp(
        np.r_[fixed, costs.ravel()],
        constraints=[LinearConstraint(served, 1, 1), LinearConstraint(opened, ub=0)],
        integrality=np.arange(sites + costs.size) < sites,
        bounds=Bounds(0, 1),
        options={"mip_rel_gap": 0},
    )
    assert -example["solve"](*example["read"](path)).value == pytest.approx(best.fun)


def test_a_function_of_one_set_is_not_taken_for_a_vectorised_one():
    gains = np.array([1.0, 2, 3])

    def objective(chosen):
        return chosen @ gains - 0.4 * chosen.sum() ** 2

    with pytest.raises(SpecificationError, match="must not depend on the other rows"):
        maximize(objective, 3, substitutes=True, vectorised=True)
