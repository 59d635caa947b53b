"""Whatever grows faster than its input is refused, with advice, before memory is taken."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import marketlab as ml


def market(markets, rows):
    each = np.arange(rows)
    columns = {"market": each % markets, "firm": each % 7, "product": each}
    frame = pd.DataFrame(columns | {"price": 1.0, "share": 0.5 / rows})
    return ml.Market.from_frame(frame, product="product")


def test_a_dense_jacobian():
    with pytest.raises(ml.SpecificationError, match="the limit is 12,000"):
        ml.Logit(market(1, 12_001), -1).jacobian()


def test_the_dense_panel():
    with pytest.raises(ml.SpecificationError, match=r"Use market\.data"):
        market(30_000, 30_000).panel()


def test_a_grid():
    grid = dict.fromkeys("abcde", np.arange(100))
    with pytest.raises(ml.SpecificationError, match=r"10,000,000,000 points.*refine"):
        ml.inference.confidence_set(lambda **point: np.eye(20), grid)


def test_the_routes_of_a_game():
    data = xr.Dataset(
        {
            "delta": (("product", "destination"), np.zeros((600, 600))),
            "cost": (("product", "origin"), np.ones((600, 600))),
            "alpha": ("destination", np.ones(600)),
            "size": ("destination", np.ones(600)),
            "firm": ("product", np.arange(600)),
        }
    )
    with pytest.raises(ml.DataError, match=r"216,000,000 routes.*Merge"):
        ml.entry.PlantLocationGame(data)


def test_listing_equilibria():
    def payoff(player, actions):
        return actions[player] * (1.5 - actions.sum())

    bounds = ml.entry.solve_ieds(payoff, range(17), -np.ones((17, 17)))
    with pytest.raises(ml.SpecificationError, match="at most 16"):
        bounds.nash_equilibria()
