"""The models in a conduct test, and the options that it runs under."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from marketlab.conduct.base import Conduct
from marketlab.demand.base import Demand
from marketlab.errors import SpecificationError, check_choice, check_level
from marketlab.model.sample import Sample
from marketlab.numerics.arrays import Array
from marketlab.supply.cost import Cost, check_cost
from marketlab.supply.estimation import CostData, Implied, demand_gradients


@dataclass(frozen=True)
class Options:
    cluster: str | None
    level: float
    variance: str
    estimated_demand: bool
    missing: str
    negative_costs: str
    seed: int
    quiet: bool = False

    def __post_init__(self) -> None:
        check_choice("variance", self.variance, ("exact", "published"))
        check_choice("missing", self.missing, ("raise", "drop"))
        check_level(self.level)


@dataclass
class Candidate:
    """`outcome` is the cost regression's, and `gradient` its derivative in demand's parameters."""

    implied: Implied
    data: CostData
    outcome: Array
    gradient: Array | None = None


def read_models(models: Any, cost: Cost | None) -> dict[str, tuple[Conduct, Cost]]:
    if not isinstance(models, Mapping) or len(models) < 2:
        raise SpecificationError(
            'models must name two or more candidates, as in {"Bertrand": Bertrand(), '
            '"Cournot": Cournot()}.'
        )
    pairs = {}
    for name, model in models.items():
        conduct, own = model if isinstance(model, tuple) and len(model) == 2 else (model, cost)
        pairs[name] = (conduct, check_cost(own))
    if len({type(each).transform for _, each in pairs.values()}) > 1:
        raise SpecificationError(
            "The candidates' shocks are in different units, so their fit cannot be compared. "
            "Give them all LogCost, or all LinearCost."
        )
    return pairs


def build_candidates(
    demand: Demand, models: Mapping[str, tuple[Conduct, Cost]], sample: Sample, negative_costs: str
) -> dict[str, Candidate]:
    built: list[CostData] = []
    candidates = {}
    for name, (conduct, cost) in models.items():
        data = next((each for each in built if each.cost is cost), None)
        if data is None:
            built.append(data := CostData(cost, sample, negative_costs))
        implied = Implied.by(conduct, demand)
        candidates[name] = Candidate(implied, data, data.screen(f"Model {name!r}", implied.cost))
    return candidates


def allow_for_demand(demand: Demand, candidates: Mapping[str, Candidate]) -> Array:
    """Give each candidate its gradient, and return the demand estimator's influence function."""
    estimate = demand._estimate()
    if estimate is None or estimate.influence is None:
        raise SpecificationError(
            "estimated_demand=True needs each row's influence on the demand estimates. Logit.fit "
            "and NestedLogit.fit give it, and so do pyblp results whose moments are all "
            "instruments times shocks (no micro or covariance moments)."
        )
    sample = next(iter(candidates.values())).data.sample
    apart = (estimate.influence**2).sum(axis=1)
    clusters = sample.clusters(slice(None))
    together = apart if clusters is None else (clusters.sum(estimate.influence) ** 2).sum(axis=1)
    if (np.maximum(apart, together) < 0.8 * np.diag(estimate.covariance)).any():
        sample.note(
            "Demand's standard errors are smaller under this test's clustering than demand itself "
            "reports, so the allowance for them is too small. Pass the same cluster= to both."
        )
    models = [(each.implied.conduct, each.data) for each in candidates.values()]
    for each, gradient in zip(candidates.values(), demand_gradients(demand, estimate, models)):
        each.gradient = gradient
    return estimate.influence
