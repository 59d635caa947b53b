"""Head and Mayer's (2018) equilibrium in levels, with a continuum of models.

It follows the paper's equations and shares no code with `marketlab.multinational`, so that
each can check the other. Shapes use B brands, L origins, N destinations, S segments and
K countries; the origins and the destinations are the first L and the first N countries.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import digamma, gamma, ndtr

from marketlab.errors import ConvergenceError

Floats = NDArray[np.float64]

_MAX_ITERATIONS = 5000


@dataclass(frozen=True, eq=False)
class Economy:
    """One year's primitives. Change a policy with `dataclasses.replace`.

    Country matrices are (K, K), from the row's country to the column's.
    """

    theta: float
    headquarters_share: float
    scale_elasticity: float
    eta: Floats  # (S,)
    model_entry_sd: Floats  # (S,)
    brand_entry_sd: float
    frictions: pd.DataFrame
    distance: Floats
    language: Floats
    tariff: Floats
    parts_tariff: Floats
    deep: Floats
    wages: Floats  # (K,)
    market_size: Floats  # (N, S)
    headquarters: NDArray[np.intp]  # (B,)
    plants: NDArray[np.bool_]  # (B, L)
    portfolio: NDArray[np.intp]  # (B, S) models owned
    productivity: Floats  # (B, S)
    log_model_cost: Floats  # (B, N, S) mean log fixed cost, before the friction
    log_brand_cost: Floats  # (B, N) likewise

    def log_friction(self, name: str) -> Floats:
        """Return one of the five log frictions between all countries, tariffs included (20)."""
        slope = self.frictions[name]
        friction: Floats = (
            slope["home"] * np.eye(len(self.wages))
            + slope["log(distance)"] * np.log(self.distance)
            + slope["language"] * self.language
            + slope["agreement"] * self.deep
        )
        if name == "trade":
            return friction + np.log1p(self.tariff)
        if name == "production":
            return friction + self.headquarters_share * np.log1p(self.parts_tariff)
        return friction


@dataclass(frozen=True, eq=False)
class Levels:
    """An equilibrium. Costs, rates and profits are also given where a brand is absent."""

    entry: Floats  # (B, N)
    output: Floats  # (L,) the sum of the flows
    price_index: Floats  # (N, S)
    assembly_costs: Floats  # (L,) w^alpha q^varsigma
    cost_index: Floats  # (B, N) C of equation 6
    model_entry: Floats  # (B, N, S) the chance that a model is offered, given brand entry
    models: Floats  # (B, N, S) expected number offered
    sales: Floats  # (B, N, S)
    mean_log_price: Floats  # (B, N, S) weighted by sales
    profit: Floats  # (B, N) equation 18 summed over segments: gross of the brand's entry cost
    supply: Floats  # (B, L) (w^alpha q^varsigma gamma)^-theta, zero without a plant
    access: Floats  # (L, N) tau^-theta
    theta: float

    @property
    def sourcing(self) -> Floats:
        """The chance that each origin is a model's source, (B, L, N): equation 6."""
        return self.supply[:, :, None] * self.access * self.cost_index[:, None] ** self.theta

    @property
    def flows(self) -> Floats:
        """Expected sales, (B, L, N, S)."""
        return self.sourcing[..., None] * self.sales[:, None]


def solve_levels(
    economy: Economy,
    entry: NDArray[np.bool_] | Floats | None,
    *,
    output: Floats | None = None,
    start: Levels | None = None,
    tolerance: float = 1e-13,
) -> Levels:
    """Iterate on price indices and output until neither moves.

    Args:
        economy: The year's primitives.
        entry: Which brands are in which markets, (B, N), held fixed. None weights each by
            its probability of entry (19).
        output: Output to hold in assembly costs, which turns scale economies off.
        start: A nearby equilibrium to start from.
        tolerance: The largest change in a log price index or log output at the solution.

    Raises:
        ConvergenceError: If the iteration does not settle.
    """
    e = economy
    theta, eta, sd = e.theta, e.eta, e.model_entry_sd
    origins, destinations = e.plants.shape[1], len(e.market_size)
    home = e.headquarters
    markup = eta / (eta - 1)
    kappa_1 = markup**-eta * gamma(1 - eta / theta)
    kappa_2 = markup ** (1 - eta) * gamma(1 + (1 - eta) / theta)

    access = np.exp(-theta * e.log_friction("trade")[:origins, :destinations])
    reach = e.plants * np.exp(-theta * e.log_friction("production")[home, :origins])
    marketing = np.exp(e.log_friction("marketing")[home, :destinations])
    own_cost = e.wages[home, None] ** e.headquarters_share / e.productivity
    shifter = marketing[:, :, None] * own_cost[:, None]
    model_cost = e.log_model_cost + e.log_friction("model_entry")[home, :destinations, None]
    brand_cost = e.log_brand_cost + e.log_friction("brand_entry")[home, :destinations]
    mean_model_cost = np.exp(model_cost + sd**2 / 2)
    factor_cost = e.wages[:origins] ** (1 - e.headquarters_share)

    if start is None:
        prices, scale = np.ones_like(e.market_size), np.full(origins, e.market_size.sum() / origins)
    else:
        prices, scale = start.price_index, _in_costs(start.output)
    if output is not None:
        scale = _in_costs(output)

    for _ in range(_MAX_ITERATIONS):
        assembly = factor_cost * scale**e.scale_elasticity
        supply = reach * assembly**-theta
        potential = supply @ access
        cost_index = potential ** (-1 / theta)  # (6)
        cost = shifter * cost_index[:, :, None]
        appeal = cost**-eta
        model_profit = kappa_2 / eta * cost * appeal * e.market_size * prices**eta  # (14)
        z = (np.log(model_profit) - model_cost) / sd
        rate = ndtr(z)  # (15)
        net = model_profit * rate - mean_model_cost * ndtr(z - sd)
        profit = (e.portfolio[:, None] * net).sum(axis=2)  # (18)
        if entry is None:
            present = ndtr((np.log(profit) - brand_cost) / e.brand_entry_sd)  # (19)
        else:
            present = np.asarray(entry, dtype=float)
        models = present[:, :, None] * e.portfolio[:, None] * rate
        weight = kappa_1 * models * appeal
        new_prices = weight.sum(axis=0) ** (-1 / eta)  # (10)
        sales = weight * new_prices**eta * e.market_size  # (9)
        made = (supply * (sales.sum(axis=2) / potential @ access.T)).sum(axis=0)
        new_scale = _in_costs(made) if output is None else scale

        gap = max(
            np.abs(np.log(new_prices / prices)).max(), np.abs(np.log(new_scale / scale)).max()
        )
        if gap < tolerance:
            return Levels(
                entry=present,
                output=made,
                price_index=new_prices,
                assembly_costs=assembly,
                cost_index=cost_index,
                model_entry=rate,
                models=models,
                sales=sales,
                # Sales tilt the Frechet draw by z^eta, which gives the digamma term.
                mean_log_price=np.log(markup * cost) + digamma(1 - eta / theta) / theta,
                profit=profit,
                supply=supply,
                access=access,
                theta=theta,
            )
        # Entry overshoots a change in the price index, so that step is damped.
        prices, scale = prices**0.6 * new_prices**0.4, new_scale
    raise ConvergenceError(
        f"The equilibrium in levels still moved by {gap:.1e} after {_MAX_ITERATIONS} iterations."
        " Check that every destination has a brand."
    )


def _in_costs(output: Floats) -> Floats:
    """Cost an idle origin as if it made one car: at none, its cost would be infinite."""
    return np.where(output > 0, output, 1.0)
