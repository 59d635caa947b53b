"""LocationModel: multinationals choose where to produce, and every market clears."""

import copy
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from marketlab.display.summary import Summarised, Summary
from marketlab.display.table import Table
from marketlab.errors import check_choice, listing, warn
from marketlab.io.saveable import Saveable
from marketlab.model.columns import as_floats, column
from marketlab.model.slips import flag_cheap_abroad, flag_misspelt
from marketlab.multinational.countries import read_countries, read_tariffs
from marketlab.multinational.locations import solver
from marketlab.multinational.locations.calibration import LocationCalibration
from marketlab.multinational.locations.economy import (
    Economy,
    State,
    check_elasticities,
    check_shape,
)
from marketlab.multinational.locations.equilibrium import LocationEquilibrium
from marketlab.multinational.locations.frictions import KINDS
from marketlab.multinational.locations.inversion import invert
from marketlab.multinational.locations.targets import read_targets
from marketlab.numerics.executors import Executor

_DEFAULTS = dict(productivity=1.0, firm_productivity=1.0, entry_cost=1.0, plant_cost=1.0)


class LocationModel(Saveable, Summarised):
    """The general equilibrium of Arkolakis, Eckert and Shi (2023, sections 2 and 4).

    Firms pay to draw a Pareto productivity, choose the countries in which to produce, and sell
    everywhere under CES demand. Give its primitives, or find them with `calibrate`.

    Each friction is a square table labelled by country, an array in the countries' order, or one
    number for all pairs of different countries. 1 is no friction, and infinity closes the route.
    Axes named `headquarters`, `origin` or `destination` can come in either order.

    Args:
        countries: One row a country, named by a column `country` or the index. It has `labour`, and
            any of these, which default to 1: `productivity` of plants there; `firm_productivity`,
            the least of its firms'; `entry_cost`, the labour that a draw takes; and `plant_cost`,
            the labour that each of its firms' plants takes, or 0 for no fixed costs.
        trade_cost: The iceberg cost, a factor, from location (row) to destination (column).
        production_cost: The factor on marginal cost, by headquarters (row) and location.
        fixed_cost: The factor on `plant_cost`, by headquarters (row) and location.
        tariff: Ad valorem rates on cost, as fractions, from location (row) to destination.
        tariff_revenue: "lost" treats tariffs as iceberg costs, as the paper does. "rebated" gives
            their revenue to the importer's consumers.
        demand_elasticity: The paper's sigma. Locations are substitutes if it is below
            `sourcing_elasticity` plus 1, and complements if above.
        sourcing_elasticity: Its theta.
        productivity_shape: The Pareto shape. By default, `1.65 * (demand_elasticity - 1)`.

    Attributes:
        calibration: What `calibrate` found, or None.

    Example:
        >>> import pandas as pd
        >>> countries = pd.DataFrame({"labour": [100, 100]}, ["a", "b"])
        >>> model = ml.multinational.LocationModel(countries, trade_cost=1.6, production_cost=1.3)
        >>> model.solve().to_frame()["import_share"].round(2).to_dict()
        {'a': 0.16, 'b': 0.16}
    """

    calibration: LocationCalibration | None

    def __init__(
        self,
        countries: pd.DataFrame,
        *,
        trade_cost: Any = 1.0,
        production_cost: Any = 1.0,
        fixed_cost: Any = 1.0,
        tariff: Any = 0.0,
        tariff_revenue: Literal["lost", "rebated"] = "lost",
        demand_elasticity: float = 4.0,
        sourcing_elasticity: float = 4.5,
        productivity_shape: float | None = None,
    ) -> None:
        self._countries, table = read_countries(countries)
        names = self._countries
        table = _with_defaults(table)
        arrays: dict[str, Any]
        arrays = {name: np.array(as_floats(column(table, name))) for name in ("labour", *_DEFAULTS)}
        for name, values in arrays.items():
            good = np.isfinite(values) & (values >= 0 if name == "plant_cost" else values > 0)
            names.refuse(name, ~good, "a positive number")
        for name, given in zip(KINDS, (trade_cost, production_cost, fixed_cost)):
            arrays[name] = values = names.matrix(name, given, 1.0)
            names.refuse(name, ~(values > 0), "positive, where 1 is no friction")
            names.refuse(name, np.isinf(np.diag(values)), "finite within a country")
            if name != "fixed_cost":
                flag_cheap_abroad(name, values, np.eye(names.count, dtype=bool))
        settings = _settings(
            tariff_revenue, demand_elasticity, sourcing_elasticity, productivity_shape
        )
        self._economy = Economy(**arrays, tariff=read_tariffs(names, tariff), **settings)
        self._start: State | None = None
        self.calibration = None

    @classmethod
    def calibrate(
        cls,
        countries: pd.DataFrame,
        pairs: pd.DataFrame,
        gravity: str,
        *,
        trade: Any = "trade",
        affiliate_sales: Any = "affiliate_sales",
        affiliates: Any = "affiliates",
        fixed_costs: bool = True,
        controls: str | None = None,
        tariff: Any = None,
        tariff_revenue: Literal["lost", "rebated"] = "lost",
        demand_elasticity: float = 4.0,
        sourcing_elasticity: float = 4.5,
        productivity_shape: float | None = None,
        executor: Executor | None = None,
    ) -> "LocationModel":
        """Find the primitives that match the data's targets exactly (sections 5.2 and B.2).

        The targets are the PPML gravity coefficients and domestic shares of the three matrices, and
        each country's wage, survival rate and relative sales of foreign affiliates.

        Args:
            countries: One row a country, with `labour`, `wage` (such as GDP for each worker), and
                `survival`, the fraction of entrants that produce. An optional column `entrants`
                counts them; by default they are domestic plants over `survival`.
            pairs: One row for each `origin` and `destination`, with the gravity variables.
            gravity: A formula of those, such as `"log(distance) + border"`. Each log friction is
                linear in them, with a border effect for each destination.
            trade: Sales by location and destination, domestic ones included: a column of `pairs`,
                or a square table. They include any tariffs. Their unit does not matter.
            affiliate_sales: Likewise by headquarters and location. A zero closes that route.
            affiliates: The number of plants by headquarters and location, domestic ones included.
            fixed_costs: If not, firms produce everywhere, and `affiliates` and `survival` are
                not needed.
            controls: Further terms for the gravity regressions, whose coefficients are no target.
            tariff: The rates in force, as fractions: a column of `pairs`, or a square table. They
                are a control. By default there are none.
            tariff_revenue: As in `LocationModel`, like the next three.
            demand_elasticity: The paper's sigma.
            sourcing_elasticity: Its theta.
            productivity_shape: The Pareto shape.
            executor: Spreads countries' policy functions.

        Raises:
            ConvergenceError: The targets cannot all be met. It names the worst.
        """
        settings = _settings(
            tariff_revenue, demand_elasticity, sourcing_elasticity, productivity_shape
        )
        matrices = dict(trade=trade, affiliate_sales=affiliate_sales)
        matrices |= dict(affiliates=affiliates) if fixed_costs else {}
        targets = read_targets(countries, pairs, gravity, controls, matrices, tariff)
        model = object.__new__(cls)
        model._countries = targets.countries
        model._economy, model._start, model.calibration = invert(targets, settings, executor)
        return model

    @property
    def data(self) -> xr.Dataset:
        """The primitives, by `country` or by `origin` and `destination`."""
        pair, labels = ("origin", "destination"), self._countries.labels
        arrays = {
            name: getattr(self._economy, name) for name in ("labour", *_DEFAULTS, *KINDS, "tariff")
        }
        return xr.Dataset(
            {name: (pair if v.ndim == 2 else "country", v.copy()) for name, v in arrays.items()},
            {dim: labels.rename(dim) for dim in ("country", *pair)},
        )

    def solve(self, *, executor: Executor | None = None) -> LocationEquilibrium:
        """Find the equilibrium, with each country's firms summed exactly.

        A calibrated model keeps the data's wages. Otherwise they average 1 over workers.

        Args:
            executor: Spreads countries' policy functions, which pays only with many countries.

        Raises:
            ConvergenceError: Some market does not clear to 1e-10.
            SpecificationError: Goods can go one way, and nothing can come back to pay for them.
        """
        found = solver.solve(self._economy, self._countries, self._start, executor)
        return LocationEquilibrium(self, *found)

    def _changed(self, start: State | None, **arrays: Any) -> "LocationModel":
        model = copy.copy(self)
        vars(model).update(
            _economy=replace(self._economy, **arrays), _start=start, calibration=None
        )
        return model

    def gains_from_openness(self) -> pd.Series:
        """Return each real wage over what it would be with no trade or foreign plants, less 1.

        Rebated tariff revenue counts with the wage.
        """
        shut = np.where(np.eye(self._countries.count), 1, np.inf)
        closed = self._changed(
            None, **{name: shut * getattr(self._economy, name) for name in KINDS}
        )
        now, alone = (each.solve().to_frame()["real_income"] for each in (self, closed))
        return (now / alone - 1).rename("gains_from_openness")

    def to_frame(self) -> pd.DataFrame:
        """Return the primitives by country."""
        return self.data[["labour", *_DEFAULTS]].to_dataframe()

    def _revenue(self) -> str:
        if not self._economy.tariff.any():
            return ""
        if self._economy.rebate:
            return "Tariff revenue goes to the importer's consumers."
        return 'Tariff revenue is lost, like an iceberg cost, since tariff_revenue is "lost".'

    def summary(self) -> Summary:
        economy, abroad = self._economy, ~np.eye(self._countries.count, dtype=bool)
        kind = "substitutes" if economy.sigma < economy.theta + 1 else "complements"
        frictions = pd.DataFrame({name: getattr(economy, name)[abroad] for name in KINDS})
        finite = frictions.where(np.isfinite(frictions))
        spread = finite.agg(["min", "median", "max"]).T.set_axis(
            ["least", "median", "greatest"], axis=1
        )
        return Summary(
            "Multinational location model",
            f"The demand elasticity is {economy.sigma:g} and the sourcing elasticity "
            f"{economy.theta:g}, so locations are {kind}. The Pareto shape is {economy.shape:g}. "
            f"{self._revenue()}",
            Table("Countries", self.to_frame().rename(columns=lambda name: name.replace("_", " "))),
            Table(
                "Frictions",
                spread.assign(closed=finite.isna().sum()).rename(lambda n: n.replace("_", " ")),
            ),
            *(self.calibration.summary()._parts if self.calibration else ()),
        )


def _with_defaults(table: pd.DataFrame) -> pd.DataFrame:
    flag_misspelt(_DEFAULTS, table.columns, "the countries have")
    for name in (name for name in (*KINDS, "tariff") if name in table):
        warn(
            f"The countries' column {name!r} is not used: that is an argument, by pair. Their own "
            f"columns are labour, {listing(_DEFAULTS)}."
        )
    return table.assign(**{name: each for name, each in _DEFAULTS.items() if name not in table})


def _settings(revenue: str, demand: Any, sourcing: Any, shape: Any) -> dict[str, Any]:
    check_choice("tariff_revenue", revenue, ("lost", "rebated"))
    sigma, theta = check_elasticities(demand, sourcing)
    return dict(
        sigma=sigma, theta=theta, shape=check_shape(shape, sigma), rebate=revenue == "rebated"
    )
