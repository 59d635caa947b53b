"""Equation 21: which of its plants a brand serves each market from."""

from dataclasses import dataclass

import numpy as np

from marketlab.errors import SpecificationError
from marketlab.multinational.brands.determinants import Determinants, Terms
from marketlab.multinational.brands.equation import Equation, Sample, linked
from marketlab.multinational.brands.known import Known
from marketlab.multinational.brands.panel import Panel
from marketlab.multinational.brands.terms import AGREEMENT, OUTPUT, PARTS, TARIFF
from marketlab.multinational.poisson import poisson
from marketlab.numerics.arrays import Array, Groups


@dataclass(frozen=True)
class Sourcing:
    """The fitted equation, and what it predicts for every market, entered or not.

    Attributes:
        chances: Each plant's of being its brand's source, by plant and destination.
        cost: The log cost index of equation 6, by period, brand and destination.
        network: Each country's. Costs are identified only against those of the same network: the
            countries linked by brands that choose between them.
        brand_network: The network that each brand's cost index is measured in, by period and brand.
    """

    equation: Equation
    chances: Array
    cost: Array
    network: Array
    brand_network: Array

    @property
    def theta(self) -> float:
        return -self.equation.coefficients()[TARIFF]

    @property
    def origin_effects(self) -> Array:
        return self.equation.fit._effects["origin"]


def fit_sourcing(panel: Panel, determinants: Determinants, known: Known) -> Sourcing:
    sales, plants = panel.sales, panel.sales._plants
    periods, brands, countries = panel.sold.shape[:3]
    sellers = Groups(plants.period * brands + plants.brand, periods * brands)
    counts = sales._total(sales._fraction, "plant", "destination")
    rows = panel.options & (sellers.total(counts.T).T > 0)
    plant, place = np.nonzero(rows)
    choices = Groups.of(sellers.ids[plant] * countries + place)
    origins = Groups(plants.origin[plant], countries)
    terms = _by_route(panel, determinants)
    effects = {"brand, destination and period": choices, "origin": origins}
    sample = Sample(counts[rows], {k: each[rows] for k, each in terms.items()}, effects, origins)
    equation = _estimate(sample, known, periods)

    kept = equation.fit._kept
    network = linked(origins, choices, kept)[0]
    # A brand with plants in several networks never uses those outside that of its busiest.
    order = np.lexsort((panel.options.any(axis=1), counts.sum(axis=1)))
    brand_network = np.zeros(sellers.count, dtype=int)
    brand_network[sellers.ids[order]] = network[plants.origin[order]]
    usable = panel.options & (network[plants.origin] == brand_network[sellers.ids])[:, None]
    usable[plant[~kept], place[~kept]] = False

    index = equation.explained(terms) + equation.fit._effects["origin"][plants.origin, None]
    weights = np.exp(np.where(usable, index - index[usable].mean(), -np.inf))
    totals = sellers.sum(weights.T).T
    chances = weights / np.where(totals > 0, totals, 1)[sellers.ids]
    cost = np.log(np.where(totals > 0, totals, np.nan)) / equation.coefficients()[TARIFF]
    by_brand = cost.reshape(periods, brands, countries), brand_network.reshape(periods, brands)
    return Sourcing(equation, chances, by_brand[0], network, by_brand[1])


def _by_route(panel: Panel, determinants: Determinants) -> Terms:
    """Each regressor by plant and destination."""
    when, brand, origin, _ = panel.sales._plants
    home, output = panel.sales._headquarters[brand], panel.output[when, origin]
    by_plant = {name: each[when, home, origin] for name, each in determinants.production.items()}
    by_plant |= {name: each[when, origin] for name, each in determinants.controls.items()}
    by_plant[OUTPUT] = np.log(np.where(output > 0, output, 1))
    terms = {name: each[when, origin] for name, each in determinants.trade.items()}
    for name, each in by_plant.items():
        terms[name] = np.broadcast_to(each[:, None], panel.options.shape)
    return terms


def _estimate(sample: Sample, known: Known, periods: int) -> Equation:
    theta, scale = known.value("sourcing_elasticity"), known.value("scale_elasticity")
    if periods == 1 and scale is None:
        raise SpecificationError(
            "One period cannot tell scale economies from a country's own costs. Give the "
            'elasticity, as in known={"scale_elasticity": 0}.'
        )
    ratios = {f"{name}: {AGREEMENT}": known.agreement(name) for name in ("trade", "production")}
    ratios |= {PARTS: known.value("headquarters_share"), OUTPUT: scale}
    slope = None if theta is None else -theta
    equation = Equation.estimate(poisson, "Sourcing", sample, TARIFF, slope, ratios)
    found = equation.coefficients()
    if OUTPUT not in found:
        raise SpecificationError(
            "Sourcing: output does not vary apart from the fixed effects and the other terms. "
            "Give scale_elasticity in known=."
        )
    if found[TARIFF] >= 0:
        raise SpecificationError(
            f"Sourcing: the coefficient on tariffs is {found[TARIFF]:.3g}, which would have brands "
            "prefer dearer plants. Give sourcing_elasticity in known=."
        )
    return equation
