"""Games in which firms decide which products to develop, and where to make and sell each."""

from marketlab.entry.binary import GameBounds, solve_ieds
from marketlab.entry.calibration import PlantGameFit, fit_plant_game
from marketlab.entry.estimation.general import estimate_game
from marketlab.entry.estimation.plants import PlantEstimate, estimate_plant_costs
from marketlab.entry.estimation.result import GameEstimate
from marketlab.entry.plants.bounds import PlantBounds
from marketlab.entry.plants.game import PlantLocationGame
from marketlab.entry.plants.model import PlantModel
from marketlab.entry.portfolio.bounds import PortfolioBounds
from marketlab.entry.portfolio.estimate import PortfolioEstimate, estimate_portfolio_costs
from marketlab.entry.portfolio.game import PortfolioGame
from marketlab.entry.portfolio.model import PortfolioModel

__all__ = [
    "GameBounds",
    "GameEstimate",
    "PlantBounds",
    "PlantEstimate",
    "PlantGameFit",
    "PlantLocationGame",
    "PlantModel",
    "PortfolioBounds",
    "PortfolioEstimate",
    "PortfolioGame",
    "PortfolioModel",
    "estimate_game",
    "estimate_plant_costs",
    "estimate_portfolio_costs",
    "fit_plant_game",
    "solve_ieds",
]
