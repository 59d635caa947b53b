"""PlantGameFit: a game's estimated primitives, and the choices seen in the data."""

from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from marketlab.display.summary import Summarised, Summary
from marketlab.display.table import Table
from marketlab.entry.calibration.costs import CostFit
from marketlab.entry.calibration.demand import DemandFit
from marketlab.entry.calibration.observed import Observed
from marketlab.entry.plants.game import PlantLocationGame
from marketlab.errors import counted
from marketlab.io.saveable import Saveable
from marketlab.model.labels import Labelled
from marketlab.numerics.arrays import Array


class PlantGameFit(Saveable, Summarised):
    """The outcome of `fit_plant_game`.

    The cost regressions' standard errors take the demand estimates as known.

    Attributes:
        market: The data.
        game: The `PlantLocationGame`, in prices net of sales and unit taxes.
        demand_regression: Equation 32, in the prices that buyers pay.
        trade_regression: Equation 36.
        cost_regression: Equation 37, with each plant once for each destination that it serves.
    """

    def __init__(
        self,
        game: PlantLocationGame,
        observed: Observed,
        demand: DemandFit,
        costs: CostFit,
        implied: Array,
        fitted: Array,
    ) -> None:
        self.market, self.game = observed.market, game
        self.demand_regression = demand.regression
        self.trade_regression, self.cost_regression = costs.trade_regression, costs.cost_regression
        self._observed, self._demand, self._implied, self._fitted = (
            observed,
            demand,
            implied,
            fitted,
        )

    @property
    def plants(self) -> xr.DataArray:
        """Whether each product is made in each origin, for any destination in the data."""
        return self._flags(self._observed.origin, "plants")

    @property
    def sales(self) -> xr.DataArray:
        """Whether each product is sold in each destination."""
        return self._flags(self._observed.destination, "sales")

    def _flags(self, place: Labelled, name: str) -> xr.DataArray:
        dims = ("product", place.noun)
        return xr.DataArray(self._observed.flags(place), self.game._coords(*dims), dims, name)

    @property
    def data(self) -> xr.Dataset:
        """Each Market row's `xi`, `implied_cost` and `fitted_cost`. Costs exclude duty and tax.

        They are in the units of price, and `xi` in those of utility.
        """
        values = {
            "xi": self._demand.residuals,
            "implied_cost": self._implied,
            "fitted_cost": self._fitted,
        }
        return xr.Dataset({k: self.market._labelled(v.copy(), k) for k, v in values.items()})

    @cached_property
    def _outcomes(self) -> xr.Dataset:
        return self.game.outcomes(self.plants, self.sales)

    def to_frame(self) -> pd.DataFrame:
        """Return each destination's price coefficient, and its sales in the data and the game.

        The game's are expected sales, at the observed plants and products.
        """
        observed = self._observed
        destination = observed.destination
        columns = {
            "price_coefficient": -self._demand.alpha,
            "standard_error": self._demand.alpha_error,
            "products": destination.sizes,
            "quantity": destination.sum(observed.share) * observed.size,
            "fitted_quantity": self._outcomes["quantity"].sum("product").values,
        }
        return pd.DataFrame(columns, destination.labels, copy=True)

    def summary(self) -> Summary:
        observed, data = self._observed, self.game._data
        sizes = ", ".join(counted(data.sizes[d], d) for d in ("product", "origin", "destination"))
        cell = observed.product.ids, observed.destination.ids
        cheapest = self._outcomes["source"].values[cell] == observed.origin.values
        quantity = observed.share * observed.size[cell[1]]
        with np.errstate(divide="ignore"):
            miss = np.abs(np.log(self._outcomes["quantity"].values[cell] / quantity))
        frame = self.to_frame().dropna(axis=1).rename(columns=lambda x: x.replace("_", " "))
        notes = (
            "At the observed plants and products, the game misses a product's sales by a median "
            f"factor of {np.exp(np.median(miss)):.2f}, and picks the observed origin for "
            f"{cheapest.mean():.1%} of rows.",
        )
        taxed = observed.sales_tax.any() or observed.unit_tax.any()
        return Summary(
            "Fitted plant-location game",
            f"{sizes}. The mean product has {self.plants.values.sum(axis=1).mean():.2f} plants, "
            f"and is sold in {self.sales.values.mean():.0%} of destinations. "
            + ("" if data["tariff"].values.any() else "No tariffs are in force."),
            self.demand_regression._table("Demand"),
            self.trade_regression._table("Log trade cost"),
            self.cost_regression._table("Log production cost"),
            "The standard errors of costs take demand as known, and so are too small.",
            Table("Destinations", frame, {}, notes),
            "The game's prices and consumer surplus are net of tax. A counterfactual reports "
            "those of buyers, tax included." * bool(taxed),
        )
