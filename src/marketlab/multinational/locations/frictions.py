"""Frictions: changes in the costs of trade and of producing abroad, stated apart from any data."""

from typing import Any, NamedTuple

import numpy as np

from marketlab.errors import SpecificationError, listing, warn
from marketlab.model.rules import Labels, labels, tariff_rate
from marketlab.multinational.changes import Changes
from marketlab.multinational.countries import Countries
from marketlab.numerics.arrays import Array

KINDS = ("trade_cost", "production_cost", "fixed_cost")


class FrictionChange(NamedTuple):
    friction: str
    rate: float
    origins: Labels | None
    destinations: Labels | None
    reciprocal: bool

    def describe(self) -> str:
        ends = [
            listing(each) if each else "everywhere" for each in (self.origins, self.destinations)
        ]
        size = "made infinite" if self.rate == np.inf else f"{100 * self.rate:+g}%"
        route = "between {} and {}" if self.reciprocal else "from {} to {}"
        return f"{self.friction.replace('_', ' ')}s {size} {route.format(*ends)}"


class Frictions(Changes):
    """Changes to a `LocationModel`'s three frictions. Each method returns a new set with one more.

    Changes that fall on the same pair compound. None falls within a country.

    Args:
        groups: Names for sets of countries, such as `{"EU": ["de", "fr"]}`.

    Example:
        >>> import pandas as pd
        >>> countries = pd.DataFrame({"labour": [100, 100]}, ["a", "b"])
        >>> model = ml.multinational.LocationModel(countries, trade_cost=1.6, production_cost=1.3)
        >>> dearer = ml.multinational.Frictions().on_trade(0.1, "a", "b", reciprocal=True)
        >>> result = ml.counterfactual(model, frictions=dearer)
        >>> result.to_frame()["real_wage_change"].round(3).to_dict()
        {'a': -0.013, 'b': -0.013}
    """

    _columns = FrictionChange._fields

    def _with(self, kind: str, rate: float, ends: tuple[Any, Any], reciprocal: bool) -> "Frictions":
        rate = np.inf if rate == np.inf else tariff_rate(rate)
        names = ("origins", "destinations") if kind == "trade_cost" else ("headquarters", "origins")
        origins, destinations = map(labels, names, ends)
        return self._adding(FrictionChange(kind, rate, origins, destinations, bool(reciprocal)))

    def on_trade(
        self,
        rate: float,
        origins: Any = None,
        destinations: Any = None,
        *,
        reciprocal: bool = False,
    ) -> "Frictions":
        """Change the iceberg cost of shipping goods. It raises no revenue.

        Args:
            rate: The proportional change: 0.1 is 10%, and infinity closes the route.
            origins: The countries or groups that goods leave. By default, all.
            destinations: Those that they reach. By default, all.
            reciprocal: Whether it applies in the other direction too.
        """
        return self._with("trade_cost", rate, (origins, destinations), reciprocal)

    def on_production(
        self,
        rate: float,
        headquarters: Any = None,
        origins: Any = None,
        *,
        reciprocal: bool = False,
    ) -> "Frictions":
        """Change the marginal cost of producing abroad.

        Args:
            rate: The proportional change: 0.1 is 10%, and infinity closes the route.
            headquarters: The countries or groups whose firms bear it. By default, all.
            origins: Those in which they produce. By default, all.
            reciprocal: Whether it applies in the other direction too.
        """
        return self._with("production_cost", rate, (headquarters, origins), reciprocal)

    def on_fixed_costs(
        self,
        rate: float,
        headquarters: Any = None,
        origins: Any = None,
        *,
        reciprocal: bool = False,
    ) -> "Frictions":
        """Change the fixed cost of a plant abroad. The arguments are those of `on_production`."""
        return self._with("fixed_cost", rate, (headquarters, origins), reciprocal)

    def _factors(self, countries: Countries) -> dict[str, Array]:
        factors = {kind: np.ones((countries.count,) * 2) for kind in KINDS}
        for change in self._changes:
            ends = (countries.members(each, self._groups) for each in change[2:4])
            pairs = np.outer(*ends) & ~np.eye(countries.count, dtype=bool)
            if not pairs.any():
                warn(f"The change of {change.describe()} crosses no border, and does nothing.")
            factors[change.friction][pairs | (pairs.T & change.reciprocal)] *= 1 + change.rate
        return factors


def check_frictions(frictions: Frictions | None) -> Frictions:
    if not isinstance(frictions, Frictions | None):
        raise SpecificationError(
            f"Expected Frictions, such as Frictions().on_trade(0.1, 'uk'), not {frictions!r}."
        )
    return Frictions() if frictions is None else frictions
