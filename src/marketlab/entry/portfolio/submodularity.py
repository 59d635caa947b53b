"""A sampled check that marginal values fall as more products are sold (Assumption 4)."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from marketlab.choice.checks import SampledCheck
from marketlab.entry.portfolio.stages import Stages
from marketlab.model.tariffs import TariffSchedule

if TYPE_CHECKING:
    from marketlab.entry.portfolio.game import PortfolioGame

# A value is a difference of the firm's profits, so its error is a fraction of those.
_ROUNDING = 1e-8


def check(
    game: "PortfolioGame", samples: int, schedule: TariffSchedule | None, seed: int
) -> SampledCheck:
    cells = game._cells
    counts = np.bincount(np.arange(samples) % cells.markets.count)
    stages = Stages(game, schedule, int(counts[0]), seed)
    rng, firms, found = np.random.default_rng(seed), cells.by_product("firm"), []
    for market, count in enumerate(counts):
        stage, draws, shape = stages[market], np.arange(count), (count, cells.products.count)
        products = rng.choice(stage.offer.products, count)
        wanted = np.arange(shape[1]) == products[:, None]
        mine, own_turn = firms.ids == firms.ids[products, None], rng.random(count) < 0.5
        # Densities are even in logs, since the bounds visit both empty markets and full ones.
        sparse = np.exp(-np.log(2 * shape[1]) * rng.random((2, count, 1)))
        fewer = rng.random(shape) < np.where(mine, rng.random((count, 1)), sparse[0])
        added = rng.random(shape) < np.where(mine, rng.random((count, 1)), np.sqrt(sparse[1]))
        more = fewer | (added & (mine == own_turn[:, None]))
        alone, before, after = (
            stage.marginal_values(own, rivals, draws, wanted)[wanted]
            for own, rivals in ((False, False), (fewer, fewer), (more, more))
        )
        scale = np.maximum(alone, stage.offer.size * np.median(game.supply._implied.markups))
        columns = {
            "market": stage.offer.label,
            "product": cells.products.labels[products],
            "added": np.where(own_turn, "own products", "rivals' products"),
            "before": before,
            "after": after,
        }
        found.append(pd.DataFrame(columns)[after - before > _ROUNDING * scale])
    table = pd.concat(found, ignore_index=True)
    worst = np.argsort((table["before"] - table["after"]).to_numpy())
    return SampledCheck("submodularity", samples, table.iloc[worst].reset_index(drop=True))
