"""The four estimating equations, in sequence (Head and Mayer 2018, 4.2 and Appendix B).

Arrays over cells are by period, brand and destination, and then by segment.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from marketlab.errors import SpecificationError, warn
from marketlab.multinational.brands.equation import Equation
from marketlab.multinational.brands.known import Known
from marketlab.multinational.brands.pairs import DIRECTIONS
from marketlab.multinational.brands.panel import Panel, check_demand, check_elasticities
from marketlab.multinational.brands.terms import AGREEMENT, COST, OUTPUT, PARTS, PROFIT, TARIFF
from marketlab.multinational.brands.world import brand_profit
from marketlab.multinational.poisson import poisson
from marketlab.multinational.probit import probit
from marketlab.numerics.arrays import Array, Groups

_MARKET = "destination and period"


class Estimation:
    """Runs the equations, and keeps their predictions for every cell, entered or not."""

    def __init__(self, panel: Panel, formulas: Mapping[str, str | None], known: Known) -> None:
        self.panel, self.known, sales = panel, known, panel.sales
        plants, self.homes = sales._plants, sales._headquarters
        # A country that makes nothing has no cost to speak of, so it is nobody's option.
        self.options = (panel.output[plants.period, plants.origin] > 0)[:, None] & (
            panel.sales._total(sales._quantity, "period", "destination")[plants.period] > 0
        )
        self.terms = self._read_terms(formulas)
        self.sourcing = self._sourcing()
        self.theta = -self.sourcing.coefficients()[TARIFF]
        self.appeal, self.index, self.model_profit = np.full((3, *panel.sold.shape), -np.inf)
        self.shares: dict[Any, Equation] = {}
        self.models: dict[Any, Equation] = {}
        self.eta, self.spread = np.array(
            [self._segment(*each) for each in enumerate(panel.segments)]
        ).T
        scale = -self.sourcing.coefficients()[OUTPUT] / self.theta
        check_elasticities(panel.segments, self.theta, scale, self.eta, self.spread)
        self.brands = self._brand_entry()

    def _read_terms(self, formulas: Mapping[str, str | None]) -> dict[str, dict[str, Array]]:
        """By direction, each term by period and pair. Controls are a country's, as a column."""
        pairs, needs, found = self.panel.sales._pairs, self.panel.sales._needs(self.options), {}
        for name in DIRECTIONS:
            terms = pairs.terms(formulas[name])
            terms |= {AGREEMENT: pairs.policy(name)} if pairs.columns[name] else {}
            found[name] = {f"{name}: {term}": values for term, values in terms.items()}
        found["trade"][TARIFF] = np.log1p(pairs.policy("tariff"))
        if pairs.columns["parts_tariff"] or self.known.value("headquarters_share") is not None:
            found["production"][PARTS] = np.log1p(pairs.policy("parts_tariff"))
        for name in DIRECTIONS:
            pairs.require(found[name], needs[name])
        controls, hosts = pairs.terms(formulas["controls"]), needs["production"]
        used = hosts.sum(axis=1) + hosts.sum(axis=2) > 0
        pairs.require(controls, used[..., None] & np.eye(used.shape[1], dtype=bool))
        found["controls"] = {f"cost: {k}": np.einsum("tii->ti", v) for k, v in controls.items()}
        return found

    def _sourcing(self) -> Equation:
        """Equation 21, and from it each plant's chance and each brand's cost index."""
        panel, sales, known, plants = (
            self.panel,
            self.panel.sales,
            self.known,
            self.panel.sales._plants,
        )
        when, origin, home = plants.period, plants.origin, self.homes[plants.brand]
        if panel.output.shape[0] == 1 and known.value("scale_elasticity") is None:
            raise SpecificationError(
                "One period cannot tell scale economies from a country's own costs. Give the "
                'elasticity, as in known={"scale_elasticity": 0}.'
            )
        by_plant = {
            name: each[when, home, origin] for name, each in self.terms["production"].items()
        }
        by_plant |= {name: each[when, origin] for name, each in self.terms["controls"].items()}
        by_plant[OUTPUT] = np.log(np.where(self.options.any(axis=1), panel.output[when, origin], 1))
        terms = {name: each[when, origin] for name, each in self.terms["trade"].items()}
        terms |= {
            name: np.broadcast_to(each[:, None], self.options.shape)
            for name, each in by_plant.items()
        }

        sellers = Groups(when * len(self.homes) + plants.brand, panel.sold[..., 0, 0].size)
        counts = sales._total(sales._fraction, "plant", "destination")
        rows = self.options & (sellers.total(counts.T).T > 0)
        plant, place = np.nonzero(rows)
        origins = Groups(origin[plant], rows.shape[1])
        effects = {
            f"brand, {_MARKET}": Groups.of(sellers.ids[plant] * rows.shape[1] + place),
            "origin": origins,
        }
        ratios = {f"{name}: {AGREEMENT}": known.agreement(name) for name in DIRECTIONS[:2]}
        ratios |= {
            PARTS: known.value("headquarters_share"),
            OUTPUT: known.value("scale_elasticity"),
        }
        theta = known.value("sourcing_elasticity")
        sample = {name: each[rows] for name, each in terms.items()}
        held = None if theta is None else -theta, ratios
        equation = Equation.estimate(
            poisson, "Sourcing", counts[rows], sample, TARIFF, held, effects, origins
        )
        found = equation.coefficients()
        if OUTPUT not in found or found[TARIFF] >= 0:
            problem = (
                "no scale elasticity"
                if OUTPUT not in found
                else f"a coefficient of {found[TARIFF]:.3g} on tariffs"
            )
            raise SpecificationError(
                f"The sourcing equation gives {problem}. Give that elasticity in known=."
            )

        self.origin_effects = equation.fit._effects["origin"]
        index = equation.explained(terms) + self.origin_effects[origin, None]
        weight = np.exp(
            np.where(self.options & np.isfinite(index), index - np.nanmean(index[rows]), -np.inf)
        )
        total = sellers.sum(weight.T).T
        self.chances = weight / np.where(total > 0, total, 1)[sellers.ids]
        self.cost = (np.log(np.where(total > 0, total, np.nan)) / found[TARIFF]).reshape(
            panel.sold.shape[:3]
        )
        return equation

    def _by_cell(self, anchor: str, values: Array) -> dict[str, Array]:
        terms = {name: each[:, self.homes] for name, each in self.terms["marketing"].items()}
        terms |= {name: each[:, self.homes, None] for name, each in self.terms["controls"].items()}
        return {
            name: np.broadcast_to(each, values.shape)
            for name, each in (terms | {anchor: values}).items()
        }

    def _regress(
        self,
        method: Any,
        title: str,
        outcome: Array,
        rows: Array,
        terms: dict[str, Array],
        held: Any,
    ) -> tuple[Equation, Array, Array]:
        """Fit some cells. Return the equation, its index apart from market effects, and those."""
        period, brand, place = np.nonzero(rows)
        (periods, brands, places), anchor = rows.shape, COST if COST in terms else PROFIT
        effects = {
            "brand": Groups(brand, brands),
            _MARKET: Groups(period * places + place, periods * places),
        }
        sample = {name: each[rows] for name, each in terms.items()}
        equation = Equation.estimate(
            method, title, outcome[rows], sample, anchor, held, effects, effects["brand"]
        )
        levels = []
        for name, groups in effects.items():
            # A separated level's effect is infinite, in the direction of its outcomes.
            sure = np.where(groups.sum(outcome[rows] - 0.5) > 0, np.inf, -np.inf)
            levels.append(np.where(np.isnan(fitted := equation.fit._effects[name]), sure, fitted))
        return (
            equation,
            equation.explained(terms) + levels[0][:, None],
            levels[1].reshape(periods, 1, places),
        )

    def _probit(
        self, title: str, outcome: Array, rows: Array, terms: dict[str, Array], held: Any
    ) -> tuple[Equation, Array]:
        with np.errstate(invalid="ignore"):
            equation, own, market = self._regress(probit, title, outcome, rows, terms, held)
            index = np.where(np.isnan(own + market), -np.inf, own + market)
        index[rows] = np.where(
            equation.fit._kept, index[rows], np.where(outcome[rows] > 0, np.inf, -np.inf)
        )
        return equation, index

    def _segment(self, k: int, segment: Any) -> tuple[float, float]:
        """Equations 22 and 23, and each model's expected profit."""
        panel, known, name = self.panel, self.known, "" if segment is None else f", {segment}"
        sold, offered, size = panel.sold[..., k], panel.offered[..., k], panel.size[:, None, :, k]
        models, terms, deal = (
            panel.models[..., k, None],
            self._by_cell(COST, self.cost),
            f"marketing: {AGREEMENT}",
        )
        eta, rows = known.value("demand_elasticity", segment), sold > 0
        held = None if eta is None else -eta, {deal: known.agreement("marketing", segment)}
        average = sold / np.where(rows, offered * size, 1)
        equation, own, market = self._regress(
            poisson, f"Market share{name}", average, rows, terms, held
        )
        self.shares[segment], found = equation, equation.coefficients()
        check_demand(segment, eta := -found[COST], equation.fit.standard_errors.get(COST))

        possible = (models > 0) & (size > 0) & np.isfinite(own)
        # Quantities do not show price levels, so each segment's mean log price is taken as 0.
        price = -(own[possible] - np.average(own[rows], weights=sold[rows])) / eta
        self.appeal[..., k][possible] = appeal = (own + market)[possible]
        self.model_profit[..., k][possible] = (
            appeal + price + np.log((size + 0 * sold)[possible] / eta)
        )

        spread, fixed = (
            known.value("model_cost_sd", segment),
            known.agreement("model_entry", segment),
        )
        ratio = None if fixed is None else found.get(deal, 0) / -eta + fixed / (eta - 1)
        held = None if spread is None else (1 - eta) / spread, {deal: ratio}
        rows = possible & panel.sold.any(axis=3)
        equation, index = self._probit(
            f"Model entry{name}", offered / np.maximum(models, 1), rows, terms, held
        )
        self.models[segment], self.index[..., k] = equation, np.where(possible, index, -np.inf)
        return eta, (1 - eta) / equation.coefficients()[COST]

    def _brand_entry(self) -> Equation:
        """Equation 24."""
        panel, known = self.panel, self.known
        profit = brand_profit(panel.models[:, :, None], self.model_profit, self.index, self.spread)
        rows, spread = np.isfinite(profit), known.value("brand_cost_sd")
        fixed, present = known.agreement("brand_entry"), np.sign(panel.sold.sum(axis=3))
        held = (
            None if spread is None else 1 / spread,
            {f"marketing: {AGREEMENT}": None if fixed is None else -fixed},
        )
        terms = self._by_cell(PROFIT, np.where(rows, profit, 0))
        equation, index = self._probit("Brand entry", present, rows, terms, held)
        self.entry_index = np.where(rows, index, -np.inf)
        if equation.coefficients()[PROFIT] <= 0:
            warn(
                "Brand entry does not rise with expected profit in these data, so brand_cost_sd is "
                'not positive, and only method="hat" can be used. It can be given in known=.'
            )
        return equation
