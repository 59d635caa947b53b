"""The primitives at which the model meets its targets, found as one system of equations."""

from dataclasses import replace
from typing import Any

import numpy as np

from marketlab.errors import ConvergenceError, listing
from marketlab.multinational.gravity import GravityFit
from marketlab.multinational.locations.calibration import Calibration
from marketlab.multinational.locations.economy import Economy, State, Totals
from marketlab.multinational.locations.frictions import KINDS
from marketlab.multinational.locations.newton import TOLERANCE, find_root
from marketlab.multinational.locations.targets import Targets
from marketlab.numerics.arrays import Array
from marketlab.numerics.executors import Executor

#: The unknowns by country, in logs, with the target that each mainly serves. Borders follow.
_BY_COUNTRY = ("spending", "wage", "outward affiliate sales", "survival")


class _Gravity:
    """A gap that is zero just when a matrix has the same PPML coefficients as the data.

    It is the first-order conditions at those coefficients, with the rest refitted, scaled to read
    as a difference in coefficients. That spares a regression at each evaluation.
    """

    def __init__(self, targets: Targets, fit: GravityFit) -> None:
        self._abroad, self._kept, count = targets.abroad, fit._kept, targets.countries.count
        dummies = (np.eye(count)[ids] for ids in np.nonzero(self._abroad))
        others = np.column_stack([*dummies, targets.controls.values.T])[self._kept]
        basis, sizes, _ = np.linalg.svd(others, full_matrices=False)
        self._others, self._terms = (
            basis[:, sizes > 1e-10 * sizes[0]],
            targets.terms.values.T[self._kept],
        )
        self._mean = mean = fit._fitted[self._kept] / fit._fitted.sum()
        rest = self._terms - self._others @ self._step(mean, self._terms * mean[:, None])
        self._scale = np.linalg.solve((rest.T * mean) @ rest, self._terms.T)
        self._scale *= self._terms.std(axis=0)[:, None]

    def _step(self, mean: Array, gap: Array) -> Array:
        return np.linalg.solve((self._others.T * mean) @ self._others, self._others.T @ gap)

    def __call__(self, matrix: Array) -> Array:
        outcome, mean = matrix[self._abroad][self._kept], self._mean
        outcome = outcome / outcome.sum()
        for _ in range(60 if np.isfinite(outcome).all() else 0):
            try:
                move = self._others @ self._step(mean, outcome - mean)
            except np.linalg.LinAlgError:
                break
            mean = mean * np.exp(move / max(1, np.abs(move).max() / 2))
            if np.abs(move).max() < 1e-7:
                self._mean = mean
                return self._scale @ (outcome - mean)
        return np.full(len(self._scale), np.nan)


def _log_odds(matrix: Array, abroad: Array) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log((matrix * abroad).sum(axis=0) / np.diag(matrix))


