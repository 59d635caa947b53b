"""Does a rival's entry deter an airline? Six carriers in 2,742 American city pairs.

The data are those of Ciliberto and Tamer (2009), published on GitHub in
hasegawa-econ/Replication-Ciliberto-and-Tamer-2009-. Their units are undocumented, so covariates are
standardised. The model is far smaller than theirs, and does not replicate their estimates.

A carrier's profit from serving a market is linear in the market's size and length, its own presence
at the two airports, and the number of rivals, plus a normal shock that all carriers see. Shocks in
a market are correlated.

    python examples/airline_entry.py airline_entry.dta
"""

import sys

import numpy as np
import pandas as pd
import statsmodels.api as sm

import marketlab as ml

CARRIERS = ["AA", "DL", "UA", "AL", "LCC", "WN"]
frame = pd.read_stata(sys.argv[1])
entry = frame[[f"airline{name}" for name in CARRIERS]].set_axis(CARRIERS, axis=1)
own = frame[[f"marketpresence{name}" for name in CARRIERS]].to_numpy(float)
own = (own - own.mean(axis=0)) / own.std()
common = frame[["marketsize", "marketdistance"]].astype(float)
common = ((common - common.mean()) / common.std()).to_numpy()

# A probit without rivals sets the carriers' intercepts and the markets' appeal. They are taken as
# known, up to a common level.
design = np.column_stack([np.tile(np.eye(6), (len(frame), 1)), common.repeat(6, 0), own.ravel()])
probit = sm.Probit(entry.to_numpy().ravel(), design).fit(disp=False).params
intercepts, appeal = probit[:6], common @ probit[6:8]
others = entry.mean().sum() - entry.mean().to_numpy()


def profit(player, actions, shocks, level, presence, rivalry, correlation):
    mean = shocks @ np.full(6, 1 / 6)
    shock = (1 - correlation) ** 0.5 * (shocks[..., player] - mean)
    shock += (1 + 5 * correlation) ** 0.5 * mean
    rivals = actions @ (np.arange(6) != player).astype(np.float32)
    alone = level + intercepts[player] + appeal + presence * own[:, player] + shock
    return actions[..., player] * (alone - rivalry * (rivals - others[player]))


strong, large = own > np.median(own, axis=0), appeal > np.median(appeal)
moments = {
    "entrants with strong presence": lambda a: (a & strong).sum(axis=1),
    "entrants with weak presence": lambda a: (a & ~strong).sum(axis=1),
    "entrants in appealing markets": lambda a: a.sum(axis=1) * large,
    **{f"{k} or more entrants": lambda a, k=k: a.sum(axis=1) >= k for k in range(1, 5)},
}
grid = {
    "level": [-0.05, 0.05],
    "presence": probit[8] * np.array([1, 1.15, 1.3]),
    "rivalry": [0, 0.2, 0.4, 0.6],
    "correlation": [0.3, 0.6, 0.9],
}
estimate = ml.entry.estimate_game(
    profit, range(6), -np.ones((6, 6)), entry, grid, draws=5, moments=moments
)
print(estimate)
