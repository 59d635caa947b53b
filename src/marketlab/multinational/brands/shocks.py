"""Tariffs and agreements, as changes in the five frictions."""

import math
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


def _tariffs(model: "BrandModel", schedule: TariffSchedule, kind: str) -> Array | float:
    """The change in log(1 + rate) by pair, or NaN if the rate in force is missing."""
    rules = [replace(rule, kind="goods") for rule in schedule._rules if rule.kind == kind]
    if not rules:
        return 0.0
    name = "tariff" if kind == "goods" else "parts_tariff"
    in_force = model.sales._pairs.policy(name, model._layout.period)
    # A stand-in rate, which no rule would set, shows which of the missing ones a rule touches.
    before = np.where(np.isnan(in_force), math.e, in_force)
    after = new_rates(schedule._with(*rules), model.sales._countries, before)
    return np.where(after == before, 0, np.log1p(after) - np.log1p(in_force))


def _agreements(model: "BrandModel", agreements: Agreements) -> Array:
    """The change in whether there is one, by direction and pair."""
    pairs, countries = model.sales._pairs, model.sales._countries
    if not (changes := agreements._pairs(countries)):
        return np.zeros((len(DIRECTIONS), countries.count, countries.count))
    if pairs.columns["trade"] is None:
        raise SpecificationError(
            "A change in agreements needs those in force. Build BrandSales with agreement=."
        )
    before = np.array([pairs.policy(name, model._layout.period) for name in DIRECTIONS])
    after, touched = before.copy(), np.zeros(before.shape[1:], dtype=bool)
    for change, flags in changes:
        if (after[:, flags] == change.made).all():
            warn(f"There is nothing to change for {change.describe()}: that already holds.")
        after[:, flags], touched = change.made, touched | flags
    return np.where(touched, after - before, 0)


def _slopes(model: "BrandModel", agreements: Agreements, entry: bool) -> Array:
    """What an agreement does to each log friction, by segment and friction."""
    if not agreements._changes:
        return np.zeros((len(model._segments), len(FRICTIONS)))
    unknown = np.full(len(FRICTIONS), np.nan)
    slopes = np.array(
        [
            dict(zip(each.index, each.to_numpy())).get(AGREEMENT, unknown)
            for each in model._frictions
        ]
    )
    # Hat algebra holds brand entry fixed, so does without the last.
    if missing := [
        name for name, each in zip(FRICTIONS[: 4 + entry], slopes.T) if np.isnan(each).any()
    ]:
        raise SpecificationError(
            f"The parameters give an agreement no effect on {listing(missing)}."
        )
    return np.nan_to_num(slopes)


def _parts_share(model: "BrandModel", schedule: TariffSchedule) -> float:
    share = model.parameters.headquarters_share
    usual = (
        schedule.parts_pass_through == 1 and schedule.parts_share == TariffSchedule().parts_share
    )
    if any(rule.kind == "parts" for rule in schedule._rules) and (share is None or not usual):
        raise SpecificationError(
            "Here a tariff on parts falls in full on the headquarters_share of cost. Estimate that "
            "with parts_tariff= or give it, and leave parts_share and parts_pass_through unset."
        )
    return share or 0.0


def _require(model: "BrandModel", world: World, changes: Array) -> None:
    """Refuse a change from a missing policy, on any pair that a plant's sales involve."""
    sales, layout = model.sales, model._layout
    used = np.zeros((len(sales._plants.brand), sales._countries.count), dtype=bool)
    used[np.ix_(layout.plants, layout.markets)] = world.chances > 0
    needs = sales._needs(used)
    for name, change in zip(DIRECTIONS, changes):
        sales._pairs.require({f"the policy in force on {name}": change}, needs[name])


def shock(
    model: "BrandModel", world: World, schedule: TariffSchedule, agreements: Agreements, entry: bool
) -> tuple[Shock, Array]:
    """Return the changes, and the pairs of countries between which any friction moves."""
    for rule in schedule._rules:
        check_rule(rule, ("goods", "parts"))
    share, deals = _parts_share(model, schedule), _agreements(model, agreements)
    slopes = _slopes(model, agreements, entry)
    changes = np.array(
        [
            _tariffs(model, schedule, "goods") + slopes[0, 0] * deals[0],
            share * _tariffs(model, schedule, "parts") + slopes[0, 1] * deals[1],
            deals[2],
        ]
    )
    if np.isnan(changes).any():
        _require(model, world, changes)
        changes = np.nan_to_num(changes)
    (trade, production, marketing), markets = changes, model._layout.markets
    homes = model.sales._headquarters[model._layout.brands]
    routes, making = world.routes, production[homes[world.brand], world.origin]
    delivery = trade[routes.origin, markets[routes.market]] + making[routes.plant]
    deal = marketing[:, markets][homes]
    found = Shock(
        delivery,
        deal[..., None] * slopes[:, 2],
        deal[..., None] * slopes[:, 3],
        deal * slopes[0, 4],
    )
    moved = np.logical_or.reduce(changes != 0)
    return found, moved | moved.T