class _System:
    def __init__(
        self, targets: Targets, settings: dict[str, Any], executor: Executor | None
    ) -> None:
        self.targets, self.settings, self.executor = targets, settings, executor
        self.fits = {name: targets.regress(name, each) for name, each in targets.matrices.items()}
        self.gravity = [_Gravity(targets, fit) for fit in self.fits.values()]
        self.costly, abroad = "affiliates" in self.fits, targets.abroad
        self.odds = np.array([_log_odds(each, abroad) for each in targets.matrices.values()])
        self.outward = (targets.matrices["affiliate_sales"] * abroad).sum(axis=1)
        values = targets.terms.values
        self.centre, self.spread = values.mean(axis=1), values.std(axis=1)
        self.terms = (values.T - self.centre) / self.spread

    def split(self, x: Array) -> tuple[Array, Array]:
        """Return the unknowns by country, and the frictions' slopes in standardised terms."""
        size = self.targets.countries.count * (len(_BY_COUNTRY) + len(self.fits))
        return x[:size].reshape(-1, self.targets.countries.count), x[size:].reshape(
            len(self.fits), -1
        )

    def build(self, x: Array) -> tuple[Economy, State]:
        targets, (levels, slopes) = self.targets, self.split(x)
        abroad, frictions = targets.abroad, np.ones((3, *targets.abroad.shape))
        for friction, border, slope in zip(frictions, levels[len(_BY_COUNTRY) :], slopes):
            friction[abroad] = np.exp(border[np.nonzero(abroad)[1]] + self.terms @ slope)
        frictions[1, targets.matrices["affiliate_sales"] == 0] = np.inf
        demand, productivity, firms, plants = np.exp(levels[: len(_BY_COUNTRY)])
        own = productivity * targets.wage, firms, 0 * firms, plants * self.costly
        trade, production, fixed = frictions
        economy = Economy(
            targets.labour, *own, trade, production, fixed, targets.tariff, **self.settings
        )
        return economy, State(targets.wage, demand, targets.entrants)

    def policies(self, x: Array) -> Array:
        economy, state = self.build(x)
        return economy.policies(state, self.executor)

    def evaluate(self, x: Array, policies: Array) -> tuple[Economy, State, Totals, list[Array]]:
        economy, state = self.build(x)
        totals = economy.totals(state, policies)
        flows = state.entrants[:, None, None] * totals.sales
        matrices = [
            flows.sum(axis=0),
            flows.sum(axis=2),
            state.entrants[:, None] * totals.affiliates,
        ]
        # Free entry gives the cost of entry.
        economy = replace(economy, entry_cost=totals.profit / state.wage)
        return economy, state, totals, matrices[: len(self.fits)]

    def gaps(self, x: Array, policies: Array) -> tuple[Array, list[Array]]:
        """The gaps by country. An unknown that no target bears on is held at 0."""
        (economy, state, totals, matrices), targets = self.evaluate(x, policies), self.targets
        levels, sends = self.split(x)[0], self.outward > 0
        with np.errstate(all="ignore"):
            outward = np.log((matrices[1] * targets.abroad).sum(axis=1) / self.outward)
            least = economy.firm_productivity ** (economy.sigma - 1)
            survival = economy.tail * np.log(least / totals.threshold) - np.log(targets.survival)
            odds = np.array([_log_odds(each, targets.abroad) for each in matrices]) - self.odds
        gaps = [
            *economy.gaps(state, totals)[1:],
            np.where(sends, outward - outward[sends].mean(), levels[2]),
            survival if self.costly else levels[3],
            *np.where(np.isfinite(self.odds), odds, levels[len(_BY_COUNTRY) :]),
        ]
        return np.array(gaps), matrices

    def residuals(self, x: Array, policies: Array) -> Array:
        gaps, matrices = self.gaps(x, policies)
        gravity = np.ravel([gap(matrix) for gap, matrix in zip(self.gravity, matrices)])
        # Only ratios of productivities matter, so the geometric mean of each kind is 1.
        return np.r_[gaps.ravel(), gravity, self.split(x)[0][1:3].mean(axis=1)]

    def start(self) -> Array:
        targets, theta, sigma = self.targets, self.settings["theta"], self.settings["sigma"]
        slopes = np.array(
            [fit.coefficients[list(targets.terms.names)] for fit in self.fits.values()]
        )
        slopes *= self.spread * np.array([-1 / theta, -0.3 / theta, -0.3])[: len(slopes), None]
        count = targets.countries.count
        demand = np.log(targets.wage * targets.labour / (sigma * targets.entrants)) - 1
        borders = np.array([np.log(count) - self.odds[0], 0 * demand + 1.5, 0 * demand + 2])
        borders[:2] /= theta
        plants = (demand - np.log(targets.wage)) * self.costly
        levels = [demand, 0 * demand, 0 * demand, plants, *borders[: len(slopes)]]
        return np.r_[np.ravel(levels), slopes.ravel()]

    def adjust(self, x: Array, rounds: int) -> Array:
        """Move each country's unknowns a little towards their own targets."""
        x, theta, sigma = x.copy(), self.settings["theta"], self.settings["sigma"]
        shape, (levels, _) = self.settings["shape"], self.split(x)
        tail, stiff = shape / (sigma - 1), max(theta, shape)
        speeds = np.array(
            [
                -0.5 / tail,
                -0.3 / stiff,
                -0.3 / stiff,
                0.5 / tail,
                0.3 / stiff,
                0.2 / stiff,
                0.3 / tail,
            ]
        )
        idle = np.zeros(levels.shape, dtype=bool)
        idle[2], idle[3], idle[4:] = self.outward == 0, not self.costly, ~np.isfinite(self.odds)
        for _ in range(rounds):
            gaps = np.clip(np.nan_to_num(self.gaps(x, self.policies(x))[0]), -2, 2) * ~idle
            if np.abs(gaps).max() < 0.2:
                break
            levels += speeds[: len(levels), None] * gaps
        return x

    def names(self) -> list[str]:
        shares = [f"the domestic share of {name.replace('_', ' ')}" for name in self.fits]
        places, terms = self.targets.countries.labels, self.targets.terms.names
        by_country = [f"{name} in {place}" for name in (*_BY_COUNTRY, *shares) for place in places]
        return by_country + [
            f"{term} in the gravity of {name}" for name in self.fits for term in terms
        ]


def invert(
    targets: Targets, settings: dict[str, Any], executor: Executor | None
) -> tuple[Economy, State, Calibration]:
    system = _System(targets, settings, executor)
    start = system.start()
    for rounds in (20, 200):
        start = system.adjust(start, rounds)
        found = find_root(system.policies, system.residuals, start, 80)
        if found.size <= TOLERANCE:
            break
    else:
        names = system.names()
        worst = np.argsort(-np.nan_to_num(np.abs(found.residuals[: len(names)]), nan=np.inf))[:4]
        raise ConvergenceError(
            f"The targets could not all be met. The largest error is {found.size:.2g} in logs, and "
            f"the worst are {listing(names[k] for k in worst)}. Check those data, or try other "
            "elasticities."
        )
    economy, state, _, matrices = system.evaluate(found.x, found.policies)
    levels, slopes = system.split(found.x)
    slopes = slopes / system.spread
    borders = levels[len(_BY_COUNTRY) :] - (slopes @ system.centre)[:, None]
    borders[~np.isfinite(system.odds)] = np.nan
    frictions = dict(zip(KINDS, zip(slopes, borders)))
    return (
        economy,
        state,
        Calibration(targets, system.fits, dict(zip(system.fits, matrices)), frictions),
    )
