"""FirmProblem: where one multinational produces, at given wages and demand."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from marketlab.choice import generalised
from marketlab.choice.policy import PolicyFunction, read_types
from marketlab.choice.single import BUDGET, Choice, cautioned, search
from marketlab.display.summary import Summarised, Summary
from marketlab.errors import (
    DataError,
    SpecificationError,
    check_choice,
    check_number,
    counted,
    listing,
)
from marketlab.io.saveable import Saveable
from marketlab.model.alignment import in_order_of
from marketlab.multinational.countries import oriented
from marketlab.multinational.locations.economy import check_elasticities, policy_sets
from marketlab.multinational.locations.pollak import LEAST_ELASTICITY, PollakProblem
from marketlab.numerics.arrays import Array

# Less reach than this is none, so that dividing by it cannot overflow.
_FAINTEST = 1e-250


class FirmProblem(Saveable, Summarised):
    """A firm's choice of production locations (Arkolakis, Eckert and Shi 2023, equation 5).

    With productivity z, its marginal cost in a destination is the sum over its locations of
    `cost ** -sourcing_elasticity`, to the power `-1 / sourcing_elasticity`, over z (equation 3).

    Args:
        costs: The delivered cost from each location, a row, to each destination, a column. It is
            infinite where there is no route.
        fixed_cost: Each location's, in the units of profit, or infinity where the firm cannot go.
        size: Each destination's size, which multiplies demand.
        price_index: Each destination's. With r the price over it, to the power of minus the demand
            elasticity, the firm sells `size * r` under CES and `size * (r - 1)` under Pollak.
        demand: "ces", or "pollak", where the price index is the choke price and markups vary.
        demand_elasticity: The paper's sigma, above 1.
        sourcing_elasticity: Its theta, the shape of the Frechet draws.

    Example:
        >>> costs = [[1, 2], [2, 1]]  # each of two locations is cheap for one destination
        >>> firm = ml.multinational.FirmProblem(costs, fixed_cost=[0.1, 0.5])
        >>> firm.solve(productivity=1.2).chosen.tolist()
        [True, False]
        >>> firm.solve(productivity=2).chosen.tolist()
        [True, True]
    """

    def __init__(
        self,
        costs: Any,
        fixed_cost: Any,
        size: Any = 1.0,
        price_index: Any = 1.0,
        *,
        demand: Literal["ces", "pollak"] = "ces",
        demand_elasticity: float = 4.0,
        sourcing_elasticity: float = 4.5,
    ) -> None:
        check_choice("demand", demand, ("ces", "pollak"))
        self.demand = demand
        self.demand_elasticity, self.sourcing_elasticity = check_elasticities(
            demand_elasticity, sourcing_elasticity
        )
        if isinstance(costs, Mapping):
            raise DataError("costs must be a DataFrame or an array, with a row for each location.")
        try:
            table = pd.DataFrame(oriented(costs))
            table = table.astype(float).rename_axis(index="origin", columns="destination")
        except (TypeError, ValueError) as error:
            raise DataError(f"costs must be a table of numbers: {error}") from error
        if table.empty or table.index.has_duplicates or not (table.values > 0).all():
            raise DataError("costs needs one row a location, and every cell positive.")
        self._costs = table.copy()
        self._fixed = _vector("fixed_cost", fixed_cost, table.index)
        size, index = (
            _vector(*each, table.columns) for each in (("size", size), ("price_index", price_index))
        )
        if not (np.isfinite(size + index).all() and index.all()):
            raise DataError("size must be finite, and price_index finite and positive.")
        self._reach, self._spending = self._scaled(table.values / index, size * index)

    def _scaled(self, costs: Array, spending: Array) -> tuple[Array, Array]:
        """Return reach and spending. CES lets each destination's least cost be the unit."""
        sigma, unit = self.demand_elasticity, np.ones(len(spending))
        if self.demand == "ces":
            unit = np.where(np.isfinite(costs).any(axis=0), costs.min(axis=0), 1)
        with np.errstate(over="ignore", invalid="ignore"):
            reach = np.ascontiguousarray((costs / unit) ** -self.sourcing_elasticity)
            spending = spending * unit ** (1 - sigma)
            lost = (reach < _FAINTEST) & ((costs / unit) ** (1 - sigma) > 1e-15)
        if not np.isfinite(reach + spending).all() or (self.demand == "ces" and lost.any()):
            raise DataError(
                "These costs, raised to these elasticities, are beyond floating point. Lower the "
                "elasticities, or make prohibitive costs infinite."
            )
        return np.where(reach < _FAINTEST, 0, reach), spending

    @property
    def _ces(self) -> tuple[Array, Array, Array, float]:
        sigma = self.demand_elasticity
        demand = self._spending * (sigma / (sigma - 1)) ** (1 - sigma) / sigma
        return self._reach, demand, self._fixed, (sigma - 1) / self.sourcing_elasticity

    @property
    def _pollak(self) -> PollakProblem:
        elasticities = self.demand_elasticity, self.sourcing_elasticity
        return PollakProblem(
            self._costs.index, self._reach, self._spending, self._fixed, *elasticities
        )

    def profit(self, chosen: Any, productivity: float) -> Any:
        """Return profit net of fixed costs, for one flag a location or a matrix of such rows.

        Args:
            chosen: True where the firm produces.
            productivity: The firm's z, which divides its marginal cost.
        """
        if isinstance(chosen, pd.DataFrame):
            chosen = [in_order_of(row, self._costs.index, "chosen") for _, row in chosen.iterrows()]
        sets = np.asarray(in_order_of(chosen, self._costs.index, "chosen"))
        z = _productivity(productivity)
        if sets.dtype != bool or sets.shape[-1:] != self._fixed.shape:
            raise DataError(
                f"chosen needs a true or false for each of {len(self._fixed)} locations."
            )
        if self.demand == "pollak":
            return self._pollak.objective(sets, z)
        reach, demand, fixed, power = self._ces
        variable = z ** (self.demand_elasticity - 1) * (sets @ reach) ** power @ demand
        return variable - np.where(sets, fixed, 0).sum(axis=-1)

    def solve(self, productivity: float) -> Choice:
        """Return the most profitable locations for one `productivity`."""
        z = _productivity(productivity)
        if self.demand == "pollak":
            return cautioned(search(self._pollak, BUDGET, z))
        from marketlab.multinational.locations._kernels import IN, best, opening

        firm, work = self._ces, np.zeros(3, np.int64)
        chosen = best(firm, z ** (self.demand_elasticity - 1), opening(firm), -np.inf, work) == IN
        return Choice(
            self._costs.index, chosen, self.profit(chosen, z), True, tuple(work - [0, 1, 0])
        )

    def policy(self, productivities: tuple[float, float] | None = None) -> PolicyFunction:
        """Return the best locations for every productivity, with exact cut-offs.

        Args:
            productivities: The least and the greatest. Under CES, by default, all.
        """
        if productivities is None and self.demand == "pollak":
            raise SpecificationError("Under Pollak demand, give a range of productivities.")
        low, high = (0.0, np.inf) if productivities is None else read_types(productivities)
        _productivity(low)
        if self.demand == "pollak":
            if self.demand_elasticity < LEAST_ELASTICITY:
                raise SpecificationError(
                    f"Under Pollak demand, policy needs a demand_elasticity of {LEAST_ELASTICITY} "
                    "or more. Below that a location's gain can fall with productivity. Use solve."
                )
            pieces = generalised.solve(self._pollak, low, high, BUDGET)
            return PolicyFunction(self._costs.index, pieces, (low, high))
        reach, demand, fixed, power = firm = self._ces
        sets = policy_sets(firm)
        slopes, costs = (sets @ reach) ** power @ demand, np.where(sets, fixed, 0).sum(axis=1)
        cuts = np.maximum.accumulate(np.r_[0, np.diff(costs) / np.diff(slopes), np.inf])
        edges = np.clip(cuts ** (1 / (self.demand_elasticity - 1)), low, high)
        pieces = [piece for piece in zip(edges, edges[1:], sets) if piece[0] < piece[1]]
        return PolicyFunction(self._costs.index, pieces, (low, high))

    def to_frame(self) -> pd.DataFrame:
        """Return each location's delivered costs, and its fixed cost."""
        return self._costs.assign(fixed_cost=self._fixed)

    def summary(self) -> Summary:
        locations, destinations = self._costs.shape
        return Summary(
            "A firm's choice of locations",
            f"{counted(locations, 'location')} and {counted(destinations, 'destination')}, with "
            f"{'CES' if self.demand == 'ces' else 'Pollak'} demand. The demand elasticity is "
            f"{self.demand_elasticity:g}, and that of sourcing {self.sourcing_elasticity:g}.",
        )


def _productivity(value: Any) -> float:
    if check_number("productivity", value) < 0:
        raise SpecificationError(f"productivity cannot be negative, and is {value}.")
    return float(value)


def _vector(name: str, values: Any, labels: pd.Index) -> Array:
    if isinstance(values, xr.DataArray | dict):
        values = pd.Series(values) if isinstance(values, dict) else values.to_series()
    try:
        given = values.reindex(labels) if isinstance(values, pd.Series) else values
        numbers = np.array(np.broadcast_to(np.asarray(given, dtype=float), len(labels)))
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} is a number, or one for each {labels.name}.") from error
    if not (numbers >= 0).all():
        raise DataError(f"{name} is missing or negative for {listing(labels[~(numbers >= 0)])}.")
    return numbers
