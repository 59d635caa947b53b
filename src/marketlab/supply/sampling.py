"""The sampling error of a Supply, and the Supply at other parameter values."""

from dataclasses import dataclass

import numpy as np

from marketlab.demand.base import Estimate
from marketlab.errors import SpecificationError, check_number
from marketlab.numerics.arrays import Array
from marketlab.supply.estimation import Implied, demand_gradients
from marketlab.supply.supply import Supply


@dataclass(frozen=True)
class Sampling:
    """`root @ z`, for standard normal z, is the error in demand's parameters and then the slopes.

    Cost shifters' coefficients do not matter, because costs are recovered product by product.
    """

    supply: Supply
    demand: Estimate | None
    root: Array
    notes: tuple[str, ...]

    @classmethod
    def of(cls, supply: Supply, estimated_demand: bool, scale_error: float | None) -> "Sampling":
        demand = supply.demand._estimate() if estimated_demand else None
        first, count = 0 if demand is None else len(demand.values), len(supply._slopes)
        covariance, notes = np.zeros((first + count,) * 2), []
        if scale_error is not None:
            if supply.regression is not None or count != 1:
                raise SpecificationError("scale_error= is for a calibrated scale elasticity.")
            covariance[-1, -1] = check_number("scale_error", scale_error) ** 2
        elif supply.regression is not None:
            covariance[first:, first:] = supply.regression._covariance[:count, :count]
        if demand is None:
            notes.append("Demand is taken as known.")
        else:
            covariance[:first, :first] = demand.covariance
            if supply.regression is not None and count:
                covariance, independent = _joint(supply, demand, covariance)
                notes += ["Demand and cost shocks are taken as independent."] * independent
        if not np.diag(covariance).any():
            raise SpecificationError(
                "Nothing here has a sampling error: demand is given, and cost is constant or "
                "calibrated. Fit one of them, or give a calibrated elasticity's scale_error=."
            )
        if not np.isfinite(covariance).all():
            raise SpecificationError("The estimates' covariance matrix is not finite.")
        scale = np.sqrt(np.diag(covariance))
        unit = np.where(scale > 0, scale, 1)
        values, vectors = np.linalg.eigh(covariance / np.outer(unit, unit))
        root = (scale[:, None] * vectors * np.sqrt(np.maximum(values, 0)))[:, values > 1e-12]
        return cls(supply, demand, root, tuple(notes))

    def at(self, normals: Array) -> Supply:
        supply, error = self.supply, self.root @ normals
        demand, implied, first = supply.demand, supply._implied, len(error) - len(supply._slopes)
        if self.demand is not None:
            demand = demand._at(self.demand.values + error[:first])
            implied = Implied.by(supply.conduct, demand)
        return Supply(demand, implied, supply.cost, supply._slopes + error[first:])


def _joint(supply: Supply, demand: Estimate, separate: Array) -> tuple[Array, bool]:
    """Add the slopes' response to demand's error, and the shocks' correlation if it is known."""
    regression, data = supply.regression, supply._cost_data
    assert regression is not None and data is not None
    first, count, sample = len(demand.values), len(supply._slopes), regression._sample
    (gradient,) = demand_gradients(supply.demand, demand, [(supply.conduct, data)])
    response = np.eye(first + count)
    response[first:, :first] = regression._fit.design.weights[:count] @ gradient[:, sample.rows].T

    independent = True
    if demand.influence is not None:
        scores, clusters = (
            np.vstack([demand.influence, regression._influence()[:count]]),
            sample.clusters(slice(None)),
        )
        scores = scores if clusters is None else clusters.sum(scores)
        joint = scores @ scores.T
        # The two regressions' scores can be paired only if they are clustered alike.
        if np.allclose(np.diag(joint), np.diag(separate), rtol=1e-3, atol=0):
            separate, independent = joint, False
    return response @ separate @ response.T, independent
