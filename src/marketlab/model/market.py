"""Market: products' prices and sales, in one or many markets."""

import inspect
import os
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from marketlab.display.summary import Summarised, Summary
from marketlab.errors import DataError, SpecificationError, UnknownLabelError, check_choice, warn
from marketlab.io.saveable import Saveable
from marketlab.model import summaries
from marketlab.model.alignment import along
from marketlab.model.amounts import read_amounts, rows_with_sales
from marketlab.model.columns import Unshared, column, complete_labels, copy_table, name_rows
from marketlab.model.files import read_products, split_keywords
from marketlab.model.ids import ID_ROLES, read_ids
from marketlab.model.labels import Labelled, as_list
from marketlab.model.roles import assign_roles
from marketlab.model.slips import flag_slips
from marketlab.model.views import Directory, Firm, Plant, Product
from marketlab.numerics.arrays import Array, Segments, read_only


class Market(Saveable, Summarised):
    """An industry's data: one row for each product in each market. Build it with `from_frame`.

    Attributes:
        home: The country whose welfare counts as domestic, or None.

    Example:
        >>> import pandas as pd
        >>> frame = pd.DataFrame(dict(year=2020, maker=["a", "b"], msrp=[20, 30], sold=[10, 30]))
        >>> market = ml.Market.from_frame(
        ...     frame.assign(buyers=100), market="year", firm="maker", price="msrp",
        ...     quantity="sold", size="buyers",
        ... )
        >>> market.data["share"].values.tolist()
        [0.1, 0.3]
        >>> market.firms["b"].revenue.tolist()
        [900.0]
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        roles: Mapping[str, str],
        home: Any,
        tariff_base: str,
        production_level: str | None,
    ) -> None:
        self._frame, self._roles, self._tariff_base = frame, dict(roles), tariff_base
        self._production_level, self._has_size = (
            production_level,
            bool(roles.keys() & {"size", "quantity"}),
        )
        #: The user's index, and which of its rows were kept.
        self._source = frame.index, np.arange(len(frame))
        self._ids = read_ids(frame, roles, home)
        self._amounts = read_amounts(frame, roles, self._ids["market"])
        self.home = home

    @classmethod
    def from_frame(
        cls,
        frame: pd.DataFrame,
        *,
        market: str | None = None,
        firm: str | None = None,
        product: str | None = None,
        price: str | None = None,
        quantity: str | None = None,
        share: str | None = None,
        size: str | None = None,
        origin: str | None = None,
        home: Any = None,
        destination: str | None = None,
        period: str | None = None,
        plant: str | None = None,
        headquarters: str | None = None,
        production: str | None = None,
        production_level: str | None = None,
        foreign_parts: str | None = None,
        tariff: str | None = None,
        tariff_base: Literal["cost", "price"] = "cost",
        sales_tax: str | None = None,
        unit_tax: str | None = None,
        zero_shares: Literal["raise", "drop"] = "raise",
    ) -> "Market":
        """Check a table and build a Market from a copy of it.

        Most keywords name a column. pyblp's names (`market_ids`, `firm_ids`, `product_ids`,
        `prices`, `shares`) are found without being named. Every other column is kept.

        Args:
            frame: One row for each product in each market, in any order.
            market: The market's id. Not needed with `destination` or `period`.
            firm: The owner, who sets the product's price or quantity.
            product: The product's id. Without one, each row is its own product.
            price: What buyers pay, taxes included, in any unit of money.
            quantity: Units sold. Give it with `size`.
            share: Units sold over potential buyers. `size` is then optional, and 1 by default.
            size: The number of potential buyers, in the units of `quantity`.
            origin: The country of assembly.
            home: A country, not a column: where the products are sold or, with several
                destinations, whose welfare counts as domestic.
            destination: The country of sale.
            period: The year or other period.
            plant: The plant's id. By default a firm has one plant in each of its origins.
            headquarters: The country that receives the profit. By default, the origin.
            production: Total output at the level where scale accrues. By default, sales.
            production_level: What each figure of `production` is the total of: "product",
                "plant", "firm" or a column. It is needed only where the figures leave it unclear.
            foreign_parts: The fraction of parts made outside `home`.
            tariff: The tariff rate already in force, as a fraction.
            tariff_base: Whether that tariff falls on marginal cost ("cost") or on the pre-tax price
                ("price").
            sales_tax: The rate of VAT or sales tax that `price` includes, as a fraction.
            unit_tax: A tax on each unit, in the units of `price`.
            zero_shares: Whether rows that sold nothing are an error ("raise") or are dropped
                ("drop").
        """
        check_choice("zero_shares", zero_shares, ("raise", "drop"))
        check_choice("tariff_base", tariff_base, ("cost", "price"))
        frame = copy_table(frame, "The table of products")
        given = dict(market=market, firm=firm, product=product, price=price, quantity=quantity)
        given.update(share=share, size=size, origin=origin, destination=destination, period=period)
        given.update(plant=plant, headquarters=headquarters, production=production, tariff=tariff)
        given.update(foreign_parts=foreign_parts, sales_tax=sales_tax, unit_tax=unit_tax)
        named = {role: column(frame, name).name for role, name in given.items() if name is not None}
        roles = assign_roles(frame.columns, named)
        kept = rows_with_sales(frame, roles, zero_shares == "drop")
        result = cls(
            frame if kept.all() else frame[kept], roles, home, tariff_base, production_level
        )
        result._source = frame.index, np.flatnonzero(kept)
        if production_level is not None:
            result._labels(production_level)
            result._flag_hidden(production_level)
        flag_slips(result._frame, roles, result._ids, result._amounts.get("tariff"))
        return result

    @classmethod
    def read(cls, path: str | os.PathLike[str], **keywords: Any) -> "Market":
        """Build a Market from a CSV, TSV, Excel, Stata or Parquet file, compressed or not.

        Args:
            path: A local file. The case and spacing of its column names do not matter.
            **keywords: Those of `from_frame` and, for a file that is ambiguous, `encoding`,
                `separator`, `decimal`, `dayfirst`, `sheet`, `header`, `footer` and `na_values`,
                as in `read_table`.
        """
        known = list(inspect.signature(cls.from_frame).parameters)[1:]
        options, keywords = split_keywords(keywords, known)
        return cls.from_frame(Unshared(read_products(path, keywords, options).items()), **keywords)

    def __len__(self) -> int:
        return len(self._frame)

    @property
    def data(self) -> xr.Dataset:
        """The data along one dimension, `row`, which carries the table's own index.

        Ids are coordinates, and amounts have standard names such as `price` and `share`. The
        table's columns keep their names, with `user_` in front of any that a standard name hides.
        Groups and conditions, as in `by` and `where=`, take these same names.
        """
        return self._dataset.copy()

    @property
    def markets(self) -> pd.Index:
        """The markets' labels, in order of first appearance."""
        return self._ids["market"].labels

    @property
    def firms(self) -> Mapping[Any, Firm]:
        """Each `Firm`, by name."""
        return Directory(self, "firm", Firm)

    @property
    def products(self) -> Mapping[Any, Product]:
        """Each `Product`, by name."""
        return Directory(self, "product", Product)

    @property
    def plants(self) -> Mapping[Any, Plant]:
        """Each `Plant`, by its id or, without plant ids, by `(firm, origin)`."""
        return Directory(self, "plant", Plant)

    def to_frame(self) -> pd.DataFrame:
        """Return `data` as a DataFrame."""
        return self._dataset.to_dataframe()[[*self._id_values, *self._dataset.data_vars]]

    def panel(self) -> xr.Dataset:
        """Return the dense market by product view, with NaN where a product was not sold."""
        return summaries.panel(self)

    def by(self, column: str, markets: Any = None) -> pd.DataFrame:
        """Sum up each market by a `column`, such as "firm", "plant" or "origin".

        Gives the number of products, quantity, revenue (in price times quantity), mean price and
        fraction of units sold. `markets` picks markets, or whole periods or destinations; by
        default, all.
        """
        return summaries.totals(self, self._labels(column), self._select(markets))

    def concentration(self, by: str = "firm") -> pd.DataFrame:
        """Return each market's number of sellers, HHI (0 to 10,000) and top-four share of units.

        `by` is the column that defines a seller. The share is a fraction.
        """
        return summaries.concentration(self, self._labels(by))

    def summary(self) -> Summary:
        return summaries.describe(self)

    @cached_property
    def _id_values(self) -> dict[str, Array]:
        shown = [r for r in ID_ROLES if r in self._ids and (r != "period" or r in self._roles)]
        return {role: self._ids[role].values for role in shown}

    @cached_property
    def _dataset(self) -> xr.Dataset:
        variables = dict(self._amounts)
        standard = {"row", *self._id_values, *variables}
        for name, values in self._frame.items():
            if self._roles.get(name) != name:
                while name in standard or name in variables:
                    name = f"user_{name}"
                variables[name] = read_only(values.to_numpy().view())
        attrs = {} if self.home is None else {"home": self.home}
        return xr.Dataset({k: ("row", v) for k, v in variables.items()}, self._coords(), attrs)

    def _coords(self, rows: Array | slice = slice(None)) -> dict[str, Any]:
        ids = {role: ("row", values[rows]) for role, values in self._id_values.items()}
        return {"row": self._frame.index[rows], **ids}

    def _labelled(self, values: Array, name: str) -> xr.DataArray:
        return xr.DataArray(values, self._coords(), "row", name)

    def _column(self, name: str) -> pd.Series:
        """The user's column of that name or, failing that, the standard variable."""
        if isinstance(name, str) and name not in self._frame.columns:
            if name in self._amounts:
                return pd.Series(self._amounts[name], self._frame.index, name=name)
            if name in self._ids:
                return pd.Series(self._ids[name].values, self._frame.index, name=name)
            if (hidden := name.removeprefix("user_")) in self._frame.columns:
                return self._frame[hidden]
        return column(self._frame, name)

    def _labels(self, name: str) -> Labelled:
        """The ids of that name or, failing that, the groups in the user's column."""
        if name in self._ids:
            return self._ids[name]
        if name in ID_ROLES and name not in self._frame.columns:
            return self._role(name)
        return complete_labels(self._column(name), name)

    def _hides(self, name: str) -> bool:
        """Whether an id has the name of a column that it was not read from."""
        return name in self._ids and name in self._frame and self._roles.get(name) != name

    def _flag_hidden(self, name: str) -> None:
        """For groups that no result shows, so that a mix-up would go unseen."""
        if name == "product" or not self._hides(name):
            return
        theirs = Labelled.from_values(self._frame[name], name)
        if not np.array_equal(theirs.ids, self._ids[name].ids):
            warn(
                f"{name!r} means the Market's own {name}, which differs from your column of "
                f"that name. For the column, write 'user_{name}'."
            )

    def _role(self, role: str) -> Labelled:
        if role not in self._ids:
            keywords = {"destination": "home= or destination=", "plant": "origin= or plant="}
            raise SpecificationError(
                f"This needs each row's {role}. Build the Market with "
                f"{keywords.get(role, role + '=')}."
            )
        return self._ids[role]

    def _select(self, markets: Any) -> Array:
        """Flag the rows of the named markets. A period or destination names all of its own."""
        if markets is None:
            return np.ones(len(self), dtype=bool)
        market, chosen = self._ids["market"], np.zeros(len(self), dtype=bool)
        levels = [self._ids[r] for r in ("market", "period", "destination") if r in self._ids]
        is_pair = isinstance(markets, tuple) and market.find(markets)
        for label in [markets] if is_pair else as_list(markets):
            level = next((level for level in levels if level.find(label)), market)
            chosen |= level.mask([label])
        if not chosen.any():
            raise UnknownLabelError("markets= is empty. Name some, or leave it out for all.")
        return chosen

    @cached_property
    def _sorted(self) -> tuple[Array, Segments]:
        """Row numbers that bring each market together, and the markets' runs in that order."""
        market = self._ids["market"]
        return np.argsort(market.ids, kind="stable"), Segments.from_sizes(market.sizes)

    def _rows_of(self, market: Any) -> Array:
        """Row numbers of one market, which need not be named if it is the only one."""
        if market is None and len(self.markets) > 1:
            raise SpecificationError(f"Name one market, such as {self.markets[-1]}.")
        order, runs = self._sorted
        return order[runs.span(0 if market is None else self._ids["market"].code(market))]

    def _name_rows(self, rows: Array) -> str:
        """Name rows, given as flags or numbers, by product and market where there are ids."""
        flags = np.zeros(len(self), dtype=bool)
        flags[rows] = True
        if "product" not in self._roles:
            return name_rows(self._frame.index, flags)
        product, market = self._ids["product"].values[flags], self._ids["market"].values[flags]
        names = pd.Index([f"{p} in {m}" for p, m in zip(product, market)])
        return name_rows(names, np.ones(len(names), dtype=bool))

    def _is_by_product(self, values: Any) -> bool:
        """Products' ids can pass for row numbers, so the name of a Series' index decides."""
        names = ("product", self._roles.get("product", "product"))
        return (
            isinstance(values, pd.Series) and values.index.name in names and values.index.is_unique
        )

    def _has_dropped_rows(self, values: Any) -> bool:
        longer = isinstance(values, pd.Series) and len(values) > len(self)
        return longer and values.index.to_flat_index().equals(self._source[0])

    def _aligned(self, values: Any, name: str, rows: Array | None = None) -> Array:
        """Read one number a row, for all rows or the given ones. Labels are honoured."""
        index = self._frame.index if rows is None else self._frame.index[rows]
        if isinstance(values, xr.DataArray) and values.dims == ("row",) and "row" in values.coords:
            values = values.to_series()
        if self._is_by_product(values):
            products = self._ids["product"].values
            index = pd.Index(products if rows is None else products[rows], tupleize_cols=False)
        elif rows is None and self._has_dropped_rows(values):
            values = values.iloc[self._source[1]]
        values = along(values, index, name, "the Market's rows")
        try:
            numbers = np.array(values, dtype=float)
        except (TypeError, ValueError) as error:
            raise DataError(f"{name} must hold numbers.") from error
        if numbers.shape not in ((len(index),), (len(index), 1)):
            raise DataError(
                f"{name} needs one value for each of {len(index):,} rows, but has shape "
                f"{numbers.shape}."
            )
        return numbers.ravel()


def check_market(market: Market) -> Market:
    if not isinstance(market, Market):
        raise SpecificationError(
            f"Expected a Market, not {type(market).__name__}. Build one with Market.from_frame."
        )
    return market
