"""Synthetic sales that equal the model's expectations exactly, with the economy behind them."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
from scipy.special import digamma, gamma, ndtri

import marketlab as ml
from marketlab.datasets.brand_levels import Economy, Levels, solve_levels

mn = ml.multinational
COUNTRIES = np.array(
    ["us", "ca", "mx", "uk", "de", "fr", "jp", "vn", "kr", "br", "tr", "za"], dtype=object
)
BRANDS = np.array([f"b{k:02}" for k in range(len(COUNTRIES))], dtype=object)
GROUPS = {"NAFTA": ["us", "ca", "mx"], "EU": ["de", "fr"], "CPTPP": ["ca", "mx", "jp", "vn"]}
COLUMNS = {"segment": "segment", "parts_tariff": "parts_tariff", "agreement": "deep"}


def between(one, other=None):
    """Flag the foreign pairs from some countries to others, and back."""
    pairs = np.outer(np.isin(COUNTRIES, one), np.isin(COUNTRIES, other or one))
    return (pairs | pairs.T) & ~np.eye(len(COUNTRIES), dtype=bool)


def by_position(values):
    """A result's array, in the economy's order."""
    labels = {"brand": BRANDS, "origin": COUNTRIES, "destination": COUNTRIES}
    return values.sel({name: labels[name] for name in values.dims if name in labels}).values


@dataclass(frozen=True, eq=False)
class Exact:
    economy: Economy
    levels: Levels
    table: pd.DataFrame
    pairs: pd.DataFrame

    @property
    def entry(self):
        return self.levels.entry > 0

    def parameters(self, **changes):
        e = self.economy

        def each(values):
            return values[0] if len(values) == 1 else {f"s{k}": v for k, v in enumerate(values)}

        true = {
            "sourcing_elasticity": e.theta,
            "demand_elasticity": each(e.eta),
            "model_entry_sd": each(e.model_entry_sd),
            "scale_elasticity": e.scale_elasticity,
            "headquarters_share": e.headquarters_share,
            "brand_entry_sd": e.brand_entry_sd,
            "frictions": e.frictions,
        }
        return mn.BrandParameters(**true | changes)

    @cache  # noqa: B019
    def sales(self):
        return mn.BrandSales(self.table, self.pairs, **COLUMNS)

    @cache  # noqa: B019
    def model(self):
        return mn.BrandModel(self.sales(), self.parameters())

    @cache  # noqa: B019
    def fitted(self, brand_entry_sd=1.25):
        """Each brand has its own country, so columns of pairs can carry its true costs of entry."""
        costs = [name for name in self.pairs if name.startswith("cost")]
        return mn.BrandModel.fit(
            self.sales(),
            marketing=" + ".join(["home", "log(distance)", "language", *costs]),
            by_segment=len(costs) > 1,
            known=self.parameters(brand_entry_sd=brand_entry_sd),
        )

    def solve(self, changes, scale=True, entry=None):
        return solve_levels(
            replace(self.economy, **changes),
            self.entry if entry is None else entry,
            output=None if scale else self.levels.output,
            start=self.levels,
        )


@cache
def exact_world(segments=1):
    size = len(COUNTRIES)
    drawn = ml.datasets.synthetic_brands(size, size, size, 1, segments=segments, models=12)
    e, rng = drawn._economies[-1], np.random.default_rng(0)
    blocs = between(GROUPS["NAFTA"]) | between(["uk", *GROUPS["EU"]])
    outside = ~blocs & ~np.eye(size, dtype=bool)
    e = replace(
        e,
        deep=1.0 * (blocs | between(["kr", "br", "tr", "za"])),
        tariff=outside * rng.uniform(0.02, 0.2, outside.shape),
        parts_tariff=outside * rng.uniform(0.02, 0.1, outside.shape),
        portfolio=e.portfolio + 4,
    )
    entry = rng.random((size, size)) < 0.65
    e, levels, counts = _with_whole_counts(e, entry)
    return Exact(e, levels, _sales(e, levels, counts), _pairs(e))


def _with_whole_counts(e, entry):
    """Move each cost of model entry until the number of models expected is a whole one."""
    levels, owned = solve_levels(e, entry), e.portfolio[:, None]
    counts = np.clip(np.rint(levels.model_entry * owned), 1, owned - 1)
    while np.abs(gap := ndtri(levels.model_entry) - ndtri(counts / owned)).max() > 1e-11:
        e = replace(e, log_model_cost=e.log_model_cost + e.model_entry_sd * gap)
        levels = solve_levels(e, entry, start=levels)
    # Units cannot show a segment's price level, so each gets the one that the estimator assumes.
    log_price = (levels.sales * levels.mean_log_price).sum((0, 1)) / e.market_size.sum(0)
    ratio = e.eta / e.theta
    log_price += np.log(gamma(1 - ratio + 1 / e.theta) / gamma(1 - ratio))
    log_price -= digamma(1 - ratio) / e.theta
    e = replace(
        e,
        productivity=e.productivity * np.exp(log_price),
        log_model_cost=e.log_model_cost - log_price,
    )
    return e, solve_levels(e, entry), counts


def _sales(e, levels, counts):
    """Every model offered is split over its brand's plants, by their chances of making it."""
    owned = np.arange(e.portfolio.max()) < e.portfolio[:, None, None, :, None]
    rows = owned & e.plants[:, :, None, None, None] & np.ones(levels.flows.shape, bool)[..., None]
    brand, origin, place, segment, model = np.nonzero(rows)
    offered = counts[brand, place, segment]
    return pd.DataFrame(
        {
            "brand": BRANDS[brand],
            "headquarters": COUNTRIES[e.headquarters[brand]],
            "model": 100 * segment + model,
            "segment": [f"s{k}" for k in segment],
            "origin": COUNTRIES[origin],
            "destination": COUNTRIES[place],
            "quantity": levels.flows[brand, origin, place, segment] * (model < offered) / offered,
        }
    )


def _pairs(e):
    origin, destination = np.indices(e.deep.shape).reshape(2, -1)
    names = "distance", "language", "tariff", "parts_tariff", "deep"
    costs = e.log_model_cost[np.argsort(e.headquarters)].reshape(len(origin), -1)
    return pd.DataFrame(
        {"origin": COUNTRIES[origin], "destination": COUNTRIES[destination]}
        | {name: getattr(e, name).ravel() for name in names}
        | {f"cost{k}": each for k, each in enumerate(costs.T)}
    )


def policies(e):
    """By name: a schedule, agreements, and the same change written in the economy's matrices."""
    tariffs, deals = ml.TariffSchedule(groups=GROUPS), mn.Agreements(groups=GROUPS)
    nafta, into_us = between(GROUPS["NAFTA"]), np.outer(COUNTRIES != "us", COUNTRIES == "us")
    return {
        "cars": (tariffs.on_goods(0.25, importer="us"), deals, {"tariff": e.tariff + into_us / 4}),
        "parts": (
            tariffs.on_parts(0.5, importer="us"),
            deals,
            {"parts_tariff": e.parts_tariff + into_us / 2},
        ),
        "agreements": (
            tariffs,
            deals.end("NAFTA").make("jp", "EU"),
            {"deep": e.deep - nafta + between(["jp"], GROUPS["EU"])},
        ),
    }
