"""PortfolioModel: a portfolio game, and the fixed-cost parameters that it may have."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from marketlab.entry.parameters import EntryModel
from marketlab.entry.portfolio.game import PortfolioGame
from marketlab.errors import SpecificationError


class PortfolioModel(EntryModel):
    """A portfolio game with log-normal fixed costs, ready for `counterfactual`.

    Args:
        game: The game.
        parameters: One point, as a mapping to numbers, or a table with one point a row.
            `entry_mean` and `entry_sd` are the mean and standard deviation of the log cost of
            selling a product in a market, in price times quantity. `portfolio_mean` and
            `portfolio_sd` are those of developing it; leave both out if that is free. Each
            covariate adds a coefficient: see `game.parameter_names`.

    Attributes:
        game: As given.

    Example:
        >>> world = ml.datasets.synthetic_portfolios(firms=10, products=1, markets=2)
        >>> model = ml.entry.PortfolioModel(world.game, world.parameters)
        >>> subsidy = ml.TariffSchedule().subsidise_production(0.2)
        >>> result = ml.counterfactual(model, subsidy, draws=10)
        >>> gain = result.data["consumer_surplus"].sel(stage="change", entry="free", bound="lower")
        >>> (gain > 0).values.tolist()
        [True, True]
    """

    _title = "Portfolio model"
    game: PortfolioGame

    def __init__(self, game: PortfolioGame, parameters: Mapping[str, Any] | pd.DataFrame) -> None:
        self.game, self._points = check_game(game), game._costs.read(parameters)


def check_game(game: PortfolioGame) -> PortfolioGame:
    if not isinstance(game, PortfolioGame):
        raise SpecificationError(f"Expected a PortfolioGame, not {type(game).__name__}.")
    return game
