"""Tariffs and agreements, as changes in the five frictions."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from marketlab.errors import SpecificationError, listing, warn
from marketlab.model.tariffs import TariffSchedule
from marketlab.multinational.brands.agreements import Agreements
from marketlab.multinational.brands.pairs import DIRECTIONS
from marketlab.multinational.brands.terms import AGREEMENT, FRICTIONS
from marketlab.multinational.brands.world import Shock, World
from marketlab.multinational.routes import check_rule, new_rates
from marketlab.numerics.arrays import Array

if TYPE_CHECKING:
    from marketlab.multinational.brands.model import BrandModel


def _tariffs(model: "BrandModel", schedule: TariffSchedule, kind: str) -> Array:
    """The change in log(1 + rate) by pair, or NaN if the rate in force is missing."""
    rules = [replace(rule, kind="goods") for rule in schedule._rules if rule.kind == kind]
    name = "tariff" if kind == "goods" else "parts_tariff"
    in_force = model.sales._pairs.policy(name)[model._layout.period]
    if not rules:
        return np.zeros(in_force.shape)
    # A stand-in rate shows which of the missing ones a rule touches.
    before = np.nan_to_num(in_force, nan=1.0)
    after = new_rates(schedule._with(*rules), model.sales._countries, before)
    return np.where(after == before, 0, np.log1p(after) - np.log1p(in_force))


def _agreements(model: "BrandModel", agreements: Agreements) -> dict[str, Array]:
    pairs, changes = model.sales._pairs, agreements._pairs(model.sales._countries)
    if changes and pairs.columns["trade"] is None:
        raise SpecificationError(
            "A change in agreements needs those in force. Build BrandSales with agreement=."
        )
    before = np.array([pairs.policy(name)[model._layout.period] for name in DIRECTIONS])
    after, touched = before.copy(), np.zeros(before.shape[1:], dtype=bool)
    for change, flags in changes:
        if (after[:, flags] == change.made).all():
            warn(f"There is nothing to change for {change.describe()}: that already holds.")
        after[:, flags], touched = change.made, touched | flags
    return dict(zip(DIRECTIONS, np.where(touched, after - before, 0)))


def shock(
    model: "BrandModel", world: World, schedule: TariffSchedule, agreements: Agreements, entry: bool
) -> tuple[Shock, Array]:
    """Return the changes, and the pairs of countries between which any friction moves."""
    for rule in schedule._rules:
        check_rule(rule, ("goods", "parts"))
    share, sales, layout = model.parameters.headquarters_share, model.sales, model._layout
    if any(rule.kind == "parts" for rule in schedule._rules) and (
        share is None or schedule.parts_pass_through != 1
    ):
        raise SpecificationError(
            "Here a tariff on parts falls in full on the headquarters_share of cost. Estimate that "
            "with parts_tariff= or give it, and leave parts_pass_through at 1."
        )
    deals = _agreements(model, agreements)
    # By segment and friction.
    slopes = np.array([each.reindex([AGREEMENT]).iloc[0] for each in model._frictions])
    unknown = [name for name, each in zip(FRICTIONS[: 4 + entry], slopes.T) if np.isnan(each).any()]
    if unknown and agreements._changes:
        raise SpecificationError(
            f"The parameters give an agreement no effect on {listing(unknown)}."
        )
    slopes = np.nan_to_num(slopes)
    trade = _tariffs(model, schedule, "goods") + slopes[0, 0] * deals["trade"]
    production = (share or 0) * _tariffs(model, schedule, "parts") + slopes[0, 1] * deals[
        "production"
    ]

    used = np.zeros((len(sales._plants.brand), sales._countries.count), dtype=bool)
    used[np.ix_(layout.plants, layout.markets)] = world.chances > 0
    changes = dict(zip(DIRECTIONS, (trade, production, deals["marketing"])))
    for name, needed in sales._needs(used).items():
        sales._pairs.require({f"the policy in force on {name}": changes[name]}, needed)
    trade, production, marketing = np.nan_to_num(list(changes.values()))
    homes = sales._headquarters[layout.brands]
    delivery = trade[np.ix_(world.origin, layout.markets)]
    delivery = delivery + production[homes[world.brand], world.origin, None]
    deal = marketing[np.ix_(homes, layout.markets)]
    found = Shock(
        delivery,
        deal[..., None] * slopes[:, 2],
        deal[..., None] * slopes[:, 3],
        deal * slopes[0, 4],
    )
    moved = (trade != 0) | (production != 0) | (marketing != 0)
    return found, moved | moved.T
