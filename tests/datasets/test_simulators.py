import numpy as np
import pyblp
import pytest

import marketlab as ml


@pytest.mark.parametrize("slope", [0, -0.5])
def test_duopolies_match_pyblp(slope):
    frame = ml.datasets.synthetic_duopolies(40, cost_slope=slope, seed=1)
    simulation = pyblp.Simulation(
        (
            pyblp.Formulation("1 + x1 + x2 + prices"),
            None,
            pyblp.Formulation("1 + w1 + w2 + shares"),
        ),
        frame[["market_ids", "firm_ids", "x1", "x2", "w1", "w2"]],
        beta=[1, 2, 1, -1],
        gamma=[3, 0.5, 1.5, slope],
        xi=frame.xi,
        omega=frame.omega,
    )
    iteration = pyblp.Iteration("simple", {"atol": 1e-15})
    expected = simulation.replace_endogenous(constant_costs=False, iteration=iteration).product_data
    np.testing.assert_allclose(frame.prices, expected.prices.ravel(), rtol=1e-8)
    np.testing.assert_allclose(frame.shares, expected.shares.ravel(), rtol=1e-7)


def test_output_coefficients_must_fit_the_cost_function(frame):
    with pytest.raises(ml.SpecificationError, match="1 output term"):
        ml.datasets.simulate_market(
            frame,
            lambda m: ml.Logit(m, -1),
            ml.Cournot(),
            ml.LogCost(scale=True),
            utility=1,
            cost_index=1,
        )
