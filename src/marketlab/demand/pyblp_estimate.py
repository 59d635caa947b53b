"""The sampling error of pyblp's estimates."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from marketlab.demand.base import Estimate
from marketlab.demand.pyblp_model import Parameters, PyBLPModel
from marketlab.errors import SpecificationError
from marketlab.numerics.arrays import Array

Place = tuple[str, tuple[int, ...]]


@dataclass(frozen=True)
class Recorded:
    """What a saved demand keeps of pyblp's results, which cannot be stored without pickle."""

    estimate: Estimate | None
    places: dict[int, Place]
    refusal: str | None = None


def record(results: Any, model: PyBLPModel, order: Array) -> Recorded:
    if isinstance(results, Recorded):
        return results
    if not hasattr(results, "parameter_covariances"):
        return Recorded(None, {})
    try:
        return Recorded(estimate(results, model, order), locate(results, model))
    except SpecificationError as error:
        return Recorded(None, {}, str(error))


def locate(results: Any, model: PyBLPModel) -> dict[int, Place]:
    """Map positions in `results.parameters` to the entries that markups depend on."""
    if isinstance(results, Recorded):
        return results.places

    def free(name: str) -> list[Place]:
        lower, upper = getattr(results, f"{name}_bounds")
        return [(name, at) for at in np.ndindex(lower.shape) if lower[at] < upper[at]]

    places = [place for name in ("sigma", "pi", "rho", "phi") for place in free(name)]
    searched = set(map(str, results.theta_labels[len(places) :]))
    linear = free("beta")
    places += [place for place in linear if results.beta_labels[place[1][0]] in searched]
    places = places[: results.theta.size]
    concentrated = [place for place in linear if place not in places]
    found = {**dict(enumerate(places)), **dict(enumerate(concentrated, results.theta.size))}

    stacked = results.parameters.ravel()
    if any(
        k >= len(stacked) or stacked[k] != getattr(results, n)[at] for k, (n, at) in found.items()
    ):
        raise SpecificationError("The order of these pyblp results' parameters is not recognised.")
    on_price = {term.index for term in model.terms if not term.random}
    return {
        position: (name, at)
        for position, (name, at) in found.items()
        if name != "phi" and (name != "beta" or at[0] in on_price)
    }


def estimate(results: Any, model: PyBLPModel, order: Array) -> Estimate:
    """Give the influence function too, if every moment is an instrument times a shock."""
    chosen, products = list(locate(results, model)), results.problem.products
    count = results.problem.N
    scores = [products.ZD * results.xi]
    if results.problem.MS:
        scores.append(products.ZS * results.omega)
    moments, influence = np.hstack(scores), None
    ordinary = moments.shape[1] == results.moments.size
    if ordinary and np.allclose(moments.mean(axis=0), results.moments.ravel(), atol=1e-10):
        centred = (moments - moments.mean(axis=0))[order]
        influence = results.parameter_sensitivity[chosen] @ centred.T / count
    covariance = results.parameter_covariances[np.ix_(chosen, chosen)] / count
    return Estimate(results.parameters.ravel()[chosen], covariance, influence)


def with_values(results: Any, model: PyBLPModel, values: Array) -> Parameters:
    matrices = asdict(model.parameters)
    for (name, at), value in zip(locate(results, model).values(), values):
        matrices[name][at] = value
    return Parameters(**matrices)
