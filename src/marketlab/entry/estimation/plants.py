"""estimate_plant_costs: the fixed costs of a plant-location game, by moment inequalities."""

from collections.abc import Callable, Mapping
from os import PathLike
from typing import Any, Literal, cast

import numpy as np
import pandas as pd

from marketlab.entry.estimation.fit import statistics
from marketlab.entry.estimation.inequalities import RATIONALITY, Inequalities
from marketlab.entry.estimation.plant_moments import PlantMoments
from marketlab.entry.estimation.result import GameEstimate, changed
from marketlab.entry.plants import primitives as reading
from marketlab.entry.plants.game import PlantLocationGame
from marketlab.entry.plants.model import PARAMETERS, PlantModel
from marketlab.errors import DataError, SpecificationError, check_choice, check_count, listing
from marketlab.inference import ConfidenceSet, confidence_set
from marketlab.inference.studentise import Clusters
from marketlab.model.alignment import in_order_of
from marketlab.numerics.arrays import Array
from marketlab.numerics.executors import Executor


class PlantEstimate(GameEstimate, PlantModel):
    """The outcome of `estimate_plant_costs`: a `PlantModel` at the accepted parameters.

    Attributes:
        game: The game.
        region: The confidence set, with its projections and plots.
    """

    def __init__(self, inequalities: Inequalities, region: ConfidenceSet) -> None:
        self._simulator = cast(PlantMoments, inequalities.simulator)
        GameEstimate.__init__(self, inequalities, region)
        PlantModel.__init__(self, self._simulator.game, region.points)

    def untargeted_moments(self, point: Mapping[str, float] | None = None) -> pd.DataFrame:
        """Return the untargeted statistics of Table 7 in Castro-Vincenzi et al. (2026).

        `data` is at the observed plants and sales, with the quantities that the game gives there.
        `low` and `high` are means over draws of the lesser and greater of the values at the lower
        and upper bounds. They describe the fit, and do not bound the profiles in between.

        Args:
            point: Any parameters. Those left out are as in `region.closest`.
        """
        simulator, at = self._simulator, self._point(point)
        data = statistics(self.game, *simulator.profile)
        values = [
            [statistics(self.game, *profile) for profile in zip(*simulator.bounds(shocks, at))]
            for shocks in simulator.shocks
        ]
        low, high = (
            pd.DataFrame(each, data.index, data.columns)
            for each in np.sort(values, axis=1).mean(axis=0)
        )
        table = pd.concat({"data": data, "low": low, "high": high}, axis=1).swaplevel(axis=1)
        return table[list(data.columns)]


