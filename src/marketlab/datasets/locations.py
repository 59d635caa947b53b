"""A synthetic world of multinationals, whose primitives are known."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from marketlab.errors import ConvergenceError, check_count
from marketlab.multinational.locations.economy import State
from marketlab.multinational.locations.model import LocationModel
from marketlab.multinational.locations.newton import TOLERANCE, find_root
from marketlab.numerics.arrays import Array

_ELASTICITIES = pd.DataFrame(
    [[0.21, 0.02, 0.35], [-0.08, -0.05, -0.15], [-0.05, -0.06, -0.08]],
    ["log(distance)", "border", "language"],
    ["trade_cost", "production_cost", "fixed_cost"],
)


@dataclass(frozen=True, repr=False, eq=False)
class SyntheticMultinationals:
    """What `synthetic_multinationals` returns.

    Attributes:
        countries: Each country's `labour`, `wage`, `survival` rate and `entrants`.
        pairs: `distance`, `border`, `language`, `trade`, `affiliate_sales` and `affiliates`, for
            each `origin` and `destination`.
        model: The true model.
        elasticities: The true slopes of its log frictions.
    """

    countries: pd.DataFrame
    pairs: pd.DataFrame
    model: LocationModel
    elasticities: pd.DataFrame


def synthetic_multinationals(
    countries: int = 10,
    *,
    sourcing_elasticity: float = 4.5,
    fixed_costs: bool = True,
    seed: int = 0,
) -> SyntheticMultinationals:
    """Return made-up data from the equilibrium of a `multinational.LocationModel`, and the model.

    The demand elasticity is 4. Frictions rise with distance about as in Arkolakis, Eckert and Shi
    (2023, Table A.3). Countries are numbered from the largest, "c01".

    Args:
        countries: How many.
        sourcing_elasticity: Locations are substitutes above 3, and complements below.
        fixed_costs: Whether plants have them.
        seed: Sets the draws.
    """
    count, rng = check_count("countries", countries, 3), np.random.default_rng(seed)
    names = pd.Index([f"c{number + 1:02}" for number in range(count)], name="country")
    places, tongues = rng.random((count, 2)), rng.permutation(count) % max(2, count // 4)
    distance = 100 + 5000 * np.linalg.norm(places[:, None] - places, axis=2)
    abroad = ~np.eye(count, dtype=bool)
    near = abroad & (distance <= np.sort(distance, axis=1)[:, [min(2, count - 2)]])
    gravity = dict(distance=distance, border=near | near.T, language=tongues[:, None] == tongues)
    terms = np.array([np.log(distance / 2000), gravity["border"], gravity["language"]])
    # Borders thicken with the number of countries, so that foreign shares stay realistic.
    crowd = np.log(count / 10)
    borders = np.array([0.85 + crowd / 5, 0.35 + crowd / 20, 2.0 + crowd / 2])[:, None, None]
    borders = borders + np.array([0.08, 0.04, 0.3])[:, None, None] * rng.normal(size=(3, 1, count))
    logs = abroad * (borders + np.tensordot(_ELASTICITIES.values.T, terms, 1))
    table = pd.DataFrame(
        {
            "labour": np.sort(1000 * rng.lognormal(0, 0.8, count))[::-1],
            "productivity": rng.lognormal(0, 0.15, count),
            "firm_productivity": rng.lognormal(0, 0.03, count),
            "plant_cost": rng.lognormal(0.0, 0.1, count) * fixed_costs,
        },
        names,
    )
    frictions = dict(zip(_ELASTICITIES, np.exp(logs)))
    model = LocationModel(table, **frictions, sourcing_elasticity=sourcing_elasticity)
    model = _with_entry_everywhere(
        model, 0.2 * table["labour"].to_numpy() * rng.uniform(0.8, 1.1, count)
    )
    data = model.solve().data
    matrices = gravity | {
        name: data[name].values for name in ("trade", "affiliate_sales", "affiliates")
    }
    index = pd.MultiIndex.from_product([names] * 2, names=["origin", "destination"])
    pairs = pd.DataFrame({name: 1.0 * each.ravel() for name, each in matrices.items()}, index)
    observed = table[["labour"]].join(data[["wage", "survival", "entrants"]].to_dataframe())
    return SyntheticMultinationals(
        observed.reset_index(), pairs.reset_index(), model, _ELASTICITIES.copy()
    )


def _with_entry_everywhere(model: LocationModel, entrants: Array) -> LocationModel:
    """Set entry costs so that these firms enter. Random ones would leave some country with none."""
    economy = model._economy

    def state(x: Array) -> State:
        return State(np.exp(x[: len(entrants)]), np.exp(x[len(entrants) :]), entrants)

    def residuals(x: Array, policies: Array) -> Array:
        totals = economy.totals(at := state(x), policies)
        gaps = replace(economy, entry_cost=totals.profit / at.wage).gaps(at, totals)[1:]
        return np.append(gaps, np.log(np.average(at.wage, weights=economy.labour)))

    start = np.r_[0 * entrants, np.full(len(entrants), -1.0)]
    found = find_root(lambda x: economy.policies(state(x)), residuals, start, 100)
    if found.size > TOLERANCE:
        raise ConvergenceError("The synthetic world has no equilibrium in reach. Try another seed.")
    at = state(found.x)
    return model._changed(at, entry_cost=economy.totals(at, found.policies).profit / at.wage)
