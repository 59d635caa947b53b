"""Every type that a file can hold, and its fields. Loading builds these and nothing else.

The names and fields are the file format. A class may move or be renamed, but its name here stays.
To change its fields, follow `migrations.py`.
"""

from collections.abc import Collection

from marketlab.choice.checks import SampledCheck
from marketlab.choice.policy import PolicyFunction
from marketlab.choice.single import Choice
from marketlab.conduct.oligopoly import Bertrand, Cournot, Mixed, Monopoly
from marketlab.conduct.rules import ConstantMarkup, PerfectCompetition, RuleOfThumb, SuppliedMarkups
from marketlab.conduct.vertical import Vertical
from marketlab.conduct.weights import ProfitWeights
from marketlab.demand.base import Estimate
from marketlab.demand.logit import Logit, NestedLogit
from marketlab.demand.mixed_logit import MixedLogit
from marketlab.demand.pyblp_demand import PyBLPDemand
from marketlab.demand.pyblp_estimate import Recorded
from marketlab.demand.pyblp_model import Parameters, PriceTerm, PyBLPModel
from marketlab.entry.binary import GameBounds
from marketlab.entry.calibration.demand import DemandFit
from marketlab.entry.calibration.observed import Observed
from marketlab.entry.calibration.pairs import Pairs
from marketlab.entry.calibration.result import PlantGameFit
from marketlab.entry.calibration.terms import RouteSample
from marketlab.entry.estimation.inequalities import Inequalities, OwnMoments
from marketlab.entry.estimation.plant_moments import PlantMoments
from marketlab.entry.estimation.plants import PlantEstimate
from marketlab.entry.plants.bounds import PlantBounds
from marketlab.entry.plants.fixed_costs import Shocks
from marketlab.entry.plants.game import PlantLocationGame
from marketlab.entry.plants.model import PlantModel
from marketlab.entry.plants.solver import Solved
from marketlab.entry.plants.state import Primitives
from marketlab.entry.portfolio.bounds import PortfolioBounds
from marketlab.entry.portfolio.cells import Cells
from marketlab.entry.portfolio.costs import FixedCosts
from marketlab.entry.portfolio.estimate import PortfolioEstimate
from marketlab.entry.portfolio.game import PortfolioGame
from marketlab.entry.portfolio.inequalities import EntryStep, PortfolioStep, Side, Steps
from marketlab.entry.portfolio.iteration import Probabilities
from marketlab.entry.portfolio.model import PortfolioModel
from marketlab.inference.evaluation import GridTest
from marketlab.inference.grid import Grid
from marketlab.inference.methods import InequalityTest
from marketlab.inference.result import ConfidenceSet
from marketlab.inference.studentise import Clusters
from marketlab.inference.two_step import TwoStepSet
from marketlab.model.labels import Labelled
from marketlab.model.lineup import Lineup
from marketlab.model.market import Market
from marketlab.model.regression import Regression
from marketlab.model.rules import Rule
from marketlab.model.sample import Sample
from marketlab.model.tariffs import TariffSchedule
from marketlab.model.wedges import Wedges
from marketlab.multinational.brands.agreements import Agreements, Treaty
from marketlab.multinational.brands.baselines import Expected, Layout
from marketlab.multinational.brands.findings import Findings
from marketlab.multinational.brands.model import BrandModel
from marketlab.multinational.brands.pairs import PairTable
from marketlab.multinational.brands.parameters import BrandParameters
from marketlab.multinational.brands.sales import BrandSales
from marketlab.multinational.brands.world import World
from marketlab.multinational.countries import Countries
from marketlab.multinational.gravity_fit import GravityFit
from marketlab.multinational.locations.calibration import LocationCalibration
from marketlab.multinational.locations.economy import Economy, State
from marketlab.multinational.locations.equilibrium import LocationEquilibrium
from marketlab.multinational.locations.firm import FirmProblem
from marketlab.multinational.locations.frictions import FrictionChange, Frictions
from marketlab.multinational.locations.model import LocationModel
from marketlab.numerics.arrays import Groups
from marketlab.numerics.iv import IVDesign, IVFit, Variables
from marketlab.policy.brands.result import BrandCounterfactual
from marketlab.policy.brands.simulation import Means
from marketlab.policy.comparison import Comparison
from marketlab.policy.locations import LocationCounterfactual
from marketlab.policy.portfolio.result import PortfolioCounterfactual
from marketlab.policy.relocation.result import PlantCounterfactual
from marketlab.policy.result import Counterfactual
from marketlab.policy.scenario import Scenario
from marketlab.policy.sweep import Sweep
from marketlab.policy.uncertainty import Uncertainty
from marketlab.selection.candidates import Candidate, Options
from marketlab.selection.cross_validation import CrossValidation
from marketlab.selection.distinctness import Distinctness
from marketlab.selection.pairs import Pair
from marketlab.selection.power import PowerAnalysis
from marketlab.selection.result import ConductTest
from marketlab.selection.several import ConductTests
from marketlab.supply.cost import LinearCost, LogCost
from marketlab.supply.curve import CostCurve, Output
from marketlab.supply.equilibrium import Change, Equilibrium
from marketlab.supply.estimation import CostData, Implied
from marketlab.supply.supply import Supply


