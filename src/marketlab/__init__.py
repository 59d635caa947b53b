"""Test how an industry's firms compete, then simulate what a tariff will do to it.

The public interface is the names in `__all__`, here and in the subpackages that it lists. Every
other module is private.
"""

from marketlab import choice, datasets, entry, inference, instruments, multinational
from marketlab.conduct.base import Conduct, MarketState
from marketlab.conduct.oligopoly import Bertrand, Cournot, Mixed, Monopoly
from marketlab.conduct.rules import ConstantMarkup, PerfectCompetition, RuleOfThumb, SuppliedMarkups
from marketlab.conduct.vertical import Vertical
from marketlab.demand.base import Demand
from marketlab.demand.logit import Logit, NestedLogit
from marketlab.demand.mixed_logit import MixedLogit
from marketlab.demand.pyblp_demand import PyBLPDemand
from marketlab.display.table import Table
from marketlab.errors import (
    ConvergenceError,
    DataError,
    DataWarning,
    EquilibriumWarning,
    ExtrapolationWarning,
    InferenceWarning,
    MarketLabError,
    MarketLabWarning,
    SpecificationError,
    UnknownLabelError,
)
from marketlab.io.reading import read_table
from marketlab.model.market import Market
from marketlab.model.regression import Regression
from marketlab.model.tariffs import TariffSchedule
from marketlab.model.views import Firm, Plant, Product
from marketlab.policy.brands.result import BrandCounterfactual
from marketlab.policy.comparison import Comparison, compare_scenarios
from marketlab.policy.counterfactual import counterfactual
from marketlab.policy.locations import LocationCounterfactual
from marketlab.policy.portfolio.result import PortfolioCounterfactual
from marketlab.policy.relocation.result import CounterfactualBounds
from marketlab.policy.result import Counterfactual
from marketlab.policy.sweep import Sweep, sweep_rates
from marketlab.policy.uncertainty import Uncertainty
from marketlab.report.page import write_report
from marketlab.selection.compare import compare_conduct
from marketlab.selection.cross_validation import CrossValidation, cross_validate
from marketlab.selection.distinctness import Distinctness, instrument_distinctness
from marketlab.selection.power import PowerAnalysis, power_analysis
from marketlab.selection.result import ConductTest
from marketlab.selection.several import ConductTests
from marketlab.storage.files import load
from marketlab.supply.cost import Cost, LinearCost, LogCost
from marketlab.supply.supply import Supply

__version__ = "0.1.0"

__all__ = [
    "Bertrand",
    "BrandCounterfactual",
    "Comparison",
    "Conduct",
    "ConductTest",
    "ConductTests",
    "ConstantMarkup",
    "ConvergenceError",
    "Cost",
    "Counterfactual",
    "CounterfactualBounds",
    "Cournot",
    "CrossValidation",
    "DataError",
    "DataWarning",
    "Demand",
    "Distinctness",
    "EquilibriumWarning",
    "ExtrapolationWarning",
    "Firm",
    "InferenceWarning",
    "LinearCost",
    "LocationCounterfactual",
    "LogCost",
    "Logit",
    "Market",
    "MarketLabError",
    "MarketLabWarning",
    "MarketState",
    "Mixed",
    "MixedLogit",
    "Monopoly",
    "NestedLogit",
    "PerfectCompetition",
    "Plant",
    "PortfolioCounterfactual",
    "PowerAnalysis",
    "Product",
    "PyBLPDemand",
    "Regression",
    "RuleOfThumb",
    "SpecificationError",
    "SuppliedMarkups",
    "Supply",
    "Sweep",
    "Table",
    "TariffSchedule",
    "Uncertainty",
    "UnknownLabelError",
    "Vertical",
    "choice",
    "compare_conduct",
    "compare_scenarios",
    "counterfactual",
    "cross_validate",
    "datasets",
    "entry",
    "inference",
    "instrument_distinctness",
    "instruments",
    "load",
    "multinational",
    "power_analysis",
    "read_table",
    "sweep_rates",
    "write_report",
]
