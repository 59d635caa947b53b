"""PlantLocationGame: firms choose where to make and sell each product, then compete."""

from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from marketlab.display.summary import Summarised, Summary
from marketlab.entry.plants import primitives as reading
from marketlab.entry.plants.bounds import PlantBounds
from marketlab.entry.plants.fixed_costs import FreeLocations, Shocks, log_normal
from marketlab.entry.plants.outcomes import outcomes
from marketlab.entry.plants.policy import ROUTE, route_wedges
from marketlab.entry.plants.solver import Options, solve
from marketlab.entry.plants.state import Primitives
from marketlab.errors import DataError, SpecificationError, check_count, check_number, counted
from marketlab.io.saveable import Saveable
from marketlab.model.labels import Labelled
from marketlab.model.tariffs import TariffSchedule, check_schedule
from marketlab.numerics.arrays import Array, Segments, read_only
from marketlab.numerics.executors import Executor, map_tasks


class PlantLocationGame(Saveable, Summarised):
    """The plant-location game of Castro-Vincenzi et al. (2026, section 3).

    Firms pay fixed costs to make each product in any origins and to sell it in any destinations.
    Demand shocks are then drawn, each destination is supplied from the cheapest plant, and firms
    compete in quantities under logit demand. Profits and fixed costs are in price times size.

    Args:
        primitives: A Dataset of `delta` (product, destination), the mean utility apart from price;
            `alpha` and `size` (destination), the fall in utility for each unit of price, and the
            potential buyers; `cost` (product, origin), in the units of price; and `firm` (product).
            It may have `xi` (shock, product, destination), equally likely demand shocks;
            `trade_cost` and `tariff` (origin, destination), a factor on cost and a fraction of it;
            and `headquarters` (product). An infinite cost means that a plant or route is not
            available. `sales_tax` and `unit_tax` (destination) say that `alpha` and `delta` are for
            prices net of those taxes.
        schedule: Tariffs and subsidies on top of those.
        home: The country whose policy a rule is, if the rule does not say.

    Attributes:
        schedule: The policy.
        home: As given.

    Example:
        >>> primitives = ml.datasets.synthetic_plant_game(2, 3, origins=2, destinations=3)
        >>> game = ml.entry.PlantLocationGame(primitives)
        >>> plant_cost, entry_cost = game.draw_fixed_costs(plant=(4, 1), entry=(2, 1))
        >>> bounds = game.solve(plant_cost, entry_cost)
        >>> bounds.data["sales_lower"].sum("destination").values.tolist()  # by product
        [3, 3, 3]
    """

    def __init__(
        self, primitives: xr.Dataset, schedule: TariffSchedule | None = None, *, home: Any = None
    ) -> None:
        self._data = data = reading.read_primitives(primitives)
        self.schedule, self.home = check_schedule(schedule), home
        self._firms = Labelled.from_values(data["firm"].values, "firm")
        self._order = np.argsort(self._firms.ids, kind="stable")
        self._unsort = np.argsort(self._order)
        self._decisions = data["cost"].size + data["delta"].size

        with np.errstate(invalid="ignore"):
            shipped = data["cost"].values[:, :, None] * data["trade_cost"].values
            if self.schedule._rules:
                wedges = route_wedges(data, self.schedule, home)
                delivered = wedges.break_even(shipped.ravel()).reshape(shipped.shape)
            else:
                delivered = shipped * (1 + data["tariff"].values)
        # Nothing times infinity is a route that is not available.
        self._delivered = np.where(np.isnan(delivered), np.inf, delivered)
        self._arrays = self._compile()

    def _compile(self) -> Primitives:
        data, order = self._data, self._order
        delta, alpha, xi = (data[name].values for name in ("delta", "alpha", "xi"))
        exponent = delta[:, None] - alpha * self._delivered - 1
        too_large = exponent + np.maximum(xi.max(axis=0), 0)[:, None] > 600
        reading.refuse(
            data,
            "Utility net of cost",
            ROUTE,
            too_large | (xi.max() > 600),
            "below 600. Check the units.",
        )
        index = np.exp(exponent[order])
        shock = np.ascontiguousarray(np.exp(xi[:, order]).transpose(1, 2, 0))
        scale = data["size"].values / alpha / len(xi)
        ceiling = scale * shock.sum(axis=2)
        reach = np.einsum("mon,mn->mo", index, ceiling)
        starts = Segments.from_sizes(self._firms.sizes).starts
        return Primitives(index, shock, scale, ceiling, reach, self._firms.ids[order], starts)

    @property
    def data(self) -> xr.Dataset:
        """The primitives, with each route's `delivered_cost` under the schedule."""
        return self._data.copy(deep=True).assign(
            delivered_cost=(ROUTE, read_only(self._delivered.view()))
        )

    def _coords(self, *dims: str) -> dict[str, Any]:
        return {
            **{dim: self._data.indexes[dim] for dim in dims},
            "firm": ("product", self._firms.values),
        }

    @cached_property
    def _free_locations(self) -> FreeLocations:
        return FreeLocations(self._data)

    def draw_fixed_costs(
        self,
        plant: tuple[float, float],
        entry: tuple[float, float],
        home_bias: float = 0.0,
        *,
        draws: int | None = None,
        seed: int = 0,
    ) -> tuple[xr.DataArray, xr.DataArray]:
        """Return log-normal `(plant_cost, entry_cost)`, both zero at each product's free location.

        The same seed gives the same underlying shocks at any parameters.

        Args:
            plant: The mean and standard deviation of the log cost of a plant, where cost is in
                price times size.
            entry: Likewise, of selling in a destination.
            home_bias: The log odds that an origin is the free one, less that of the product's
                headquarters. It is negative if products tend to start at home.
            draws: How many, along a dimension `draw`. By default one, without that dimension.
            seed: Sets the draws.
        """
        parameters = (
            log_normal("plant", plant),
            log_normal("entry", entry),
            check_number("home_bias", home_bias),
        )
        seeds = np.random.SeedSequence(seed).spawn(
            1 if draws is None else check_count("draws", draws)
        )
        costs = [
            self._free_locations.costs(Shocks.draw(self._data, each), *parameters) for each in seeds
        ]
        plant_cost, entry_cost = (
            xr.DataArray(
                np.array(values), self._coords("product", place), ("draw", "product", place), name
            )
            for values, place, name in zip(
                zip(*costs), ("origin", "destination"), ("plant_cost", "entry_cost")
            )
        )
        return (plant_cost, entry_cost) if draws else (plant_cost[0], entry_cost[0])

    def solve(
        self,
        plant_cost: Any,
        entry_cost: Any,
        branch: bool = True,
        *,
        plants: Any = None,
        dominance: bool = True,
        value_function: bool = True,
        budget: int = 2_000,
        executor: Executor | None = None,
    ) -> PlantBounds:
        """Bound the profiles that survive iterated elimination, and so every Nash equilibrium.

        A firm that is indifferent about a plant or a sale takes it.

        Args:
            plant_cost: In price times size, by product and origin, or first by draw. Infinite means
                not available.
            entry_cost: By product and destination, likewise.
            branch: Whether to go on from squeezing to branching, firm by firm.
            plants: Holds plants fixed: flags by product and origin, or an earlier `PlantBounds`,
                whose open plants are then fixed but unknown.
            dominance: Whether branching also drops a plan that another beats whatever rivals do.
            value_function: Whether a plant is valued with its product's sales adjusting to it
                (section 4.4), which tightens the bounds.
            budget: The most branches to explore for one firm at a time.
            executor: Spreads the draws. The solver releases the GIL, so threads do well.
        """
        arrays = [
            reading.fixed_costs(self._data, plant_cost, "plant_cost", "origin"),
            reading.fixed_costs(self._data, entry_cost, "entry_cost", "destination"),
        ]
        arrays = list(self._free_locations.barred(*arrays))
        if isinstance(plants, PlantBounds):
            arrays += [
                reading.decisions(self._data, plants.data[f"plants_{side}"], "plants", "origin")
                for side in ("lower", "upper")
            ]
        elif plants is not None:
            arrays += [reading.decisions(self._data, plants, "plants", "origin")] * 2
        counts = {len(each) for each in arrays if each.ndim == 3}
        if len(counts) > 1:
            raise DataError(
                f"The costs and plants disagree on the number of draws: {sorted(counts)}."
            )
        draws = []
        for k in range(max(counts, default=1)):
            one = [(each[k] if each.ndim == 3 else each)[self._order] for each in arrays]
            draws.append(
                (
                    np.ascontiguousarray(one[0]),
                    np.ascontiguousarray(one[1]),
                    np.array(one[2:]) if one[2:] else None,
                )
            )
        options = Options(branch, dominance, value_function, check_count("budget", budget, 0))
        solved = map_tasks(partial(solve, self._arrays, options), draws, executor, "Solving")
        return PlantBounds(self, draws, solved, bool(counts))

    def outcomes(
        self, plants: Any, sales: Any, plant_cost: Any = None, entry_cost: Any = None
    ) -> xr.Dataset:
        """Return the equilibrium at one profile, in expectation over the demand shocks.

        By product and destination it has `price`, `quantity`, `marginal_cost`, `variable_profit`
        and `source`, the origin that supplies it. Where nothing is sold, price and cost are
        infinite. It also has each destination's `consumer_surplus` and, given the fixed costs, each
        product's `profit` net of them.

        Args:
            plants: Flags by product and origin.
            sales: Flags by product and destination.
            plant_cost: In price times size, by product and origin.
            entry_cost: Likewise, by product and destination.
        """
        data = self._data
        chosen: list[Array] = [
            reading.decisions(data, plants, "plants", "origin"),
            reading.decisions(data, sales, "sales", "destination"),
        ]
        costs = []
        if plant_cost is not None or entry_cost is not None:
            costs = [
                reading.fixed_costs(data, plant_cost, "plant_cost", "origin"),
                reading.fixed_costs(data, entry_cost, "entry_cost", "destination"),
            ]
        if any(each.ndim != 2 for each in chosen + costs):
            raise SpecificationError("outcomes takes one profile at a time. Pick a draw first.")
        result = outcomes(self, *chosen)
        if costs:
            paid = sum(np.where(flags, cost, 0).sum(axis=1) for flags, cost in zip(chosen, costs))
            result["profit"] = result["variable_profit"].sum("destination") - paid
        return result

    def to_frame(self) -> pd.DataFrame:
        """Return the primitives of each product, origin and destination, without the shocks."""
        return self.data.drop_dims("shock").to_dataframe(ROUTE)

    def summary(self) -> Summary:
        sizes = [counted(self._data.sizes[dim], dim) for dim in (*ROUTE, "shock")]
        rules = "; ".join(rule.describe() for rule in self.schedule._rules[:6])
        return Summary(
            "Plant-location game",
            f"{counted(self._firms.count, 'firm')}, {', '.join(sizes)}: "
            f"{self._decisions:,} decisions.",
            rules and f"Policy: {rules}.",
        )
