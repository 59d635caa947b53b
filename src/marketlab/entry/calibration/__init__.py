"""From a Market to a plant-location game (Castro-Vincenzi et al. 2026, section 5.1)."""

from marketlab.entry.calibration.fit import fit_plant_game
from marketlab.entry.calibration.result import PlantGameFit

__all__ = ["PlantGameFit", "fit_plant_game"]
