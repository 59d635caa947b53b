"""PlantModel: a plant-location game, and the fixed-cost parameters that it may have."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from marketlab.display.summary import Summarised, Summary
from marketlab.display.table import Table
from marketlab.entry.plants.game import PlantLocationGame
from marketlab.errors import SpecificationError, counted, listing
from marketlab.io.saveable import Saveable

PARAMETERS = ("plant_mean", "plant_sd", "entry_mean", "entry_sd", "home_bias")


class PlantModel(Saveable, Summarised):
    """A plant-location game with log-normal fixed costs, ready for `counterfactual`.

    Args:
        game: The game, under the policy in force.
        parameters: One point, as a mapping to numbers, or a table with one point a row.
            `plant_mean` and `plant_sd` are the mean and standard deviation of the log cost of a
            plant, and `entry_mean` and `entry_sd` those of selling in a destination. `home_bias`
            is as in `PlantLocationGame.draw_fixed_costs`, and 0 by default.

    Attributes:
        game: As given.
    """

    def __init__(
        self, game: PlantLocationGame, parameters: Mapping[str, Any] | pd.DataFrame
    ) -> None:
        if not isinstance(game, PlantLocationGame):
            raise SpecificationError(f"Expected a PlantLocationGame, not {type(game).__name__}.")
        self.game, self._points = game, read_points(parameters)
        if self._points["home_bias"].any() and "headquarters" not in game._data:
            raise SpecificationError(
                "home_bias needs each product's headquarters among the primitives."
            )

    @property
    def parameters(self) -> pd.DataFrame:
        """The fixed-cost parameters, one point a row."""
        return self._points.copy()

    def to_frame(self) -> pd.DataFrame:
        """Return `parameters`."""
        return self.parameters

    def summary(self) -> Summary:
        points = self._points
        ranges = pd.DataFrame({"least": points.min(), "most": points.max()})
        return Summary(
            "Plant-location model",
            *self.game.summary()._parts,
            Table(f"Fixed costs at {counted(len(points), 'point')}", ranges)
            if len(points)
            else "It has no fixed-cost parameters.",
        )


def read_points(parameters: Any) -> pd.DataFrame:
    if isinstance(parameters, Mapping | pd.Series):
        parameters = pd.DataFrame([dict(parameters)])
    if not isinstance(parameters, pd.DataFrame):
        raise SpecificationError(
            f"parameters is a mapping or a DataFrame, not {type(parameters).__name__}."
        )
    if "home_bias" not in parameters:
        parameters = parameters.assign(home_bias=0.0)
    if sorted(map(str, parameters.columns)) != sorted(PARAMETERS):
        raise SpecificationError(
            f"The parameters are {listing(PARAMETERS)}, not {listing(parameters.columns)}."
        )
    try:
        points = parameters[list(PARAMETERS)].astype(float)
    except (TypeError, ValueError) as error:
        raise SpecificationError(
            "Each parameter must be a number. For several points, give a DataFrame."
        ) from error
    if invalid := [name for name in PARAMETERS if not np.isfinite(points[name]).all()]:
        raise SpecificationError(f"{listing(invalid)} must be finite.")
    if invalid := [name for name in ("plant_sd", "entry_sd") if (points[name] < 0).any()]:
        raise SpecificationError(f"{listing(invalid)} cannot be negative.")
    return points.reset_index(drop=True).rename_axis(index="point", columns=None)
