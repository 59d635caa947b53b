"""Test how an industry's firms compete, then simulate what a tariff will do to it.

The public interface is the names in `__all__`, here and in the subpackages that it lists. Every
other module is private.
"""

from marketlab import datasets
from marketlab.conduct.base import Conduct, MarketState
from marketlab.conduct.oligopoly import Bertrand, Cournot, Mixed
from marketlab.demand.base import Demand
from marketlab.demand.logit import Logit, NestedLogit
from marketlab.demand.mixed_logit import MixedLogit
from marketlab.demand.pyblp_demand import PyBLPDemand
from marketlab.errors import (
    ConvergenceError,
    DataError,
    DataWarning,
    EquilibriumWarning,
    InferenceWarning,
    MarketLabError,
    MarketLabWarning,
    SpecificationError,
    UnknownLabelError,
)
from marketlab.model.market import Market
from marketlab.model.regression import Regression
from marketlab.model.tariffs import TariffSchedule
from marketlab.model.views import Firm, Plant, Product
from marketlab.policy.counterfactual import counterfactual
from marketlab.policy.result import Counterfactual
from marketlab.selection.compare import compare_conduct
from marketlab.selection.result import ConductTest
from marketlab.supply.cost import Cost, LinearCost, LogCost
from marketlab.supply.supply import Supply

__version__ = "0.1.0"

__all__ = [
    "Bertrand",
    "Conduct",
    "ConductTest",
    "ConvergenceError",
    "Cost",
    "Counterfactual",
    "Cournot",
    "DataError",
    "DataWarning",
    "Demand",
    "EquilibriumWarning",
    "Firm",
    "InferenceWarning",
    "LinearCost",
    "LogCost",
    "Logit",
    "Market",
    "MarketLabError",
    "MarketLabWarning",
    "MarketState",
    "Mixed",
    "MixedLogit",
    "NestedLogit",
    "Plant",
    "Product",
    "PyBLPDemand",
    "Regression",
    "SpecificationError",
    "Supply",
    "TariffSchedule",
    "UnknownLabelError",
    "compare_conduct",
    "counterfactual",
    "datasets",
]
