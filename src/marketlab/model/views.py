"""Firm, Product and Plant: views of a Market's rows."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

import pandas as pd
import xarray as xr

from marketlab.display.summary import Summarised, Summary
from marketlab.display.table import Table
from marketlab.errors import listing
from marketlab.model import summaries
from marketlab.model.output import output_pools
from marketlab.numerics.arrays import Array

if TYPE_CHECKING:
    from marketlab.model.market import Market


class _View(Summarised):
    """Some of a Market's rows.

    Attributes:
        name: Its label in the data.
    """

    _role: ClassVar[str]

    def __init__(self, market: "Market", name: Any) -> None:
        self._market, self._groups = market, market._role(self._role)
        self._code = self._groups.code(name)
        self.name = self._groups.labels[[self._code]].tolist()[0]

    @property
    def _rows(self) -> Array:
        return self._groups.ids == self._code

    @cached_property
    def _totals(self) -> pd.DataFrame:
        return summaries.totals(self._market, self._groups, self._rows).droplevel(1)

    def _distinct(self, role: str) -> list[Any]:
        groups = self._market._role(role)
        return groups.labels[pd.unique(groups.ids[self._rows])].tolist()

    @property
    def data(self) -> xr.Dataset:
        """Its rows of the Market's data."""
        return self._market.data.isel(row=self._rows)

    @property
    def quantity(self) -> pd.Series:
        """Units sold in each market."""
        return self._totals["quantity"]

    @property
    def revenue(self) -> pd.Series:
        """What buyers spent on it in each market, in price times quantity."""
        return self._totals["revenue"]

    @property
    def price(self) -> pd.Series:
        """Revenue over quantity in each market, in the units of price."""
        return self._totals["mean_price"]

    @property
    def sales_share(self) -> pd.Series:
        """Its fraction of the units sold in each market, leaving out the outside good."""
        return self._totals["sales_share"]

    def to_frame(self) -> pd.DataFrame:
        """Return its rows of the Market's `to_frame`."""
        return self._market.to_frame().loc[self._rows]

    def summary(self) -> Summary:
        others = [r for r in ("firm", "product", "origin") if r in self._market._roles]
        facts = [
            f"{role.capitalize()}s: {listing(self._distinct(role))}."
            for role in others
            if role != self._role
        ]
        title = "Sales" if len(self._totals) <= 12 else "Sales in its last 12 markets"
        frame = self._totals.tail(12).rename(columns=summaries.HEADINGS)
        table = Table(title, frame, summaries.FORMATS)
        return Summary(f"{self._role.capitalize()} {self.name}", " ".join(facts), table)


class Firm(_View):
    """One firm's part of a Market, from `market.firms[name]`."""

    _role = "firm"

    @property
    def products(self) -> list["Product"]:
        """The products that it sells in any market."""
        return [Product(self._market, name) for name in self._distinct("product")]

    @property
    def plants(self) -> list["Plant"]:
        """The plants that supply it."""
        return [Plant(self._market, name) for name in self._distinct("plant")]


class Product(_View):
    """One product's part of a Market, from `market.products[name]`."""

    _role = "product"

    @property
    def firms(self) -> list[Firm]:
        """Its owners: more than one if it changed hands."""
        return [Firm(self._market, name) for name in self._distinct("firm")]

    @property
    def plants(self) -> list["Plant"]:
        """The plants that make it."""
        return [Plant(self._market, name) for name in self._distinct("plant")]


class Plant(_View):
    """One plant's part of a Market, from `market.plants[firm, origin]`."""

    _role = "plant"

    @property
    def origin(self) -> Any:
        """The country that it is in."""
        return self._distinct("origin")[0]

    @property
    def firms(self) -> list[Firm]:
        """The firms that it supplies."""
        return [Firm(self._market, name) for name in self._distinct("firm")]

    @property
    def products(self) -> list[Product]:
        """The products that it makes in any period."""
        return [Product(self._market, name) for name in self._distinct("product")]

    @property
    def output(self) -> pd.Series:
        """Units made in each period: its production, or else its sales in all destinations."""
        _, output = output_pools(self._market, "plant")
        period = self._market._ids["period"]
        rows = self._rows
        made = pd.Series(output[rows], period.labels[period.ids[rows]], name="output")
        return made[~made.index.duplicated()]


View = TypeVar("View", bound=_View)


class Directory(Mapping[Any, View], Generic[View]):
    """The firms, products or plants of a Market, by name."""

    def __init__(self, market: "Market", role: str, view: type[View]) -> None:
        self._market, self._groups, self._view = market, market._role(role), view

    def __getitem__(self, name: Any) -> View:
        return self._view(self._market, name)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._groups.labels.tolist())

    def __len__(self) -> int:
        return self._groups.count

    def __repr__(self) -> str:
        return f"<{len(self):,} {self._groups.noun}s: {listing(self)}>"
