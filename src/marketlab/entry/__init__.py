"""Games in which firms decide where to make and sell each product."""

from marketlab.entry.binary import Bounds, solve_ieds
from marketlab.entry.plants.bounds import PlantBounds
from marketlab.entry.plants.game import PlantLocationGame

__all__ = ["Bounds", "PlantBounds", "PlantLocationGame", "solve_ieds"]