class Kind:
    """A saved class. Spaces separate its fields, and one that may be absent ends in "?"."""

    def __init__(self, name: str, cls: type, fields: str) -> None:
        self.name, self.cls = name, cls
        self.fields = [field.removesuffix("?") for field in fields.split()]
        self.required = {field for field in fields.split() if not field.endswith("?")}

    def mismatch(self, present: Collection[str]) -> list[str]:
        return sorted((set(present) - set(self.fields)) | (self.required - set(present)))


KINDS = (
    Kind("bertrand", Bertrand, "_weights"),
    Kind("cournot", Cournot, "_weights"),
    Kind("mixed conduct", Mixed, "_weights _price_setters"),
    Kind("monopoly", Monopoly, "_weights"),
    Kind("constant markup", ConstantMarkup, "_name _values"),
    Kind("perfect competition", PerfectCompetition, "_name _values"),
    Kind("rule of thumb", RuleOfThumb, "_name _values"),
    Kind("supplied markups", SuppliedMarkups, "_name _values"),
    Kind("vertical", Vertical, "_retailer _integrated _upstream _downstream"),
    Kind("profit weights", ProfitWeights, "_table _common"),
    Kind("demand estimate", Estimate, "values covariance influence"),
    Kind("logit", Logit, "market price_coefficient _regression?"),
    Kind("nested logit", NestedLogit, "market price_coefficient rho _rho nest _nests _regression?"),
    Kind(
        "mixed logit",
        MixedLogit,
        "market _agents _members _weights _specification _coefficients _characteristics "
        "_mean_utility",
    ),
    Kind("pyblp demand", PyBLPDemand, "market _results _model _parameters _delta _order _slots"),
    Kind("pyblp results", Recorded, "estimate places refusal"),
    Kind("pyblp parameters", Parameters, "sigma pi rho beta"),
    Kind("price term", PriceTerm, "random index expression variables"),
    Kind(
        "pyblp model",
        PyBLPModel,
        "agents prices shares market_ids _agents_by_market delta scale rc_types parameters "
        "nests _columns_with_nodes terms characteristics",
    ),
    Kind(
        "demand fit",
        DemandFit,
        "_observed sample _log_odds alpha alpha_error regression residuals _explained _effects",
    ),
    Kind(
        "observed sales",
        Observed,
        "market priced _parts _spelling destination origin product firm headquarters has_prices "
        "share outside size sales_tax unit_tax",
    ),
    Kind("country pairs", Pairs, "_frame _observed _index _keys"),
    Kind(
        "plant game fit",
        PlantGameFit,
        "market game demand_regression trade_regression cost_regression _observed _demand "
        "_implied _fitted",
    ),
    Kind(
        "route sample",
        RouteSample,
        "market _missing _quiet used notes cluster _read _clusters _pairs",
    ),
    Kind("inequalities", Inequalities, "simulator _clusters _inputs _columns"),
    Kind("own moments", OwnMoments, "_functions names _units _unit"),
    Kind(
        "plant moments",
        PlantMoments,
        "game profile _level_one _own names shocks _plant_cells _sale_cells observed",
    ),
    Kind("plant estimate", PlantEstimate, "_simulator _inequalities region game _points"),
    Kind("plant bounds", PlantBounds, "game exhausted _draws _solved _several"),
    Kind("shocks", Shocks, "location plant entry"),
    Kind(
        "plant location game",
        PlantLocationGame,
        "_data schedule home _firms _order _unsort _decisions _delivered _arrays",
    ),
    Kind("plant model", PlantModel, "game _points"),
    Kind("solved game", Solved, "plants sales squeezed exhausted"),
    Kind("game arrays", Primitives, "appeal shock scale ceiling reach firm starts"),
    Kind("portfolio game", PortfolioGame, "supply _cells _quality _log_cost _covariance _costs"),
    Kind("potential products", Cells, "market products sold like"),
    Kind("portfolio costs", FixedCosts, "entry_terms portfolio_terms"),
    Kind("portfolio model", PortfolioModel, "game _points"),
    Kind(
        "portfolio bounds", PortfolioBounds, "game parameters schedule draws seed converged _solved"
    ),
    Kind("entry probabilities", Probabilities, "portfolio entry values history converged widened"),
    Kind("portfolio estimate", PortfolioEstimate, "_inequalities region game _points"),
    Kind("portfolio steps", Steps, "entry portfolio"),
    Kind("entry step", EntryStep, "_costs _chosen _lower _upper"),
    Kind("portfolio step", PortfolioStep, "_costs _chosen _lower _upper _least"),
    Kind("side of a step", Side, "values predicted instruments"),
    Kind(
        "portfolio counterfactual",
        PortfolioCounterfactual,
        "model schedule _by draws seed _data converged _widened",
    ),
    Kind("sampled check", SampledCheck, "condition comparisons _violations"),
    Kind("two-step set", TwoStepSet, "_work _grid _test level method data first_step"),
    Kind("choice", Choice, "_labels chosen value proven evaluations branches undecided"),
    Kind("policy function", PolicyFunction, "_labels types sets cutoffs"),
    Kind("countries", Countries, "ids count labels noun"),
    Kind(
        "firm problem",
        FirmProblem,
        "demand demand_elasticity sourcing_elasticity _costs _fixed _reach _spending",
    ),
    Kind(
        "location economy",
        Economy,
        "labour productivity firm_productivity entry_cost plant_cost trade_cost production_cost "
        "fixed_cost tariff sigma theta shape rebate",
    ),
    Kind("location state", State, "wage demand entrants"),
    Kind("location model", LocationModel, "_countries _economy _start calibration"),
    Kind(
        "location calibration", LocationCalibration, "gravity elasticities borders targets _shares"
    ),
    Kind("location equilibrium", LocationEquilibrium, "model _state residual _data"),
    Kind("frictions", Frictions, "_groups _changes"),
    Kind("friction change", FrictionChange, "friction rate origins destinations reciprocal"),
    Kind(
        "location counterfactual",
        LocationCounterfactual,
        "model schedule frictions before after _notes",
    ),
    Kind("brand sales", BrandSales, "_quantity _countries _ids _pairs"),
    Kind("pair table", PairTable, "table countries periods columns rows"),
    Kind(
        "brand parameters",
        BrandParameters,
        "sourcing_elasticity scale_elasticity headquarters_share brand_entry_sd segments _demand "
        "_spread _frictions",
    ),
    Kind(
        "brand model",
        BrandModel,
        "sales parameters period _layout _segments _left_out _observed _findings",
    ),
    Kind("brand layout", Layout, "period brands plants markets present other_flows"),
    Kind(
        "brand world",
        World,
        "brand origin chances output other_output size models appeal index theta eta spread",
    ),
    Kind("expected brands", Expected, "world model_profit entry_index"),
    Kind(
        "brand findings", Findings, "regressions estimates expected log_frictions log_costs network"
    ),
    Kind("agreements", Agreements, "_groups _changes"),
    Kind("treaty", Treaty, "made countries partners"),
    Kind(
        "brand means",
        Means,
        "flows offered present prices surplus cycling cycled change kept_sales kept_change "
        "kept_surplus",
    ),
    Kind(
        "brand counterfactual",
        BrandCounterfactual,
        "model schedule agreements method scale draws seed _moved _means _notes",
    ),
    Kind("game bounds", GameBounds, "_game _owners _take_ties exhausted lower upper"),
    Kind("power analysis", PowerAnalysis, "truth draws failures _outcomes _notes"),
    Kind("cross-validation", CrossValidation, "_predictions _errors _notes"),
    Kind("distinctness", Distinctness, "_rank _ratios _pairs"),
    Kind("grid test", GridTest, "moments grid test names"),
    Kind("grid", Grid, "axes shape size free"),
    Kind(
        "inequality test",
        InequalityTest,
        "method level clusters bootstraps seed _first _second _draws?",
    ),
    Kind("confidence set", ConfidenceSet, "_work _grid _test level method data"),
    Kind("clusters", Clusters, "labelled codes rows count effective _order _starts"),
    Kind("labelled", Labelled, "ids count labels noun"),
    Kind(
        "market",
        Market,
        "_frame _roles _tariff_base _production_level _has_size _source _ids _amounts home",
    ),
    Kind("regression", Regression, "_title _fit _sample _method observations dropped"),
    Kind(
        "tariff rule",
        Rule,
        "kind rate per_unit importers exporters exempt where base base_share content replace "
        "reciprocal home_pays",
    ),
    Kind("sample", Sample, "market _missing _quiet used notes cluster _read _clusters"),
    Kind("tariff schedule", TariffSchedule, "_groups parts_share parts_pass_through _rules"),
    Kind(
        "wedges",
        Wedges,
        "cost_duty price_duty specific_duty parts_cost parts_duty sales_tax unit_tax "
        "production_subsidy unit_production_subsidy consumer_subsidy unit_consumer_subsidy",
    ),
    Kind(
        "gravity fit",
        GravityFit,
        "_names _coefficients _covariance _kept _fitted _effects _title _method _notes _clusters "
        "observations separated",
    ),
    Kind("groups", Groups, "ids count"),
    Kind(
        "iv design",
        IVDesign,
        "effects clusters observations _controls _triangle instruments exogenous_names "
        "instrument_names endogenous_names dropped_regressors dropped_instruments notes "
        "endogenous _endogenous_on_controls first_stage _solver",
    ),
    Kind("iv fit", IVFit, "design coefficients residual"),
    Kind("variables", Variables, "names values"),
    Kind("comparison", Comparison, "_results"),
    Kind("lineup", Lineup, "market home extra rows added index reshored _labels"),
    Kind(
        "plant counterfactual",
        PlantCounterfactual,
        "model schedule relocation labour_share draws seed _data exhausted enumerated",
    ),
    Kind(
        "counterfactual",
        Counterfactual,
        "model schedule _scenario _lineup _change _home_pays _equilibrium _variables _cautions",
    ),
    Kind(
        "scenario",
        Scenario,
        "schedule markets owners cost_change add withdraw freeze sales_abroad accounting reshored",
    ),
    Kind("sweep", Sweep, "_table _best _warnings"),
    Kind("uncertainty", Uncertainty, "_table _notes level failures"),
    Kind("candidate", Candidate, "implied data outcome gradient"),
    Kind(
        "conduct test options",
        Options,
        "cluster level variance estimated_demand missing negative_costs seed quiet",
    ),
    Kind("model pair", Pair, "t f rho instruments"),
    Kind(
        "conduct test",
        ConductTest,
        "_supplies _pairs _misfit _candidates _instruments _options _sample _names level _p_values",
    ),
    Kind("conduct tests", ConductTests, "_tests"),
    Kind("linear cost", LinearCost, "formula absorb pool scope estimator scale"),
    Kind("log cost", LogCost, "formula absorb pool scope estimator scale"),
    Kind("cost curve", CostCurve, "function slopes cost quantity output offset inherited"),
    Kind("output", Output, "pools total scope siblings"),
    Kind(
        "change",
        Change,
        "rows wedges curve owners cost_factor utility_shift added withdrawn frozen",
    ),
    Kind("equilibrium", Equilibrium, "products markets surplus_refusal"),
    Kind("cost data", CostData, "cost sample _negative effects shifters output terms"),
    Kind("implied", Implied, "conduct markups cost"),
    Kind("supply", Supply, "demand market conduct cost regression _implied _slopes _cost_data"),
)
BY_NAME = {kind.name: kind for kind in KINDS}
BY_CLASS = {kind.cls: kind for kind in KINDS}
