"""PortfolioBounds: the range of entry probabilities over a portfolio game's equilibria."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from marketlab.display.intervals import draw_intervals, interval
from marketlab.display.summary import Summarised, Summary
from marketlab.display.table import Table
from marketlab.entry.portfolio.iteration import Probabilities, cautions
from marketlab.entry.portfolio.stages import levies
from marketlab.errors import counted
from marketlab.io.saveable import Saveable
from marketlab.model.tariffs import TariffSchedule

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from marketlab.entry.portfolio.game import PortfolioGame

BOUNDS = ("lower", "upper")


class PortfolioBounds(Saveable, Summarised):
    """The outcome of `PortfolioGame.solve`.

    Attributes:
        game: The game.
        parameters: Its fixed costs.
        schedule: The policy added to that in the data.
        draws: The draws behind each expectation.
        seed: What set them.
        converged: Whether the bounds had stopped moving. If not, they hold but could be tighter.
    """

    def __init__(
        self,
        game: "PortfolioGame",
        parameters: dict[str, float],
        schedule: TariffSchedule,
        draws: int,
        seed: int,
        solved: Probabilities,
    ) -> None:
        self.game, self.parameters, self.schedule = game, parameters, schedule
        self.draws, self.seed, self.converged, self._solved = draws, seed, solved.converged, solved

    @property
    def data(self) -> xr.Dataset:
        """Four pairs of bounds, whose names end in `_lower` and `_upper`.

        `portfolio` is the chance that a product is developed, `entry` that it is then sold in a
        market, and `sales` that both happen. `value` is its expected marginal value there, in price
        times quantity.
        """
        solved, dims = self._solved, ("product", "market")
        arrays = dict(portfolio=solved.portfolio, entry=solved.entry, sales=solved.sales)
        variables = {
            f"{name}_{bound}": (dims[: each.ndim], each.copy())
            for name, pair in (arrays | {"value": solved.values}).items()
            for bound, each in zip(BOUNDS, pair)
        }
        return xr.Dataset(variables, self.game._coords())

    @property
    def history(self) -> xr.DataArray:
        """Bounds on the expected number of products sold, by iteration and market."""
        history = self._solved.history
        coords = [("iteration", np.arange(1, len(history) + 1)), ("bound", list(BOUNDS))]
        markets = ("market", self.game._cells.markets.labels)
        return xr.DataArray(history.copy(), [*coords, markets], name="products")

    @property
    def warnings(self) -> tuple[str, ...]:
        """Doubts about the policy, and any sign that submodularity fails."""
        return (*levies(self.game, self.schedule).notes, *cautions(self._solved.widened))

    def to_frame(self) -> pd.DataFrame:
        """Return `data` with a row for each product and market."""
        return self.data.to_dataframe(["product", "market"])

    def _counts(self) -> tuple[pd.DataFrame, pd.Series]:
        observed = self.game.data["sold"].sum("product").to_series()
        return pd.DataFrame(self._solved.history[-1].T, observed.index, BOUNDS), observed

    def summary(self) -> Summary:
        counts, observed = self._counts()
        steps = counted(len(self._solved.history), "iteration")
        ending = "settled" if self.converged else "hold, but were still tightening"
        text = f"After {steps} with {counted(self.draws, 'draw')}, the bounds {ending}."
        if "portfolio_sd" in self.parameters:
            developed = interval(*self._solved.portfolio.sum(axis=1))
            text += f" The expected number of products developed is in {developed}."
        policy = [f"Policy: {self.schedule._in_brief()}."] if self.schedule._rules else []
        return Summary(
            "Bounds on product entry",
            *policy,
            text,
            *self.warnings,
            Table("Expected products on sale", counts.assign(observed=observed)),
        )

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the bounds on each market's expected number of products, beside the data.

        Args:
            ax: The axes to draw on. By default, a new figure's.
        """
        counts, observed = self._counts()
        series = {"model": counts, "data": pd.DataFrame(dict.fromkeys(BOUNDS, observed))}
        return draw_intervals(series, "Products on sale", "Number", ax)
