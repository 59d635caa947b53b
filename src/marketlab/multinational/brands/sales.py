"""BrandSales: units sold by brand, model, assembly country and destination."""

from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from marketlab.display.summary import Summarised, Summary
from marketlab.display.table import Table
from marketlab.errors import DataError, counted, listing, warn
from marketlab.io.saveable import Saveable
from marketlab.model.columns import complete_floats, complete_labels, refuse
from marketlab.model.ids import flag_spellings, in_time_order
from marketlab.model.labels import Labelled, fold
from marketlab.model.market import Market
from marketlab.multinational.brands.columns import read_columns
from marketlab.multinational.brands.pairs import PairTable
from marketlab.multinational.countries import Countries
from marketlab.numerics.arrays import Array, Groups

_PLACES = ("origin", "destination", "headquarters")


class Plants(NamedTuple):
    """Each brand's assembly countries in each period, in that order of sorting."""

    period: Array
    brand: Array
    origin: Array
    #: Each row of sales' plant.
    of_row: Array


class BrandSales(Saveable, Summarised):
    """The data of Head and Mayer's (2018) model. It needs no prices.

    A brand's models and assembly countries in a period are those in its rows. A row with a
    quantity of 0 says that a model or a plant existed, though it sold nothing.

    Args:
        sales: A table, or a Market, with a row for each model sold in a destination, and for each
            of its origins there. The next six keywords name its columns. They default to their own
            names or, in a Market, to the product, origin and so on; the brand to the firm.
        pairs: One row for each `origin` and `destination`, with each country to itself, and for
            each period if it has that column.
        brand: The brand.
        model: The model.
        origin: The country of assembly.
        destination: The country of sale.
        headquarters: The brand's country.
        quantity: Units sold.
        period: The year, if there are several. Other text needs an ordered Categorical.
        segment: Each model's segment, if any.
        tariff: The column of `pairs` with the rate on finished goods, as a fraction. A Market's
            own tariffs are not used.
        parts_tariff: That with the rate on parts, which go from headquarters to assembly.
        agreement: That which is 1 where there is a deep agreement; or a mapping of "trade",
            "production" and "marketing" to a column each.

    Example:
        >>> import pandas as pd
        >>> rows = dict(brand="a", model="x", headquarters="de", origin="de", quantity=[70, 30])
        >>> table = pd.DataFrame(rows).assign(destination=["de", "us"])
        >>> routes = dict(origin=["de", "de", "us", "us"], destination=["de", "us", "de", "us"])
        >>> pairs = pd.DataFrame(routes).assign(tariff=[0, 0.025, 0.1, 0])
        >>> sales = ml.multinational.BrandSales(table, pairs)
        >>> sales.to_frame()["quantity"].tolist()
        [70.0, 30.0]
    """

    def __init__(
        self,
        sales: pd.DataFrame | Market,
        pairs: pd.DataFrame,
        *,
        brand: str | None = None,
        model: str | None = None,
        origin: str | None = None,
        destination: str | None = None,
        headquarters: str | None = None,
        quantity: str | None = None,
        period: str | None = None,
        segment: str | None = None,
        tariff: str | None = "tariff",
        parts_tariff: str | None = None,
        agreement: Any = None,
    ) -> None:
        names = dict(brand=brand, model=model, origin=origin, destination=destination)
        names |= dict(headquarters=headquarters, quantity=quantity, period=period, segment=segment)
        columns = read_columns(sales, names)
        self._quantity = np.array(complete_floats(amounts := columns.pop("quantity")))
        refuse(amounts, self._quantity < 0, "is negative")
        ids = {role: complete_labels(values, role) for role, values in columns.items()}
        spellings = {fold(name): name for role in _PLACES for name in ids[role].labels[::-1]}
        self._countries = Countries(sorted(spellings.values(), key=_numbers_then_names))
        for role in _PLACES:
            codes = self._countries.codes(ids[role].labels)[ids[role].ids]
            ids[role] = Labelled(codes, self._countries.labels, role)
        for role in (role for role in ("brand", "segment") if role in ids):
            flag_spellings(ids[role], columns[role].name, "distinct")
        # In a fixed order, brands get the same draws however the rows are sorted.
        ids["brand"] = ids["brand"].ordered(ids["brand"].ranks)
        if "period" in ids:
            ids["period"] = in_time_order(ids["period"], columns["period"])
        for role in ("period", "segment"):
            ids.setdefault(role, Labelled(np.zeros(len(amounts), int), pd.Index(["all"]), role))
        self._ids = ids
        self._check(columns)
        policy = dict(tariff=tariff, parts_tariff=parts_tariff, agreement=agreement)
        dated = str(columns["period"].name) if "period" in columns else None
        self._pairs = PairTable(pairs, self._countries, ids["period"], dated, policy)
        if isinstance(sales, Market) and "tariff" in sales._roles:
            self._compare_tariffs(sales)

    def _compare_tariffs(self, market: Market) -> None:
        route = tuple(self._ids[role].ids for role in ("period", "origin", "destination"))
        rates = self._pairs.policy("tariff")[route]
        if (differs := np.abs(rates - market._amounts["tariff"]) > 1e-9).any():
            warn(
                "This model takes the tariffs in force from pairs alone, and the Market's differ "
                f"in {market._name_rows(differs)}."
            )

    def _check(self, columns: dict[str, pd.Series]) -> None:
        ids = self._ids
        if (moves := ids["brand"].varies(ids["headquarters"].ids)).any():
            raise DataError(
                "A brand has one headquarters, but these have several: "
                f"{listing(dict.fromkeys(ids['brand'].values[moves]))}."
            )
        if "segment" in columns:
            refuse(columns["segment"], self._models.varies(ids["segment"].ids), "splits a model")
        routes = self._models.cross(ids["origin"]).cross(ids["destination"])
        repeats = (self._quantity > 0) & (routes.total(1.0 * (self._quantity > 0)) > 1)
        advice = "Name the column of years with period=, or add up those rows."
        refuse(columns["model"], repeats, "repeats a model, origin and destination", advice)
        if (idle := ids["period"].sum(self._quantity) == 0).any():
            raise DataError(f"Nothing is sold in period {listing(ids['period'].labels[idle])}.")

    @cached_property
    def _models(self) -> Groups:
        """The rows of each model in each period."""
        return Groups.of(
            self._ids["period"].cross(self._ids["brand"]).cross(self._ids["model"]).ids
        )

    @cached_property
    def _headquarters(self) -> Array:
        return self._ids["brand"].pick(self._ids["headquarters"].ids)

    @cached_property
    def _plants(self) -> Plants:
        ids = [self._ids[role] for role in ("period", "brand", "origin")]
        shape = [each.count for each in ids]
        keys = np.ravel_multi_index([each.ids for each in ids], shape)
        found, of_row = np.unique(keys, return_inverse=True)
        period, brand, origin = np.unravel_index(found, shape)
        return Plants(period, brand, origin, of_row)

    def _total(self, values: Array, *roles: str) -> Array:
        """Sum the rows into an array with an axis for each role, which may be "plant"."""
        plants = Groups(self._plants.of_row, len(self._plants.brand))
        ids = [plants if role == "plant" else self._ids[role] for role in roles]
        shape = [each.count for each in ids]
        cells = np.ravel_multi_index([each.ids for each in ids], shape)
        return np.bincount(cells, values, int(np.prod(shape))).reshape(shape)

    @cached_property
    def _fraction(self) -> Array:
        """Each row's part of its model's sales in its destination, which counts the models."""
        total = self._models.cross(self._ids["destination"]).total(self._quantity)
        return self._quantity / np.where(total > 0, total, 1)

    def _needs(self, flags: Array) -> dict[str, Array]:
        """The pairs, by period and direction, that these plants and destinations involve."""
        plants, (rows, places) = self._plants, np.nonzero(flags)
        period, origin = plants.period[rows], plants.origin[rows]
        home = self._headquarters[plants.brand[rows]]
        ends = dict(trade=(origin, places), production=(home, origin), marketing=(home, places))
        found = {name: np.zeros(self._pairs.rows.shape, dtype=bool) for name in ends}
        for name, (start, stop) in ends.items():
            found[name][period, start, stop] = True
        return found

    def to_frame(self) -> pd.DataFrame:
        """Return the rows of sales, under standard names."""
        ids = {role: each.values for role, each in self._ids.items()}
        return pd.DataFrame({**ids, "quantity": self._quantity})

    def summary(self) -> Summary:
        frame = self.to_frame()
        by_period = frame[frame["quantity"] > 0].groupby("period", sort=False)
        table = by_period[["brand", "origin", "destination"]].nunique().add_suffix("s")
        periods, models = self._ids["period"], self._models
        counts = pd.Series(np.bincount(models.pick(periods.ids)), periods.labels)
        table = table.assign(models=counts, quantity=by_period["quantity"].sum())
        title = f"Sales by brand, in {counted(len(frame), 'row')}"
        return Summary(title, Table("By period", table.loc[periods.labels]))


def _numbers_then_names(label: Any) -> tuple[bool, Any]:
    return (False, label) if isinstance(label, Real) else (True, fold(label))
