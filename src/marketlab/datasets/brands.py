"""Synthetic car sales from the double-CES model of Head and Mayer (2018)."""

from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from marketlab.datasets.brand_levels import Economy, Floats, Levels, solve_levels
from marketlab.datasets.brand_world import draw_economies
from marketlab.errors import SpecificationError

_FIRST_YEAR = 2001


@dataclass(frozen=True, eq=False)
class SyntheticBrands:
    """What `synthetic_brands` returns: a synthetic world's data, and the truth behind them.

    Attributes:
        sales: One row a model sold in a destination and year: `year`, `brand`, `headquarters`,
            `model`, `segment`, `origin`, `destination` and `quantity`. A row with no quantity
            only declares a model, or a brand's plant, that sold nothing that year.
        pairs: One row a `year`, `origin` and `destination`, domestic pairs included: `distance`,
            `language`, the `tariff` and `parts_tariff` that the destination levies, as fractions,
            `deep`, and the origin's `income`, which raises its costs as a place of assembly and as
            a headquarters. `language` and `deep` are 0 for domestic pairs.
        parameters: The true elasticities, and standard deviations of log fixed costs. With
            several segments, `demand_elasticity` and `model_entry_sd` are dicts by segment.
        frictions: The true slopes of the five log frictions.
        assembly_costs: Each origin's true cost in the last year, scale economies included.
    """

    sales: pd.DataFrame = field(repr=False)
    pairs: pd.DataFrame = field(repr=False)
    parameters: dict[str, Any]
    frictions: pd.DataFrame = field(repr=False)
    assembly_costs: pd.Series = field(repr=False)
    # By year, for `solve_levels`. Arrays follow the sorted labels of the tables.
    _economies: tuple[Economy, ...] = field(repr=False)
    _entry: tuple[NDArray[np.bool_], ...] = field(repr=False)


def synthetic_brands(
    brands: int = 40,
    origins: int = 16,
    destinations: int = 16,
    periods: int = 4,
    *,
    segments: int = 1,
    models: int = 40,
    seed: int = 0,
) -> SyntheticBrands:
    """Simulate brands that choose markets, the models to offer there, and a source for each.

    Fixed costs and productivity shocks are drawn afresh each year. Brands decide on the price
    indices and output that they expect, given who has entered. About 36% of brand-markets are
    entered, with about 60% of the brand's models. Countries `c01`, `c02` and `c03` are large
    neighbours that share a deep, tariff-free agreement in the later years.

    Args:
        brands: The number of brands.
        origins: How many countries, from `c01` on, host plants and headquarters.
        destinations: How many countries, from `c01` on, buy cars.
        periods: The number of years.
        segments: The number of segments, each with its own demand.
        models: The typical number of models a brand. Each has at least one in every segment.
        seed: Seeds every draw.

    Returns:
        The tables of sales and country pairs, and the true parameters.

    Raises:
        SpecificationError: If a size is not a whole number, or is too small.
    """
    sizes = {
        "brands": brands,
        "origins": origins,
        "destinations": destinations,
        "periods": periods,
        "segments": segments,
        "models": models,
    }
    for name, size in sizes.items():
        least = {"brands": 2, "origins": 3, "destinations": 3}.get(name, 1)
        if not isinstance(size, Integral) or size < least:
            raise SpecificationError(
                f"{name} must be a whole number from {least} up, not {size!r}."
            )

    rng = np.random.default_rng(seed)
    economies, income = draw_economies(rng, **sizes)
    entries, years = [], []
    for year, economy in enumerate(economies, _FIRST_YEAR):
        entry, levels = _enter_markets(rng, economy)
        entries.append(entry)
        years.append(_declare_idle(_sell(rng, economy, levels), economy).assign(year=year))

    last = economies[-1]
    countries = _labels("c", max(origins, destinations), 2)
    segment_names = _labels("s", segments, 1)

    def by_segment(values: Floats) -> float | dict[str, float]:
        if segments == 1:
            return float(values[0])
        return dict(zip(segment_names, values.tolist(), strict=True))

    rows = pd.concat(years, ignore_index=True)
    owner, segment = _catalogue(last)
    model = rows["model"].to_numpy()
    sales = pd.DataFrame(
        {
            "year": rows["year"],
            "brand": _labels("b", brands, 2)[owner[model]],
            "headquarters": countries[last.headquarters[owner[model]]],
            "model": _labels("m", len(owner), 4)[model],
            "segment": segment_names[segment[model]],
            "origin": countries[rows["origin"].to_numpy()],
            "destination": countries[rows["destination"].to_numpy()],
            "quantity": rows["quantity"],
        }
    )
    return SyntheticBrands(
        sales=sales,
        pairs=_pairs(economies, income, countries),
        parameters={
            "sourcing_elasticity": last.theta,
            "headquarters_share": last.headquarters_share,
            "scale_elasticity": last.scale_elasticity,
            "demand_elasticity": by_segment(last.eta),
            "model_entry_sd": by_segment(last.model_entry_sd),
            "brand_entry_sd": last.brand_entry_sd,
        },
        frictions=last.frictions.copy(),
        assembly_costs=pd.Series(
            levels.assembly_costs,
            index=pd.Index(countries[:origins], name="origin"),
            name="assembly_cost",
        ),
        _economies=tuple(economies),
        _entry=tuple(entries),
    )


