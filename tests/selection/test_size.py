"""The test's size under a true null, by simulation.

Firms play a third conduct, and the two candidates are both wrong, by equal amounts: one
candidate's cost shifts with `a` and the other's with `b`, which the design treats alike.
"""

import numpy as np
import pandas as pd
import pytest

import marketlab as ml

DRAWS = 2_000


def statistics(seed, scale, estimated):
    """Firms compete in quantities. Candidates let the firms of one nest or the other set prices."""
    rng, markets = np.random.default_rng(seed), 1_500
    rows = np.arange(4 * markets)
    frame = pd.DataFrame({"market_ids": rows // 4, "firm_ids": rows % 4, "side": rows % 4 // 2})
    frame["x"], frame["w"], frame["v"] = rng.uniform(0, 3, (3, len(rows)))
    xi, omega = rng.multivariate_normal([0, 0], [[0.25, 0.1], [0.1, 0.25]], len(rows)).T
    frame = ml.datasets.simulate_market(
        frame,
        lambda market: ml.Logit(market, -1),
        ml.Cournot(),
        ml.LinearCost(scale=scale),
        utility=6 + 1.5 * frame.x + xi,
        cost_index=6 + frame.w + 0.3 * frame.v + omega,
        output_coefficients=[-0.5] * scale,
    )
    market = ml.Market.from_frame(frame)
    rivals = ml.instruments.rival_sums(market, "x")["rival_sum_x"] - 4.5
    instruments = pd.DataFrame(
        {
            f"{name}{side}": values * (frame.side == side)
            for side in (0, 1)
            for name, values in (("own", frame.x - 1.5), ("rival", rivals))
        }
    )
    demand = ml.Logit.fit(market, "x", instruments="v") if estimated else ml.Logit(market, -1)
    models = {"first": ml.Mixed([0, 1]), "second": ml.Mixed([2, 3])}
    cost = ml.LinearCost("w + v", absorb="side", scale=scale)
    test = ml.compare_conduct(
        demand, models, cost, instruments, cluster="market_ids", estimated_demand=estimated
    )
    return test.t.iloc[0, 1], test.to_frame()["weak"].item()


@pytest.mark.slow
@pytest.mark.parametrize(("scale", "estimated"), [(False, False), (True, False), (True, True)])
def test_a_five_percent_test_rejects_five_percent_of_the_time(scale, estimated):
    t, weak = np.array([statistics(seed, scale, estimated) for seed in range(DRAWS)]).T
    size = np.mean(np.abs(t) > 1.96)
    print(f"scale={scale} estimated={estimated}: size {size:.4f}, sd of T {t.std():.3f}")
    assert weak.mean() < 0.01
    assert size == pytest.approx(0.05, abs=2.6 * np.sqrt(0.05 * 0.95 / DRAWS))