def estimate_plant_costs(
    game: PlantLocationGame,
    plants: Any,
    sales: Any,
    grid: Mapping[str, Any],
    *,
    draws: int = 10,
    cluster: Any = "firm",
    moments: Mapping[str, Callable[[Array, Array], Any]] | None = None,
    reference: Mapping[str, float] | None = None,
    rationality: Literal["iterated", "level-1"] = "iterated",
    level: float = 0.95,
    method: str = "andrews-soares",
    seed: int = 0,
    executor: Executor | None = None,
    checkpoint: str | PathLike[str] | None = None,
) -> PlantEstimate:
    """Find the fixed-cost parameters under which the observed plants and sales are rational.

    This is the estimator of Castro-Vincenzi et al. (2026, section 5.2), with their 17 moments. It
    takes demand and marginal costs as known.

    Args:
        game: The game, with each product's `headquarters`.
        plants: Where each product is made: flags by product and origin.
        sales: Where it is sold: flags by product and destination.
        grid: The values to try of `plant_mean`, `plant_sd`, `entry_mean`, `entry_sd` and
            `home_bias`, as in `PlantModel`. One number holds a parameter fixed.
        draws: How many draws of fixed costs. The same ones serve every grid point.
        cluster: The name of a variable of the game, such as "brand", or labels by product: a
            Series indexed by product, or an array in the game's order.
        moments: Further moments by name. Each is a function of boolean arrays `(plants, sales)`
            with one value a product, which never falls when a plant or sale is added.
        reference: The parameters at which profitability is ranked. By default, the grid's middle.
        rationality: "level-1" uses one round of elimination, as in Fan and Yang (2025).
        level: The confidence level, as a fraction.
        method: The test, as in `inference.confidence_set`.
        seed: Sets the draws.
        executor: Spreads the grid. By default, over this machine's cores.
        checkpoint: A file that keeps finished points, so that a stopped run can resume.

    Example:
        >>> primitives = ml.datasets.synthetic_plant_game(40, 80, origins=3, destinations=4)
        >>> game = ml.entry.PlantLocationGame(primitives)
        >>> played = game.solve(*game.draw_fixed_costs((1, 1), (2, 1), seed=1)).data
        >>> grid = dict(plant_mean=[-3, 1, 5], plant_sd=1, entry_mean=2, entry_sd=1, home_bias=0)
        >>> estimate = ml.entry.estimate_plant_costs(
        ...     game, played["plants_lower"], played["sales_lower"], grid
        ... )
        >>> estimate.region.points["plant_mean"].tolist()  # the truth is 1
        [1.0]
    """
    if not isinstance(game, PlantLocationGame):
        raise SpecificationError(f"Expected a PlantLocationGame, not {type(game).__name__}.")
    check_choice("rationality", rationality, RATIONALITY)
    draws, seed = check_count("draws", draws, 2), check_count("seed", seed, 0)
    data, axes = game._data, _read_grid(game, grid)
    middle = {name: float(np.median(values)) for name, values in axes.items()}
    middle = changed(middle, reference, "reference")
    observed = _read_profile(game, plants, sales)
    if isinstance(cluster, str):
        if cluster not in data.variables or data[cluster].dims != ("product",):
            raise SpecificationError(f"The game has no variable {cluster!r} by product.")
        cluster = data[cluster].values
    cluster = in_order_of(cluster, data.indexes["product"], "cluster")
    clusters = Clusters(cluster, data.sizes["product"], "product")

    level_one = rationality == "level-1"
    simulator = PlantMoments(game, observed, moments, middle, draws, seed, level_one)
    inputs = (data, game._delivered, observed, simulator.observed, middle, draws, seed, level_one)
    inequalities = Inequalities(simulator, clusters, inputs)
    region = confidence_set(
        inequalities,
        axes,
        level=level,
        method=method,
        cluster=cluster,
        seed=seed,
        executor=executor,
        checkpoint=checkpoint,
    )
    return PlantEstimate(inequalities, region)


def _read_grid(game: PlantLocationGame, grid: Any) -> dict[str, Array]:
    if not isinstance(grid, Mapping) or set(grid) | {"home_bias"} != set(PARAMETERS):
        raise SpecificationError(f"grid must map {listing(PARAMETERS)} to the values to try.")
    axes = {name: np.atleast_1d(reading.numbers(grid.get(name, 0), name)) for name in PARAMETERS}
    if empty := [name for name, values in axes.items() if not values.size]:
        raise SpecificationError(f"The grid has no values of {listing(empty)}.")
    # A bad corner is refused now, rather than hours into the run.
    PlantModel(game, pd.DataFrame({name: [v.min(), v.max()] for name, v in axes.items()}))
    return axes


def _read_profile(game: PlantLocationGame, plants: Any, sales: Any) -> tuple[Array, Array]:
    data = game._data
    made = reading.decisions(data, plants, "plants", "origin")
    sold = reading.decisions(data, sales, "sales", "destination")
    if made.ndim != 2 or sold.ndim != 2:
        raise DataError("plants and sales must be one observed profile, with no draws.")
    for name, place, impossible in (
        ("plants", "origin", made & np.isinf(data["cost"].values)),
        ("sales", "destination", sold & np.isinf(data["delta"].values)),
    ):
        need = "false where the game says that it is not available."
        reading.refuse(data, name, ("product", place), impossible, need)
    need = "true somewhere: every product has a free plant."
    reading.refuse(data, "plants", ("product",), made.sum(axis=1) == 0, need)
    return made, sold
