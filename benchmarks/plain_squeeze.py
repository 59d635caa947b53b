"""Algorithm 1 of Castro-Vincenzi et al. (2026) in vectorised NumPy: the baseline for the kernel."""

import numpy as np
from scipy.special import lambertw


def squeeze(data, plant_cost, entry_cost):
    """Return (plants_lower, plants_upper, sales_lower, sales_upper) at the fixed point."""
    alpha, firm = data["alpha"].values, np.unique(data["firm"].values, return_inverse=True)[1]
    delivered = data["cost"].values[..., None] * (data["trade_cost"] * (1 + data["tariff"])).values
    index = np.exp(data["delta"].values[:, None] - alpha * delivered - 1)
    shock, money = np.exp(np.moveaxis(data["xi"].values, 0, -1)), data["size"].values / alpha
    owns = np.eye(firm.max() + 1)[:, firm]
    plants = np.array([plant_cost == 0, plant_cost >= 0])
    sales = np.array([entry_cost == 0, entry_cost >= 0])

    def environment(side):
        """The cheapest plant's index, siblings' index and rivals' weight, on one side."""
        cheapest = np.where(plants[side, ..., None], index, 0).max(axis=1)
        each = (cheapest * sales[side])[..., None] * shock
        by_firm = np.tensordot(owns, each, 1)
        weight = lambertw(by_firm).real
        return cheapest, (by_firm[firm] - each).clip(0), weight.sum(axis=0) - weight

    def rise(around, m, n, start, end):
        siblings, rivals, profits = around[1][m, n], around[2][firm[m], n], []
        for level in (start, end):
            w = lambertw(siblings + level[:, None] * shock[m, n]).real
            profits.append((w + w * w) / (1 + w + rivals))
        return money[n] * (profits[1] - profits[0]).mean(axis=1)

    def plant_worth(around, m, o, fallback, sold):
        k, n = np.nonzero(sold[m] & (index[m, o] > fallback))
        return np.bincount(k, rise(around, m[k], n, fallback[k, n], index[m[k], o[k], n]), len(m))

    open_count = None
    while open_count != (
        open_count := (plants[0] != plants[1]).sum() + (sales[0] != sales[1]).sum()
    ):
        calm, crowded = environment(0), environment(1)
        m, n = np.nonzero(sales[0] != sales[1])
        nothing = np.zeros(len(m))
        least, most = (
            rise(crowded, m, n, nothing, calm[0][m, n]),
            rise(calm, m, n, nothing, crowded[0][m, n]),
        )

        j, o = np.nonzero(plants[0] != plants[1])
        ranked = np.sort(np.where(plants[1, ..., None], index, 0), axis=1)
        second = ranked[j, -2] if ranked.shape[1] > 1 else 0
        others = np.where(index[j, o] == crowded[0][j], second, crowded[0][j])
        worst, best = (
            plant_worth(crowded, j, o, others, sales[0]),
            plant_worth(calm, j, o, calm[0][j], sales[1]),
        )

        sales[:, m, n] = least >= entry_cost[m, n], most >= entry_cost[m, n]
        plants[:, j, o] = worst >= plant_cost[j, o], best >= plant_cost[j, o]
    return *plants, *sales
