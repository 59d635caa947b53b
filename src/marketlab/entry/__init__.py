"""Games in which firms decide where to make and sell each product."""

from marketlab.entry.binary import Bounds, solve_ieds
from marketlab.entry.calibration import PlantGameFit, fit_plant_game
from marketlab.entry.estimation.general import estimate_game
from marketlab.entry.estimation.plants import PlantEstimate, estimate_fixed_costs
from marketlab.entry.estimation.result import GameEstimate
from marketlab.entry.plants.bounds import PlantBounds
from marketlab.entry.plants.game import PlantLocationGame
from marketlab.entry.plants.model import PlantModel

__all__ = [
    "Bounds",
    "GameEstimate",
    "PlantBounds",
    "PlantEstimate",
    "PlantGameFit",
    "PlantLocationGame",
    "PlantModel",
    "estimate_fixed_costs",
    "estimate_game",
    "fit_plant_game",
    "solve_ieds",
]
