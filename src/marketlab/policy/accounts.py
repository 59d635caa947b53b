"""Prices, quantities and money flows, product by product, before and after a change."""

import numpy as np

from marketlab.errors import SpecificationError
from marketlab.model.lineup import Lineup
from marketlab.model.wedges import Wedges
from marketlab.numerics.arrays import Array
from marketlab.supply.equilibrium import Change, Equilibrium
from marketlab.supply.supply import Supply

# Below this, nearly all of the integral of marginal cost lies at unobserved, tiny outputs.
_LEAST_ELASTICITY = -0.9


def product_accounts(
    supply: Supply, lineup: Lineup, change: Change, equilibrium: Equilibrium, accounting: str
) -> dict[str, Array]:
    """Return each variable, and each with `baseline_` in front."""
    curve, outcome, rows = change.curve, equilibrium.products, lineup.rows
    unit_cost = curve.average if accounting == "integral" else curve.marginal
    quantity = outcome["share"] * lineup.amounts("size")
    after = _flows(
        change.wedges,
        outcome["price"],
        quantity,
        outcome["markup"],
        outcome["cost"],
        change.cost_factor * unit_cost(quantity),
    )
    before = _flows(
        supply._wedges.take(rows),
        lineup.amounts("price"),
        curve.quantity,
        supply._implied.markups[rows],
        curve.cost,
        unit_cost(curve.quantity),
    )
    return after | {f"baseline_{name}": values for name, values in before.items()}


def check_integrable(change: Change) -> None:
    curve = change.curve
    if curve.output is None:
        return
    near_zero = curve.elasticity(curve.quantity * 1e-9)[~change.added & (curve.cost > 0)]
    if (near_zero < _LEAST_ELASTICITY).any():
        raise SpecificationError(
            f"The scale elasticity is {near_zero.min():.3g} near zero output, where variable cost "
            'is then infinite or nearly so. Check the cost function, or pass accounting="marginal".'
        )


def _flows(
    wedges: Wedges, price: Array, quantity: Array, markup: Array, marginal: Array, average: Array
) -> dict[str, Array]:
    """A product that is not on sale has an infinite price and cost, and no flows."""
    on_sale = quantity > 0
    price, markup, average = (np.where(on_sale, x, 0) for x in (price, markup, average))
    earned = wedges.keep * (price - wedges.break_even(average))
    paid = wedges.payments(price, average)
    return {
        "price": np.where(on_sale, price, np.inf),
        "quantity": quantity,
        "marginal_cost": np.where(on_sale, price - wedges.keep * markup, np.inf),
        "production_cost": np.where(on_sale, marginal, np.inf),
        "markup": wedges.keep * markup,
        "revenue": price * quantity,
        "variable_cost": (1 + wedges.parts_cost) * average * quantity,
        "profit": earned * quantity,
        **{name: values * quantity for name, values in paid.items()},
    }
