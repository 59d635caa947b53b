"""Everything that stands between a buyer's price and a producer's cost."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from marketlab.model.market import Market
from marketlab.numerics.arrays import Array


@dataclass(frozen=True)
class Wedges:
    """Taxes, duties and subsidies, one value a row.

    On a unit that costs the buyer p and the producer c, the firm earns
    `keep * p - unit - factor * c`.
    """

    #: Duty as a fraction of cost, as a fraction of the pre-tax price, and for each unit.
    cost_duty: Array
    price_duty: Array
    specific_duty: Array
    #: The rise in cost from tariffs on parts, and the duty on them, as fractions of cost.
    parts_cost: Array
    parts_duty: Array
    sales_tax: Array
    unit_tax: Array
    production_subsidy: Array
    unit_production_subsidy: Array
    consumer_subsidy: Array
    unit_consumer_subsidy: Array

    @classmethod
    def in_force(cls, market: Market) -> "Wedges":
        """The taxes and tariffs that the data already include."""
        zero = np.broadcast_to(0.0, len(market))
        values = {field.name: market._amounts.get(field.name, zero) for field in fields(cls)}
        values[f"{market._tariff_base}_duty"] = market._amounts.get("tariff", zero)
        return cls(**values)

    def arrays(self) -> dict[str, Array]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def take(self, rows: Array) -> "Wedges":
        return Wedges(**{name: values[rows] for name, values in self.arrays().items()})

    @cached_property
    def keep(self) -> Array:
        return (1 - self.price_duty) / ((1 + self.sales_tax) * (1 - self.consumer_subsidy))

    @cached_property
    def unit(self) -> Array:
        charges = self.unit_tax + self.specific_duty - self.unit_production_subsidy
        return charges - self.keep * self.unit_consumer_subsidy

    @cached_property
    def factor(self) -> Array:
        return (1 + self.parts_cost) * (1 + self.cost_duty - self.production_subsidy)

    def break_even(self, cost: Array) -> Array:
        """The buyer's price at which the firm just covers a production cost."""
        return (self.unit + self.factor * cost) / self.keep

    def production_cost(self, break_even: Array) -> Array:
        return (self.keep * break_even - self.unit) / self.factor

    def list_price(self, price: Array) -> Array:
        """The price before consumer subsidies."""
        return (price + self.unit_consumer_subsidy) / (1 - self.consumer_subsidy)

    def payments(self, price: Array, cost: Array) -> dict[str, Array]:
        """What governments collect, or pay out, on one unit with this production cost."""
        listed, landed = self.list_price(price), (1 + self.parts_cost) * cost
        before_tax = listed / (1 + self.sales_tax)
        duty = self.cost_duty * landed + self.price_duty * before_tax + self.specific_duty
        return {
            "goods_duty": duty,
            "parts_duty": self.parts_duty * cost,
            "tax": listed - before_tax + self.unit_tax,
            "production_subsidy": self.production_subsidy * landed + self.unit_production_subsidy,
            "consumer_subsidy": listed - price,
        }


def observed_wedges(market: Market) -> Wedges | None:
    """The wedges in the data, or None if there are none, which saves the arithmetic."""
    taxed = market._amounts.keys() & {"tariff", "sales_tax", "unit_tax"}
    return Wedges.in_force(market) if taxed else None
