"""LocationEquilibrium: flows, affiliates and real wages when every market clears."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from marketlab.display.summary import Summarised, Summary
from marketlab.display.table import Table
from marketlab.errors import listing
from marketlab.io.saveable import Saveable
from marketlab.multinational.locations.economy import State
from marketlab.multinational.locations.firm import FirmProblem
from marketlab.multinational.locations.twins import Twins
from marketlab.numerics.arrays import Array, read_only

if TYPE_CHECKING:
    from marketlab.multinational.locations.model import LocationModel

FLOW = ("headquarters", "origin", "destination")


class LocationEquilibrium(Saveable, Summarised):
    """The outcome of `LocationModel.solve`.

    Attributes:
        model: The model.
        residual: The largest relative error in free entry, a goods market or a labour market.
    """

    def __init__(self, model: "LocationModel", state: State, policies: Array) -> None:
        self.model, self._state, economy = model, state, model._economy
        totals, sigma = Twins(economy).share(economy.totals(state, policies)), economy.sigma
        gaps = economy.gaps(state, totals)
        gaps[0] = np.where(state.entrants > 0, gaps[0], np.maximum(gaps[0], 0))
        self.residual = float(np.abs(gaps).max())

        spending, duty, _ = economy.accounts(state, totals)
        index = sigma / (sigma - 1) * (sigma * state.demand / spending) ** (1 / (sigma - 1))
        cutoff = np.maximum(totals.threshold ** (1 / (sigma - 1)), economy.firm_productivity)
        by_country = {
            "wage": state.wage,
            "price_index": index,
            "real_wage": state.wage / index,
            "real_income": spending / (economy.labour * index),
            "spending": spending,
            "tariff_revenue": duty,
            "entrants": state.entrants,
            "cutoff": cutoff,
            "survival": (economy.firm_productivity / cutoff) ** economy.shape,
        }
        flows = state.entrants[:, None, None] * totals.sales
        variables = {name: ("country", read_only(each)) for name, each in by_country.items()}
        self._data = xr.Dataset(
            variables
            | {
                "flows": (FLOW, read_only(flows)),
                "trade": (FLOW[1:], read_only(flows.sum(axis=0))),
                "affiliate_sales": (FLOW[:2], read_only(flows.sum(axis=2))),
                "affiliates": (FLOW[:2], read_only(state.entrants[:, None] * totals.affiliates)),
            },
            {dim: model._countries.labels.rename(dim) for dim in ("country", *FLOW)},
        )

    @property
    def data(self) -> xr.Dataset:
        """The flows between countries, and the figures of each. Money is in the units of the wage.

        `flows` by headquarters, origin and destination, and their sums `trade` and
        `affiliate_sales`. `affiliates` is the mass of plants by headquarters and origin. By
        country there are `wage`, `price_index`, `real_wage`, `real_income` (for each worker, with
        any `tariff_revenue`), `spending`, `entrants`, the productivity `cutoff` below which they do
        not produce, and the `survival` rate above it.
        """
        return self._data.copy()

    def firm(self, headquarters: Any) -> FirmProblem:
        """Return the problem that firms from the country `headquarters` solve here.

        Its `policy()` can be plotted.
        """
        economy, labels = self.model._economy, self.model._countries.labels
        home, wage = self.model._countries.code(headquarters), self._state.wage
        making = economy.production_cost[home] * wage / economy.productivity
        index = self._data["price_index"].values
        return FirmProblem(
            pd.DataFrame(
                making[:, None] * economy.trade_cost * (1 + economy.tariff), labels, labels
            ),
            economy.fixed[home] * wage,
            self._data["spending"].values / index,
            index,
            demand_elasticity=economy.sigma,
            sourcing_elasticity=economy.theta,
        )

    def to_frame(self) -> pd.DataFrame:
        """Return the figures by country, with the foreign shares of what it buys and hosts."""
        data = self._data
        frame = data[[name for name in data if data[name].dims == ("country",)]].to_dataframe()
        shares = dict(
            import_share="trade", foreign_sales="affiliate_sales", foreign_plants="affiliates"
        )
        for label, name in shares.items():
            frame[label] = 1 - np.diag(data[name]) / data[name].values.sum(axis=0)
        return frame

    def summary(self) -> Summary:
        shares = ["survival", "import_share", "foreign_sales", "foreign_plants"]
        table = self.to_frame()[["wage", "real_wage", "entrants", *shares]]
        table.columns = table.columns.str.replace("_", " ")
        idle = table.index[table["entrants"] == 0]
        note = "Foreign sales and plants are foreign firms' shares of those in the country."
        return Summary(
            "Equilibrium with multinationals",
            f"Markets clear to {self.residual:.0e}. {self.model._revenue()}",
            f"No firm enters in {listing(idle, 30)}." * bool(len(idle)),
            Table("By country", table, dict.fromkeys(table.columns[3:], ".1%"), (note,)),
        )
