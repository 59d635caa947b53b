"""fit_plant_game: from prices and sales to the primitives of a plant-location game."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from marketlab.entry.calibration.costs import CostFit
from marketlab.entry.calibration.demand import DemandFit
from marketlab.entry.calibration.observed import Observed
from marketlab.entry.calibration.pairs import Pairs
from marketlab.entry.calibration.result import PlantGameFit
from marketlab.entry.plants.game import PlantLocationGame
from marketlab.errors import SpecificationError, check_choice, check_count, listing
from marketlab.model.labels import Labelled, by_name
from marketlab.model.market import Market, check_market
from marketlab.model.sample import Terms
from marketlab.numerics.arrays import Array


def fit_plant_game(
    market: Market,
    pairs: pd.DataFrame,
    *,
    demand: str = "1",
    sensitivity: str = "1",
    instruments: Terms | None = None,
    price_coefficient: float | Mapping[Any, float] | pd.Series | None = None,
    trade_cost: str = "1",
    cost: str = "1",
    brand: str | None = None,
    brand_country: str | None = None,
    cost_residuals: Literal["drop", "product"] = "drop",
    negative_costs: Literal["raise", "drop"] = "raise",
    unpriced: pd.DataFrame | None = None,
    cluster: str | None = None,
    shocks: int = 10,
    seed: int = 0,
) -> PlantGameFit:
    """Estimate demand and costs for every product, origin and destination.

    This is section 5.1 of Castro-Vincenzi et al. (2026): logit demand, the marginal costs that
    Cournot competition implies, and their projection on routes and plants. The game's prices are
    net of sales and unit taxes, so that its profits are what firms keep.

    Formulas name columns of the Market that are properties of a product or of a country, and
    columns of `pairs`, to which `domestic` is added. In `demand` and `cost` a column of `pairs`
    takes the prefix `hq_`, and is measured from headquarters to the destination or the origin.

    Args:
        market: One period, built with `destination`, `origin`, `product` and `headquarters`.
        pairs: One row for each `origin` and `destination`, with any `tariff` rate, as a fraction,
            and variables such as distance. The Market's own names for those three columns also
            serve.
        demand: What shifts utility, besides product and destination effects (equation 32).
        sensitivity: What the price coefficient is linear in, such as `"log(income)"`.
        instruments: For price, and for its product with each term of `sensitivity`.
        price_coefficient: In place of instruments: a negative number, or one by destination.
        trade_cost: What shifts log cost, besides plant and destination effects (equation 36).
        cost: What shifts a plant's log cost, besides brand and origin effects (equation 37).
        brand: The column of brands. By default each firm is one.
        brand_country: The column of brands' home countries, for counterfactual profit by brand.
        cost_residuals: Whether equation 37's residual is dropped ("drop"), as in the paper, or each
            product keeps its mean residual wherever it is made ("product").
        negative_costs: Whether implied costs of zero or less are an error ("raise"), or leave the
            cost regressions with a warning ("drop").
        unpriced: Sales in destinations that have no prices, with the Market's other columns.
        cluster: The column by which standard errors are clustered. By default, the product.
        shocks: How many demand shocks to draw from the residuals, for each product and destination.
        seed: Sets those draws.

    Example:
        >>> world = ml.datasets.synthetic_plants(firms=15, products=60, origins=3, destinations=6)
        >>> market = ml.Market.from_frame(
        ...     world.sales, destination="destination", origin="origin", firm="firm",
        ...     headquarters="headquarters", product="model", price="price", quantity="quantity",
        ...     size="buyers",
        ... )
        >>> fit = ml.entry.fit_plant_game(
        ...     market, world.pairs, price_coefficient=-0.2, trade_cost="domestic", cost="log(hp)"
        ... )
        >>> print(f"{fit.cost_regression.coefficients['log(hp)']:.1f}")  # the truth is 0.6
        0.6
    """
    check_choice("cost_residuals", cost_residuals, ("drop", "product"))
    check_choice("negative_costs", negative_costs, ("raise", "drop"))
    check_count("shocks", shocks)
    if (instruments is None) == (price_coefficient is None):
        raise SpecificationError("Give either instruments= or price_coefficient=.")
    if price_coefficient is not None and sensitivity != "1":
        raise SpecificationError(
            "sensitivity= is estimated, so it needs instruments=. To assume that sensitivity "
            "varies, give price_coefficient= a value for each destination."
        )
    observed = Observed(check_market(market), unpriced)
    table, cluster = Pairs(pairs, observed), cluster or market._roles["product"]
    m, o, n = observed.product.ids, observed.origin.ids, observed.destination.ids
    tariff, priced = table.tariffs(), observed.priced
    tastes = DemandFit(
        observed, table, demand, sensitivity, instruments, price_coefficient, cluster
    )

    # Equations 34 and 35, in the prices that firms receive.
    gross, unit_tax = 1 + observed.sales_tax, observed.unit_tax
    alpha = tastes.alpha * gross
    sellers = Labelled.from_values(observed.firm[m], "firm").cross(observed.destination)
    markup = (1 + sellers.total(observed.share) / observed.outside) / alpha[n]
    received = observed.amount("price") / gross[n] - unit_tax[n]
    implied = ((received - markup) / (1 + tariff[o, n]))[priced]
    if negative_costs == "raise" and (implied <= 0).any():
        raise SpecificationError(
            "Cournot competition implies a marginal cost of zero or less in "
            f"{market._name_rows(implied <= 0)}, which has no log. Demand may be too inelastic. "
            'Pass negative_costs="drop" to leave them out of the cost regressions.'
        )

    brands = observed.firm
    if brand is not None:
        brands = observed.one_each(observed.column(brand), observed.product, "The brand")
    makers = Labelled.from_values(brands, "firm" if brand is None else "brand")
    costs = CostFit(
        observed, table, implied, trade_cost, cost, makers, cost_residuals == "product", cluster
    )
    fitted = costs.cost[m, o] * costs.trade_cost[o, n]
    delta = tastes.delta((fitted * (1 + tariff[o, n]) + markup + unit_tax[n]) * gross[n])
    if unpriced is not None:
        tastes.sample.note(
            f"There are no prices for {listing(observed.destination.labels[~observed.has_prices])}"
            ": demand there is fitted to sales at predicted costs and Cournot markups."
        )

    xi = np.random.default_rng(seed).choice(np.sort(tastes.residuals), (shocks, *delta.shape))
    xi = by_name(xi, observed.product.labels, observed.destination.labels)
    primitives = xr.Dataset(
        {
            "delta": (("product", "destination"), delta - alpha * unit_tax),
            "xi": (("shock", "product", "destination"), xi),
            "alpha": ("destination", alpha),
            "size": ("destination", observed.size),
            "cost": (("product", "origin"), costs.cost),
            "trade_cost": (("origin", "destination"), costs.trade_cost),
            "tariff": (("origin", "destination"), tariff),
            "firm": ("product", observed.firm),
            "headquarters": ("product", observed.headquarters),
        },
        {
            each.noun: each.labels
            for each in (observed.product, observed.origin, observed.destination)
        },
    )
    if brand is not None:
        primitives["brand"] = "product", brands
    if brand_country is not None:
        given = observed.column(brand_country)
        homes = observed.one_each(given, observed.product, "The brand's country")
        primitives["brand_country"] = "product", homes
    if "foreign_parts" in market._roles:
        primitives["foreign_parts"] = ("product", "origin"), _foreign_parts(observed)
    for name in ("sales_tax", "unit_tax"):
        if name in market._roles:
            primitives[name] = "destination", getattr(observed, name)
    game = PlantLocationGame(primitives, home=market.home)
    return PlantGameFit(game, observed, tastes, costs, implied, fitted[priced])


def _foreign_parts(observed: Observed) -> Array:
    """Each plant's mean. Parts follow the place of assembly, so a new plant gets its origin's."""
    shares = pd.Series(observed.amount("foreign_parts", np.nan))
    plants = shares.groupby([observed.product.ids, observed.origin.ids]).mean().unstack()
    return plants.fillna(plants.mean()).to_numpy()
