"""The primitives of a synthetic car world: countries, policies, brands and fixed costs."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from marketlab.datasets.brand_levels import Economy, Floats, Levels, solve_levels

_BLOC = 3  # the first countries: large neighbours that end in a deep, tariff-free agreement
_BRAND_ENTRY_RATE = 0.36  # the paper's
_MODEL_ENTRY_RATE = 0.6  # high, so that a brand that enters seldom offers nothing
_HEADQUARTERS_IN_FIXED_COSTS = 0.5  # zeta
_FRICTIONS = {
    "trade": [-0.10, 0.05, -0.02, -0.04],
    "production": [-0.12, 0.02, -0.03, -0.05],
    "marketing": [-0.15, 0.06, -0.06, -0.04],
    "model_entry": [-0.60, 0.10, -0.20, -0.40],
    "brand_entry": [-0.70, 0.08, -0.15, -0.30],
}


def draw_economies(
    rng: np.random.Generator,
    *,
    brands: int,
    origins: int,
    destinations: int,
    periods: int,
    segments: int,
    models: int,
) -> tuple[list[Economy], Floats]:
    """Return each year's primitives, and incomes by year and country."""
    countries = max(origins, destinations)
    distance, language = _geography(rng, countries)
    tariff, parts_tariff, deep = _policies(rng, countries, periods)

    growth = rng.normal(0.02, 0.08, (periods, countries)).cumsum(axis=0)
    income = 20 * np.exp(rng.normal(0, 0.3, countries) + growth)
    wages = np.exp(rng.normal(0, 0.08, countries)) * (income / 20) ** 0.25

    size = np.exp(rng.normal(12.5, 0.6, destinations))
    size[:_BLOC] = np.exp(rng.normal(13.5, 0.2, _BLOC))
    # Large swings in demand move output apart from costs: they identify the scale elasticity.
    swings = np.exp(rng.normal(0, 0.7, (periods, destinations, 1)))
    market_size = size[:, None] * swings * rng.dirichlet(np.full(segments, 20.0), destinations)

    headquarters = rng.permutation(np.arange(brands) % origins)
    attraction = np.where(np.arange(origins) < _BLOC, 1.5, 1.0)
    breadth = rng.uniform(0.5, 1.5, (brands, 1)) * 0.92 * origins**0.5
    plants = rng.random((brands, origins)) < breadth * attraction / attraction.sum()
    plants[np.arange(brands), headquarters] = True
    unused = np.flatnonzero(~plants.any(axis=0))
    plants[rng.integers(brands, size=len(unused)), unused] = True
    portfolio = np.rint(models / segments * rng.uniform(0.6, 1.4, (brands, segments)))
    productivity = np.exp(rng.normal(0, 0.12, (brands, 1)) + rng.normal(0, 0.05, portfolio.shape))

    # Fixed costs rise with a market's usual size, so that small markets have brands too.
    model_cost = (
        rng.normal(0, 0.3, (brands, 1, segments))
        + rng.normal(0, 0.2, (destinations, segments))
        + 0.8 * np.log(size)[:, None]
        - np.log(brands * models / 5)
    )
    brand_cost = (
        rng.normal(0, 0.3, (brands, 1))
        + rng.normal(0, 0.2, destinations)
        + 0.8 * np.log(size)
        - np.log(brands / 5)
    )
    zeta = _HEADQUARTERS_IN_FIXED_COSTS
    log_wages = np.log(wages)
    inputs = (
        zeta * log_wages[:, headquarters, None] + (1 - zeta) * log_wages[:, None, :destinations]
    )

    spread = np.linspace(-1, 1, segments) if segments > 1 else np.zeros(1)
    frictions = pd.DataFrame(_FRICTIONS, index=["home", "log(distance)", "language", "agreement"])
    economies = [
        Economy(
            theta=8.0,
            headquarters_share=0.35,
            scale_elasticity=-0.04,
            eta=3.0 + 0.5 * spread,  # below theta / 2, so that sales have a variance
            model_entry_sd=2.0 + 0.25 * spread,
            brand_entry_sd=1.25,
            frictions=frictions,
            distance=distance,
            language=language,
            tariff=tariff[t],
            parts_tariff=parts_tariff[t],
            deep=deep[t],
            wages=wages[t],
            market_size=market_size[t],
            headquarters=headquarters,
            plants=plants,
            portfolio=np.maximum(portfolio, 1).astype(np.intp),
            productivity=productivity,
            log_model_cost=model_cost + inputs[t, :, :, None],
            log_brand_cost=brand_cost + inputs[t],
        )
        for t in range(periods)
    ]
    return _calibrate(economies), income


