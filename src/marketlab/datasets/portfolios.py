"""Synthetic sales in many countries, from a portfolio game whose parameters are known."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from marketlab.conduct.oligopoly import Bertrand
from marketlab.datasets.portfolio_play import Strategies
from marketlab.demand.logit import Logit
from marketlab.entry.portfolio.game import PortfolioGame
from marketlab.entry.portfolio.stages import Stages
from marketlab.errors import SpecificationError, check_count
from marketlab.model.market import Market
from marketlab.supply.supply import Supply

_FIXED_COSTS = dict(entry_mean=3.0, entry_sd=1.0, portfolio_mean=5.0, portfolio_sd=1.0)
_PRICE_COEFFICIENT, _COVARIANCE = -0.2, [[0.25, 0.0125], [0.0125, 0.0025]]
_MOST_PRODUCTS, _BELIEFS = 4, 100


@dataclass(frozen=True, repr=False, eq=False)
class SyntheticPortfolios:
    """What `synthetic_portfolios` returns.

    Attributes:
        sales: One row for each product sold in each country.
        potential: One row for each potential product, with its firm, `origin` and `hp`.
        developed: The products in firms' portfolios, of which a few may be sold nowhere.
        game: The true game, on the Market of those sales.
        parameters: The true parameters of its fixed costs.
    """

    sales: pd.DataFrame
    potential: pd.DataFrame
    developed: list[str]
    game: PortfolioGame
    parameters: dict[str, float]


def synthetic_portfolios(
    firms: int = 80, products: int = 3, markets: int = 6, *, seed: int = 0
) -> SyntheticPortfolios:
    """Return made-up sales from a Bayesian Nash equilibrium of a portfolio game, and the game.

    Prices are in $ thousand and quantities in thousands, so fixed costs are in $ million. Firms'
    beliefs are simulated, and agree with their play to about 1% of profit. The truth is:

    - Logit demand with a price coefficient of -0.2, and Bertrand conduct.
    - Quality: `4 log(hp) + 0.8 domestic`, and country effects. Log cost: `0.3 log(hp)`, and origin
      effects. Their shocks have standard deviations of 0.5 and 0.05, and a correlation of 0.5.
    - Log fixed costs: normal, with mean 3 for entry and 5 for a portfolio, and a standard
      deviation of 1 for both.

    Args:
        firms: How many firms. Each makes its products in its home country.
        products: How many potential products each has, up to 4.
        markets: How many countries. The first, "c01", is the largest, and is home.
        seed: Sets the draws.
    """
    rng = np.random.default_rng(check_count("seed", seed, 0))
    return Setting(firms, products, markets, rng).observe(rng)


class Setting:
    """The primitives and an equilibrium, from which any number of samples can be drawn."""

    def __init__(
        self, firms: int, each: int, markets: int, rng: np.random.Generator, beliefs: int = _BELIEFS
    ) -> None:
        check_count("firms", firms, 2), check_count("markets", markets)
        if check_count("products", each) > _MOST_PRODUCTS:
            raise SpecificationError(
                f"products is for each firm, and at most {_MOST_PRODUCTS}: every subset is weighed."
            )
        self._cells = cells = _primitives(rng, firms, each, markets)
        # Any shares will do here: the game takes quality and cost from the table.
        self._game = self._game_on(
            cells.assign(price=25.0, quantity=cells["size"] / len(cells) / 2)
        )
        self._strategies = Strategies(Stages(self._game, None, beliefs, 0), _FIXED_COSTS, each)

    def _game_on(self, sales: pd.DataFrame) -> PortfolioGame:
        roles = dict(destination="country", origin="origin", quantity="quantity", size="size")
        market = Market.from_frame(sales, home="c01", **roles)  # type: ignore[arg-type]
        supply = Supply.calibrate(Logit(market, _PRICE_COEFFICIENT), Bertrand())
        return PortfolioGame(supply, self._cells, shock_covariance=_COVARIANCE)

    def observe(self, rng: np.random.Generator) -> SyntheticPortfolios:
        developed, sold = self._strategies.play(rng)
        if not sold.any(axis=0).all():
            raise SpecificationError("Nothing is sold in some country. Use more firms.")
        stages = Stages(self._game, None, 1, int(rng.integers(1, 2**31)))
        found = [stages[market].outcomes(sold[:, market]) for market in stages.markets]
        cells = self._cells.drop(columns=["expected_quality", "expected_log_cost"])
        cells["price"] = np.concatenate([each.price for each in found])
        cells["quantity"] = np.concatenate([each.share for each in found]) * cells["size"]
        sales = cells[sold.T.ravel()].reset_index(drop=True)
        potential = cells.loc[: len(sold) - 1, ["product", "firm", "origin", "hp"]]
        names = potential["product"][developed].tolist()
        return SyntheticPortfolios(
            sales, potential, names, self._game_on(sales), dict(_FIXED_COSTS)
        )


def _primitives(rng: np.random.Generator, firms: int, each: int, markets: int) -> pd.DataFrame:
    """Every product in every country, one country after another."""
    countries = np.array([f"c{number + 1:02}" for number in range(markets)])
    firm, place = np.repeat(np.arange(firms), each), np.arange(markets)[:, None]
    origin, log_hp = (firm % min(markets, 4)), rng.normal(0, 0.4, firms * each)
    size = 160.0 * firms * np.exp(-2 * place / markets)
    level = 5.0 - np.log(firms * each) + rng.normal(0, 0.3, (markets, 1))
    columns = {
        "country": countries[place],
        "product": [f"f{owner + 1:03}-{j % each + 1}" for j, owner in enumerate(firm)],
        "firm": [f"f{owner + 1:03}" for owner in firm],
        "origin": countries[origin],
        "domestic": 1.0 * (origin == place),
        "hp": 150 * np.exp(log_hp),
        "size": size,
        "expected_quality": level - 1.5 + 4 * log_hp + 0.8 * (origin == place),
        "expected_log_cost": np.log(20) + 0.3 * log_hp + rng.normal(0, 0.05, markets)[origin],
    }
    flat = np.broadcast_arrays(*map(np.asarray, columns.values()))
    return pd.DataFrame({name: values.ravel() for name, values in zip(columns, flat)})
