"""compare_conduct: which supply model do the data favour?"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Any, Literal, TypeAlias

import numpy as np

from marketlab.conduct.base import Conduct
from marketlab.demand.base import Demand, check_demand
from marketlab.errors import SpecificationError, check_choice, counted, listing
from marketlab.model.sample import Sample, Terms
from marketlab.numerics.arrays import Array
from marketlab.numerics.iv import Variables
from marketlab.selection.moments import Moments, Summation, TestingBasis
from marketlab.selection.pairs import compare
from marketlab.selection.published import published_scores
from marketlab.selection.result import ConductTest, Statistics
from marketlab.supply.cost import Cost, check_cost
from marketlab.supply.estimation import CostData, Implied
from marketlab.supply.supply import Supply

Models: TypeAlias = Mapping[str, Conduct | tuple[Conduct, Cost]]


def compare_conduct(
    demand: Demand,
    models: Models,
    cost: Cost | None = None,
    instruments: Terms | None = None,
    *,
    cluster: str | None = None,
    level: float = 0.95,
    variance: Literal["exact", "published"] = "exact",
    missing: Literal["raise", "drop"] = "raise",
    negative_costs: Literal["raise", "drop", "floor"] = "raise",
    seed: int = 0,
) -> ConductTest:
    """Test models of conduct against each other, as in Duarte et al. (2026, section 4).

    Each model implies marginal costs, and so cost shocks. The model whose shocks the instruments
    predict least fits best. All models are fitted on the same rows.

    Args:
        demand: The demand that firms face.
        models: The candidates by name. Each is a conduct, or a `(conduct, cost)` pair with a cost
            function of its own.
        cost: The cost function of the other candidates.
        instruments: Variables that move markups but not cost: a formula, a list of columns or a
            DataFrame. It takes one more than the cost function has output terms.
        cluster: The column within which shocks may be correlated.
        level: The confidence level of the model confidence set.
        variance: `"published"` uses the paper's printed variance, which depends on the
            instruments' units. It is for replication only.
        missing: Whether rows with unusable cells are an error or leave the regressions.
        negative_costs: What to do with implied costs that log cost cannot take: raise an error,
            drop them from the regressions, or floor costs there at 1% of price.
        seed: For the simulated p-values of three or more models.
    """
    check_demand(demand)
    check_choice("variance", variance, ("exact", "published"))
    if not 0.5 <= level < 1:
        raise SpecificationError(f"level is a confidence level, such as 0.95, not {level!r}.")
    sample = Sample(demand.market, missing, cluster)
    candidates = _candidates(demand, _read_models(models, cost), sample, negative_costs)
    excluded = sample.variables(instruments, intercept=False)
    summation = Summation(sample.rows, sample.clusters(sample.rows), None)
    supplies, statistics = _run(demand, candidates, excluded, summation, variance)
    return ConductTest(supplies, statistics, sample, level, seed, variance)


@dataclass
class _Candidate:
    implied: Implied
    data: CostData
    outcome: Array
    gradient: Array | None = None


def _read_models(models: Any, cost: Cost | None) -> dict[str, tuple[Conduct, Cost]]:
    if not isinstance(models, Mapping) or len(models) < 2:
        raise SpecificationError(
            'models must name two or more candidates, as in {"Bertrand": Bertrand(), '
            '"Cournot": Cournot()}.'
        )
    pairs = {
        name: (model[0], check_cost(model[1]))
        if isinstance(model, tuple) and len(model) == 2
        else (model, check_cost(cost))
        for name, model in models.items()
    }
    if len({type(each).transform for _, each in pairs.values()}) > 1:
        raise SpecificationError(
            "The candidates' shocks are in different units, so their fit cannot be compared. "
            "Give them all LogCost, or all LinearCost."
        )
    return pairs


def _candidates(
    demand: Demand, models: dict[str, tuple[Conduct, Cost]], sample: Sample, negative_costs: str
) -> dict[str, _Candidate]:
    built: list[CostData] = []
    candidates = {}
    for name, (conduct, cost) in models.items():
        data = next((each for each in built if each.cost is cost), None)
        if data is None:
            built.append(data := CostData(cost, sample, negative_costs))
        implied = Implied.by(conduct, demand)
        candidates[name] = _Candidate(implied, data, data.screen(f"Model {name!r}", implied.cost))
    return candidates


def _testing_basis(data: CostData, instruments: Variables) -> TestingBasis:
    if data.cost.estimator == "ols":
        shifters, none = data.shifters.join(data.terms), Variables.stack({}, len(data.sample.used))
        design = data.sample.design(shifters, none, instruments, data.effects)
    else:
        design = data.design(instruments)
    have, terms = len(design.instruments), design.endogenous_names
    if have <= len(terms):
        spent = f"estimating {listing(terms)} uses up {len(terms)}" if terms else "it needs one"
        raise SpecificationError(
            f"The test is degenerate: it has {counted(have, 'independent instrument')} outside the "
            f"cost formula, and {spent}, so every model would fit perfectly. Give at least "
            f"{len(terms) + 1}, which move markups through different channels."
        )
    return TestingBasis(design)


def _run(
    demand: Demand,
    candidates: dict[str, _Candidate],
    instruments: Variables,
    summation: Summation,
    variance: str,
) -> tuple[dict[str, Supply], Statistics]:
    bases: dict[CostData, TestingBasis] = {}
    supplies, moments, scores = {}, [], []
    for name, candidate in candidates.items():
        data, rows = candidate.data, summation.rows
        if data not in bases:
            bases[data] = _testing_basis(data, instruments)
        design = data.design(instruments) if data.cost.estimator == "ols" else bases[data].design
        regression = data.regress(str(name), design, candidate.outcome)
        fit = regression._fit
        supplies[name] = Supply(demand, candidate.implied, data.cost, fit.slopes, regression)
        gradient = None if candidate.gradient is None else candidate.gradient[:, rows]
        moments.append(each := Moments(bases[data], fit.residual, summation, gradient))
        exact = variance == "exact"
        own = each.exact_scores() if exact else published_scores(each, instruments.take(rows))
        scores.append(each.summed(own))

    pairs = {
        (a, b): compare(moments[a], moments[b], scores[a] - scores[b])
        for a, b in combinations(range(len(moments)), 2)
    }
    misfit = np.array([each.misfit / len(each.shock) for each in moments])
    return supplies, Statistics(pairs, misfit, np.array(scores))
