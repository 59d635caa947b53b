"""PlantModel: a plant-location game, and the fixed-cost parameters that it may have."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from marketlab.entry.parameters import EntryModel, read_points
from marketlab.entry.plants.game import PlantLocationGame
from marketlab.errors import SpecificationError, listing

PARAMETERS = ("plant_mean", "plant_sd", "entry_mean", "entry_sd", "home_bias")


class PlantModel(EntryModel):
    """A plant-location game with log-normal fixed costs, ready for `counterfactual`.

    Args:
        game: The game, under the policy in force.
        parameters: One point, as a mapping to numbers, or a table with one point a row.
            `plant_mean` and `plant_sd` are the mean and standard deviation of the log cost of a
            plant, and `entry_mean` and `entry_sd` those of selling in a destination. Costs are in
            price times size. `home_bias` is as in `PlantLocationGame.draw_fixed_costs`, and 0 by
            default.

    Attributes:
        game: As given.

    Example:
        >>> primitives = ml.datasets.synthetic_plant_game(2, 3, origins=2, destinations=3)
        >>> costs = {"plant_mean": 8, "plant_sd": 2, "entry_mean": 2, "entry_sd": 2}
        >>> model = ml.entry.PlantModel(ml.entry.PlantLocationGame(primitives, home="C00"), costs)
        >>> result = ml.counterfactual(model, ml.TariffSchedule().on_goods(0.25), draws=5)
        >>> print(result.to_frame("C00").loc["consumer_surplus", ("change", "upper")] < 0)
        True
    """

    _title = "Plant-location model"
    game: PlantLocationGame

    def __init__(
        self, game: PlantLocationGame, parameters: Mapping[str, Any] | pd.DataFrame
    ) -> None:
        if not isinstance(game, PlantLocationGame):
            raise SpecificationError(f"Expected a PlantLocationGame, not {type(game).__name__}.")
        self.game, self._points = game, read_points(parameters, PARAMETERS, {"home_bias": 0.0})
        if invalid := [name for name in ("plant_sd", "entry_sd") if (self._points[name] < 0).any()]:
            raise SpecificationError(f"{listing(invalid)} cannot be negative.")
        if self._points["home_bias"].any() and "headquarters" not in game._data:
            raise SpecificationError(
                "home_bias needs each product's headquarters among the primitives."
            )