def _enter_markets(rng: np.random.Generator, economy: Economy) -> tuple[NDArray[np.bool_], Levels]:
    """Draw brands' entry costs, and let the brand with most to gain move, in each market in turn.

    A marginal brand may gain while out and lose once in. To end that cycle, one that leaves
    stays out. A market's last brand never leaves.
    """
    markets = np.arange(len(economy.market_size))
    cost = rng.normal(economy.log_brand_cost, economy.brand_entry_sd)
    cost += economy.log_friction("brand_entry")[economy.headquarters, : len(markets)]
    levels = solve_levels(economy, None, tolerance=1e-3)
    margin = np.log(levels.profit) - cost
    entry = (margin > 0) | (margin == margin.max(axis=0))
    left = np.zeros_like(entry)
    while True:
        levels = solve_levels(economy, entry, start=levels, tolerance=1e-4)
        margin = np.log(levels.profit) - cost
        gain = np.where(entry, -margin * (entry.sum(axis=0) > 1), margin * ~left)
        moves = gain.max(axis=0) > 0
        if not moves.any():
            return entry, solve_levels(economy, entry, start=levels)
        movers = gain.argmax(axis=0)[moves], markets[moves]
        left[movers] = entry[movers]
        entry[movers] = ~entry[movers]


def _sell(rng: np.random.Generator, economy: Economy, levels: Levels) -> pd.DataFrame:
    """Draw which models are offered and where each is made, and return their sales."""
    owner, segments = _catalogue(economy)
    # A log-normal cost is below profit when its normal draw's quantile is below equation 15.
    chance = (levels.entry[:, :, None] * levels.model_entry)[owner, :, segments]
    model, destination = np.nonzero(rng.random(chance.shape) < chance)
    brand, segment = owner[model], segments[model]
    home, origins = economy.headquarters[brand], economy.plants.shape[1]

    log_z = rng.gumbel(0, 1 / economy.theta, (len(model), origins))  # z is Frechet
    offers = (
        np.log(levels.assembly_costs)
        + economy.log_friction("production")[home, :origins]
        + economy.log_friction("trade").T[destination, :origins]
        - log_z
    )
    offers[~economy.plants[brand]] = np.inf
    cost = (  # (4) and (5)
        np.exp(offers.min(axis=1) + economy.log_friction("marketing")[home, destination])
        * economy.wages[home] ** economy.headquarters_share
        / economy.productivity[brand, segment]
    )
    # Equation 3 at the realised price index (2), so that a market's sales add up to its size.
    # The markup is common to a segment, and cancels.
    appeal = cost ** -economy.eta[segment]
    total = np.zeros_like(economy.market_size)
    np.add.at(total, (destination, segment), appeal)
    quantity = appeal / total[destination, segment] * economy.market_size[destination, segment]
    return pd.DataFrame(
        {
            "model": model,
            "origin": offers.argmin(axis=1),
            "destination": destination,
            "quantity": quantity,
        }
    )


def _declare_idle(sold: pd.DataFrame, economy: Economy) -> pd.DataFrame:
    """Add a row with no sales for each model, and each plant, that sold nothing."""
    owner, _ = _catalogue(economy)
    unsold = np.setdiff1d(np.arange(len(owner)), sold["model"])
    idle = economy.plants.copy()
    idle[owner[sold["model"].to_numpy()], sold["origin"].to_numpy()] = False
    idle[owner[unsold], economy.headquarters[owner[unsold]]] = False
    brand, plant = np.nonzero(idle)
    declared = pd.DataFrame(
        {
            "model": np.concatenate([unsold, np.searchsorted(owner, brand)]),
            "origin": np.concatenate([economy.headquarters[owner[unsold]], plant]),
            "destination": 0,
            "quantity": 0.0,
        }
    )
    return pd.concat([sold, declared], ignore_index=True)


def _pairs(
    economies: list[Economy], income: Floats, countries: NDArray[np.object_]
) -> pd.DataFrame:
    year, origin, destination = np.indices((*income.shape, len(countries))).reshape(3, -1)
    columns = {
        name: np.ravel([getattr(economy, name) for economy in economies])
        for name in ("distance", "language", "tariff", "parts_tariff", "deep")
    }
    return pd.DataFrame(
        {
            "year": _FIRST_YEAR + year,
            "origin": countries[origin],
            "destination": countries[destination],
            **columns,
            "income": income[year, origin],
        }
    ).astype({"language": int, "deep": int})


def _catalogue(economy: Economy) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return each model's brand and segment."""
    cells = np.repeat(np.arange(economy.portfolio.size), economy.portfolio.ravel())
    return np.divmod(cells, economy.portfolio.shape[1])


def _labels(prefix: str, count: int, width: int) -> NDArray[np.object_]:
    """Return labels padded so that they sort in order."""
    width = max(width, len(str(count)))
    return np.array([f"{prefix}{k:0{width}d}" for k in range(1, count + 1)], dtype=object)
