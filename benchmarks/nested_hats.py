"""Head and Mayer's (2018, section 6.1) nested, damped iteration, in NumPy, for one market.

It works only on the flows that are not zero, and each inner loop starts from the last one's answer.
"""

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri


class NestedHats:
    """Takes one year's sales and pairs, and the pairs with new tariffs and agreements."""

    def __init__(self, sales, pairs, changed, parameters):
        self.parameters, sold = parameters, sales[sales["quantity"] > 0]
        keys = ["brand", "headquarters", "origin", "destination"]
        self.table = sold.groupby(keys, as_index=False)["quantity"].sum()
        self.flows = self.table["quantity"].to_numpy()
        self.seller, sellers = pd.factorize(
            pd.MultiIndex.from_frame(self.table[["brand", "destination"]])
        )
        self.origin = pd.factorize(self.table["origin"])[0]
        self.market = pd.factorize(sellers.get_level_values(1))[0]
        self.sold = np.bincount(self.seller, self.flows)
        self.sourcing = self.flows / self.sold[self.seller]
        self.share = self.sold / np.bincount(self.market, self.sold)[self.market]
        self.output = np.bincount(self.origin, self.flows)
        offered = sold.groupby(["brand", "destination"])["model"].nunique().loc[sellers]
        owned = sales.groupby("brand")["model"].nunique().loc[sellers.get_level_values(0)]
        self.rate = offered.to_numpy() / owned.to_numpy()
        self.index = ndtri(self.rate)

        old, new = (each.set_index(["origin", "destination"]) for each in (pairs, changed))
        tariffs, deep = ["tariff", "parts_tariff"], new["deep"] - old["deep"]
        change = (np.log1p(new[tariffs]) - np.log1p(old[tariffs])).assign(deep=deep)
        self.trade, self.production, marketing = (
            {name: each.to_numpy() for name, each in change.loc[ends].items()}
            for ends in (
                pd.MultiIndex.from_frame(self.table[list(pair)])
                for pair in (keys[2:], keys[1:3], keys[1::2])
            )
        )
        self.deal = np.bincount(self.seller, marketing["deep"]) / np.bincount(self.seller)
        self.slopes = parameters.frictions.loc["agreement"].to_dict()

    def solve(self, inner, outer, tolerance, slack):
        """Return the new flows.

        `inner` and `outer` are the weights on each update. An inner loop stops at `slack` times the
        last outer change, or at `tolerance`; a slack of 0 solves every one in full.
        """
        p, slopes, seller, market = self.parameters, self.slopes, self.seller, self.market
        theta, eta, sd = p.sourcing_elasticity, p.demand_elasticity, p.model_entry_sd
        delivery = (
            self.trade["tariff"]
            + slopes["trade"] * self.trade["deep"]
            + p.headquarters_share * self.production["parts_tariff"]
            + slopes["production"] * self.production["deep"]
        )
        access = self.sourcing * np.exp(-theta * delivery)
        marketing, fixed = slopes["marketing"] * self.deal, slopes["model_entry"] * self.deal
        output, price, moved = np.zeros(len(self.output)), np.zeros(market.max() + 1), 1.0
        for _ in range(1000):
            weights = access * np.exp(-theta * p.scale_elasticity * output)[self.origin]
            total = np.bincount(seller, weights)
            cost = marketing - np.log(total) / theta  # (26)
            index = self.index + ((1 - eta) * cost - fixed) / sd
            appeal = self.share / self.rate * np.exp(-eta * cost)
            for _ in range(1000):
                pull = appeal * ndtr(index + (eta / sd * price)[market])  # (28)
                summed = np.bincount(market, pull)
                gap = -np.log(summed) / eta - price  # (27)
                price += inner * gap
                if np.abs(gap).max() < max(tolerance, slack * moved):
                    break
            sold = self.sold / self.share * pull / summed[market]  # (29)
            flows = weights * (sold / total)[seller]
            change = np.log(np.bincount(self.origin, flows) / self.output) - output
            moved = max(np.abs(change).max(), np.abs(gap).max())
            if moved < tolerance:
                return flows
            output += outer * change
        raise RuntimeError("The nested iteration did not settle.")
