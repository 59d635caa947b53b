"""compare_conduct: which supply model do the data favour?"""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any, Literal, TypeAlias, overload

import numpy as np

from marketlab.conduct.base import Conduct
from marketlab.demand.base import Demand, check_demand
from marketlab.errors import SpecificationError, counted, listing
from marketlab.model.sample import Sample, Terms
from marketlab.numerics.iv import Variables
from marketlab.selection.candidates import (
    Candidate,
    Options,
    allow_for_demand,
    build_candidates,
    read_models,
)
from marketlab.selection.moments import Moments, Summation, TestingBasis
from marketlab.selection.pairs import compare
from marketlab.selection.published import published_scores
from marketlab.selection.result import ConductTest, Statistics
from marketlab.selection.several import ConductTests
from marketlab.supply.cost import Cost
from marketlab.supply.estimation import CostData
from marketlab.supply.supply import Supply

Models: TypeAlias = Mapping[str, Conduct | tuple[Conduct, Cost]]


@overload
def compare_conduct(
    demand: Demand,
    models: Models,
    cost: Cost | None = ...,
    instruments: str | Sequence[Any] | None = ...,
    **options: Any,
) -> ConductTest: ...


@overload
def compare_conduct(
    demand: Demand,
    models: Models,
    cost: Cost | None = ...,
    instruments: Mapping[str, Terms] = ...,
    **options: Any,
) -> ConductTests: ...


def compare_conduct(  # type: ignore[misc]
    demand: Demand,
    models: Models,
    cost: Cost | None = None,
    instruments: Terms | Mapping[str, Terms] | None = None,
    *,
    cluster: str | None = None,
    estimated_demand: bool = False,
    level: float = 0.95,
    variance: Literal["exact", "published"] = "exact",
    missing: Literal["raise", "drop"] = "raise",
    negative_costs: Literal["raise", "drop", "floor"] = "raise",
    seed: int = 0,
) -> ConductTest | ConductTests:
    """Test models of conduct against each other, as in Duarte et al. (2026, section 4).

    Each model implies marginal costs, and so cost shocks. The model whose shocks the instruments
    predict least fits best. All models are fitted on the same rows.

    Args:
        demand: The demand that firms face.
        models: The candidates by name. Each is a conduct, or a `(conduct, cost)` pair with a cost
            function of its own.
        cost: The cost function of the other candidates.
        instruments: Variables that move markups but not cost: a formula, a DataFrame, or a list
            of columns and DataFrames. It takes one more than the cost function has output terms.
            A dictionary of such sets gives a `ConductTests`, with one test for each.
        cluster: The column within which shocks may be correlated.
        estimated_demand: Whether the variance allows for the sampling error in a demand from
            `Logit.fit`, `NestedLogit.fit` or pyblp.
        level: The confidence level of the model confidence set, as a fraction.
        variance: `"published"` uses the paper's printed variance, which depends on the
            instruments' units. It is for replication only.
        missing: Whether rows with unusable cells are an error ("raise") or leave the regressions
            ("drop").
        negative_costs: What to do with implied costs that log cost cannot take: "raise" an error,
            "drop" them from the regressions, or "floor" costs there at 1% of price.
        seed: For the simulated p-values of three or more models.

    Returns:
        A `ConductTest`, or a `ConductTests` for a dictionary of instruments.

    Example:
        >>> frame = ml.datasets.synthetic_duopolies(1000)
        >>> demand = ml.Logit(ml.Market.from_frame(frame), -1)
        >>> models = {"Bertrand": ml.Bertrand(), "Monopoly": ml.Monopoly()}
        >>> test = ml.compare_conduct(demand, models, ml.LinearCost("w1 + w2"), "x1 + rival_x1")
        >>> test.confidence_set
        ['Bertrand']
        >>> print(test.t.loc["Bertrand", "Monopoly"] < -1.96)
        True
    """
    check_demand(demand)
    options = Options(cluster, level, variance, estimated_demand, missing, negative_costs, seed)
    pairs = read_models(models, cost)
    if isinstance(instruments, Mapping) and instruments:
        tests = run_tests(demand, pairs, list(instruments.values()), options)
        return ConductTests(dict(zip(instruments, tests)))
    return run_tests(demand, pairs, [instruments], options)[0]


def run_tests(
    demand: Demand,
    models: Mapping[str, tuple[Conduct, Cost]],
    sets: Sequence[Any],
    options: Options,
) -> list[ConductTest]:
    """Run one test for each set of instruments."""
    sample = Sample(demand.market, options.missing, options.cluster, options.quiet)
    instruments = [sample.variables(terms, intercept=False) for terms in sets]
    candidates = build_candidates(demand, models, sample, options.negative_costs)
    influence = allow_for_demand(demand, candidates) if options.estimated_demand else None
    clusters = sample.clusters(sample.rows if influence is None else slice(None))
    summation = Summation(sample.rows, clusters, influence)
    return [
        ConductTest(
            *_run(demand, candidates, each, summation, options.variance), candidates, each, options
        )
        for each in instruments
    ]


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
    candidates: dict[str, Candidate],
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
        supplies[name] = Supply(demand, candidate.implied, data.cost, fit.slopes, regression, data)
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
