"""Real data that ship with pyblp, and simulators of synthetic markets."""

from marketlab.datasets.brands import synthetic_brands
from marketlab.datasets.cars import blp_market, petrin_demand, petrin_market
from marketlab.datasets.games import synthetic_plant_game
from marketlab.datasets.locations import synthetic_multinationals
from marketlab.datasets.plants import synthetic_plants
from marketlab.datasets.portfolios import synthetic_portfolios
from marketlab.datasets.simulators import simulate_market, synthetic_duopolies

__all__ = [
    "blp_market",
    "petrin_demand",
    "petrin_market",
    "simulate_market",
    "synthetic_brands",
    "synthetic_duopolies",
    "synthetic_multinationals",
    "synthetic_plant_game",
    "synthetic_plants",
    "synthetic_portfolios",
]
