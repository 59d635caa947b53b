"""Vertical: manufacturers sell through retailers, and each adds a margin."""

import numpy as np

from marketlab.conduct.base import BuiltInConduct
from marketlab.conduct.composites import over_composites
from marketlab.conduct.game import Game
from marketlab.conduct.oligopoly import Bertrand, Monopoly, Oligopoly
from marketlab.conduct.pricing import DensePricing, Players, Pricing
from marketlab.demand.system import DemandSystem, Local
from marketlab.errors import SpecificationError
from marketlab.model.columns import complete_floats, complete_labels, refuse
from marketlab.numerics.arrays import Array
from marketlab.numerics.linear import solve


class Vertical(BuiltInConduct):
    """Manufacturers set wholesale prices, foreseeing how retailers respond (Villas-Boas 2007).

    The Market's firms are the manufacturers. Markups and profits are the sum of both margins.

    Args:
        retailer: The column of retailers. By default, one retailer sells everything.
        upstream: How manufacturers compete: `Bertrand`, the default, `Cournot`, `Mixed` or
            `Monopoly`.
        downstream: How retailers compete, likewise.
        integrated: A column that is true for products with no wholesale margin, such as a
            retailer's own brands.

    Example:
        >>> import pandas as pd
        >>> rows = dict(market_ids=1, firm_ids=["a", "b"], prices=10, shares=[0.2, 0.3])
        >>> demand = ml.Logit(ml.Market.from_frame(pd.DataFrame(rows)), -0.5)
        >>> ml.Vertical().markups(demand).values.round(2).tolist()
        [6.86, 7.64]
    """

    def __init__(
        self,
        retailer: str | None = None,
        *,
        upstream: Oligopoly | None = None,
        downstream: Oligopoly | None = None,
        integrated: str | None = None,
    ) -> None:
        self._retailer, self._integrated = retailer, integrated
        self._upstream, self._downstream = upstream or Bertrand(), downstream or Bertrand()
        for tier in (self._upstream, self._downstream):
            if not isinstance(tier, Oligopoly):
                raise SpecificationError(
                    f"A tier is Bertrand(), Cournot(), Mixed(...) or Monopoly(), not {tier!r}."
                )

    def _pricing(self, system: DemandSystem, players: Players) -> Pricing:
        if players.frozen is not None:
            raise SpecificationError(
                "Prices cannot be frozen under Vertical conduct, which does not say whose margin "
                "would give way."
            )
        market, rows = players.market, players.rows
        retail = Monopoly()._game(players, players.owners)
        if self._retailer is not None:
            retailers = complete_labels(market._column(self._retailer), "retailer")
            retail = self._downstream._game(players, retailers.take(rows))
        integrated = np.zeros(len(rows), dtype=bool)
        if self._integrated is not None:
            flags = complete_floats(column := market._column(self._integrated))
            refuse(column, (flags != 0) & (flags != 1), "is neither true nor false")
            integrated = flags[rows] == 1
        wholesale = self._upstream._game(players, players.owners)
        pricing = VerticalPricing(system, players, retail, wholesale, integrated)
        return over_composites(pricing, retail.choosers, wholesale.choosers, integrated)

    def _arguments(self) -> list[str]:
        names = ("retailer", "upstream", "downstream", "integrated")
        return [f"{n}={getattr(self, '_' + n)!r}" for n in names if getattr(self, f"_{n}")]


class VerticalPricing(DensePricing):
    def __init__(
        self,
        system: DemandSystem,
        players: Players,
        retail: Game,
        wholesale: Game,
        integrated: Array,
    ) -> None:
        super().__init__(system, players)
        self._retail, self._wholesale, self._integrated = retail, wholesale, integrated

    @property
    def noise(self) -> float:
        return self.system.curvature_noise

    def solve(self, local: Local, positions: Array, prices: Array, margins: Array | None) -> Array:
        shares, jacobian = local.shares, local.jacobian
        retail = self._retail.conditions(self.players, positions, shares, jacobian, None)
        downstream = retail.markups(None)
        # Retail prices are p = w + downstream(p), which gives demand's slope in wholesale prices.
        response = retail.identity - retail.markup_jacobian(retail.on_prices(local, downstream))
        derived = solve(response.mT, jacobian.mT).mT
        wholesale = self._wholesale.conditions(
            self.players, positions, shares, derived, self._integrated
        )
        return downstream + wholesale.markups(None)
