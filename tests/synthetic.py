"""Synthetic data, and demand formulas written apart from the library's."""

import numpy as np
import pandas as pd

import marketlab as ml


def cars(seed=0, markets=4, most=9, firms=4):
    """An unbalanced, synthetic panel. It is no equilibrium of any particular model."""
    rng = np.random.default_rng(seed)
    parts = []
    for market in range(markets):
        count = rng.integers(max(2, most - 3), most + 1)
        product = np.sort(rng.choice(most, count, replace=False))
        parts.append(
            pd.DataFrame(
                {
                    "market_ids": 2000 + market,
                    "product_ids": [f"p{j}" for j in product],
                    "firm_ids": product % firms,
                    "prices": rng.uniform(8, 14, count),
                    "shares": rng.dirichlet(np.full(count, 4.0)) * rng.uniform(0.3, 0.6),
                    "buyers": 1000.0 + 100 * market,
                    "country": np.array(["us", "jp", "us", "de", "mx"])[product % 5],
                    "segment": np.array(["car", "suv", "van"])[product % 3],
                    "parts": rng.uniform(0.1, 0.9, count),
                }
            )
        )
    frame = pd.concat(parts, ignore_index=True)
    for name in ("x", "w", "z1", "z2", "z3", "z4"):
        frame[name] = rng.uniform(1, 2, len(frame))
    return frame


def market_of(frame, **keywords):
    defaults = {"size": "buyers", "origin": "country", "home": "us"}
    return ml.Market.from_frame(frame, **(defaults | keywords))


def agents(count=40):
    rng = np.random.default_rng(1)
    return pd.DataFrame({"income": rng.uniform(0.7, 1.4, count), "nu": rng.normal(size=count)})


class LogPriceDemand(ml.Demand):
    """A user's own demand, with an asymmetric Jacobian, that gives nothing but shares."""

    def __init__(self, market):
        super().__init__(market)
        table = market.to_frame()
        outside = 1 - table.groupby("market").share.transform("sum")
        self.quality = (table.share / outside * table.price**5).to_numpy()

    def market_shares(self, rows, prices):
        odds = self.quality[rows] * prices**-5.0
        return odds / (1 + odds.sum())


DEMANDS = {
    "logit": lambda market: ml.Logit(market, -0.5),
    "nested": lambda market: ml.NestedLogit(market, -0.35, 0.4, "segment"),
    "mixed": lambda market: ml.MixedLogit(
        market, agents(), price_coefficient="-0.55 / income", tastes={"x": "0.8 * nu"}
    ),
}
CONDUCTS = {"Bertrand": ml.Bertrand(), "Cournot": ml.Cournot(), "Mixed": ml.Mixed([0, 2])}


def nested_shares(utility, nests, rho):
    """The textbook formula, for one market."""
    weight = np.exp(utility / (1 - rho))
    totals = {nest: weight[nests == nest].sum() for nest in set(nests)}
    own = np.array([totals[nest] for nest in nests])
    return weight * own**-rho / (1 + sum(total ** (1 - rho) for total in totals.values()))


def differences(function, x, step=1e-5):
    """Central differences: d function[j] / d x[k]."""
    columns = [(function(x + e) - function(x - e)) / (2 * step) for e in step * np.eye(len(x))]
    return np.array(columns).T