def _geography(rng: np.random.Generator, countries: int) -> tuple[Floats, Floats]:
    """Return distances in kilometres, and which foreign pairs share a language."""
    places = rng.uniform(0, 10_000, (countries, 2))
    places[:_BLOC] = rng.uniform(4_000, 6_000, (_BLOC, 2))
    radius = rng.uniform(100, 400, countries)
    distance = np.linalg.norm(places[:, None] - places, axis=2) + (radius[:, None] + radius) / 2
    tongue = rng.permutation(np.arange(countries) % 4)
    return distance, (tongue[:, None] == tongue) - np.eye(countries)


def _policies(
    rng: np.random.Generator, countries: int, periods: int
) -> tuple[Floats, Floats, Floats]:
    """Return car tariffs, parts tariffs and deep agreements, by year, exporter and importer."""
    shape = (countries, countries)
    signed = np.where(
        rng.random(shape) < 0.35, rng.integers(-periods // 2, periods, shape), periods
    )
    signed[:_BLOC, :_BLOC] = periods // 2
    signed = np.triu(signed, 1) + np.triu(signed, 1).T
    foreign = 1 - np.eye(countries)
    deep = (np.arange(periods)[:, None, None] >= signed) * foreign
    # Outside the bloc an agreement only cuts tariffs, which keeps the two effects apart.
    kept = rng.uniform(0, 1, shape)
    kept[:_BLOC, :_BLOC] = 0
    duty = np.where(deep > 0, kept, foreign)
    cars, parts = (
        duty * rng.uniform(0.15, 0.35, countries) * rng.uniform(0, 2, deep.shape) for _ in range(2)
    )
    return cars, parts, deep


def _calibrate(economies: list[Economy]) -> list[Economy]:
    """Shift fixed costs to the target entry rates, and productivities to a mean log price of 0.

    Quantities cannot tell one segment's price level from another's, yet a brand adds up its
    profits over segments. Equal price levels let an estimator recover brand entry.
    """
    first = economies[0]
    solved: list[Levels | None] = [None] * len(economies)
    for _ in range(10):
        years = [
            solve_levels(economy, None, start=start, tolerance=1e-3)
            for economy, start in zip(economies, solved, strict=True)
        ]
        entry = np.array([year.entry for year in years])
        offered = sum(np.einsum("bn,bns->s", year.entry, year.model_entry) for year in years)
        log_price = sum((year.sales * year.mean_log_price).sum(axis=(0, 1)) for year in years)
        level = log_price / sum(economy.market_size.sum(axis=0) for economy in economies)
        model_gap = first.model_entry_sd * (ndtri(offered / entry.sum()) - ndtri(_MODEL_ENTRY_RATE))
        brand_gap = first.brand_entry_sd * (ndtri(entry.mean()) - ndtri(_BRAND_ENTRY_RATE))
        # Profits are proportional to the price level, so fixed costs move with it.
        economies = [
            replace(
                economy,
                productivity=economy.productivity * np.exp(level),
                log_model_cost=economy.log_model_cost + model_gap - level,
                log_brand_cost=economy.log_brand_cost + brand_gap - np.mean(level),
            )
            for economy in economies
        ]
        solved = [replace(year, price_index=year.price_index / np.exp(level)) for year in years]
    return economies
