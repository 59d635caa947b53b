"""Two quantitative models of multinational production and trade."""

from marketlab.multinational.brands.agreements import Agreements
from marketlab.multinational.brands.model import BrandModel
from marketlab.multinational.brands.parameters import BrandParameters
from marketlab.multinational.brands.sales import BrandSales
from marketlab.multinational.gravity_table import GravityFit, gravity
from marketlab.multinational.locations.calibration import LocationCalibration
from marketlab.multinational.locations.equilibrium import LocationEquilibrium
from marketlab.multinational.locations.firm import FirmProblem
from marketlab.multinational.locations.frictions import Frictions
from marketlab.multinational.locations.model import LocationModel

__all__ = [
    "Agreements",
    "BrandModel",
    "BrandParameters",
    "BrandSales",
    "FirmProblem",
    "Frictions",
    "GravityFit",
    "LocationCalibration",
    "LocationEquilibrium",
    "LocationModel",
    "gravity",
]
