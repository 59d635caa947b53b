"""The primitives at which the model meets its targets, found as one system of equations."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from marketlab.errors import ConvergenceError, listing
from marketlab.multinational.locations.calibration import LocationCalibration
from marketlab.multinational.locations.economy import Economy, State, Totals
from marketlab.multinational.locations.gravity_gap import GravityGap, Tangent
from marketlab.multinational.locations.newton import (
    REFRESH,
    TOLERANCE,
    Pace,
    Point,
    find_root,
)
from marketlab.multinational.locations.targets import Targets, log_odds
from marketlab.multinational.locations.unknowns import (
    BORDERS,
    FIRM_PRODUCTIVITY,
    PLANT_COST,
    PRODUCTIVITY,
    Unknowns,
    first_guess,
)
from marketlab.numerics.arrays import Array
from marketlab.numerics.executors import Executor
from marketlab.numerics.threads import one_thread

#: The target that each row of unknowns mainly serves. The borders serve domestic shares.
_BY_COUNTRY = ("spending", "the wage", "outward affiliate sales", "survival")
#: Each attempt's rounds of adjustment, and the largest gap at which Newton's method takes over.
_ATTEMPTS = ((32, 0.3), (200, 0.05))
_NEWTON_STEPS = 80
#: Adjustment acts on no more of a gap than this, in logs.
_LARGEST_GAP = 2.0
_NO_DEFICITS = (
    "The model has no deficits, so a country's exports and foreign profits must pay for its "
    "imports and for the profits of the affiliates that it hosts."
)
_TOO_FAR_APART = (
    "The model ties the matrices together, so their gravity coefficients cannot be too far apart. "
    "Fewer terms may help."
)


class _Outcome(NamedTuple):
    economy: Economy
    state: State
    totals: Totals
    matrices: list[Array]


class _System:
    def __init__(
        self, targets: Targets, settings: dict[str, Any], executor: Executor | None
    ) -> None:
        self.targets, self.settings, self.executor = targets, settings, executor
        self.fits = {name: targets.regress(name, each) for name, each in targets.matrices.items()}
        self.gravity = [GravityGap(targets, fit) for fit in self.fits.values()]
        slopes = [fit.coefficients[list(targets.terms.names)] for fit in self.fits.values()]
        self.start = first_guess(targets, np.array(slopes), settings["sigma"], settings["theta"])
        # The unknowns that no target bears on are held at 0.
        self.idle = np.zeros(self.start.levels.shape, dtype=bool)
        self.idle[FIRM_PRODUCTIVITY] = targets.outward == 0
        self.idle[PLANT_COST] = not targets.fixed_costs
        self.idle[BORDERS] = ~np.isfinite(targets.odds)

    def policies(self, guess: Unknowns) -> Array:
        economy, state = guess.build(self.targets, self.settings)
        return economy.policies(state, self.executor)

    def outcome(self, guess: Unknowns, policies: Array) -> _Outcome:
        economy, state = guess.build(self.targets, self.settings)
        totals = economy.totals(state, policies)
        flows = state.entrants[:, None, None] * totals.sales
        plants = state.entrants[:, None] * totals.affiliates
        # Free entry gives the cost of entry.
        economy = replace(economy, entry_cost=totals.profit / state.wage)
        matrices = [flows.sum(axis=0), flows.sum(axis=2), plants][: len(self.fits)]
        return _Outcome(economy, state, totals, matrices)

    def gaps(self, outcome: _Outcome) -> Array:
        """The model less the targets by country, in logs, with a row for each row of unknowns."""
        (economy, state, totals, matrices), targets = outcome, self.targets
        outward = np.log((matrices[1] * targets.abroad).sum(axis=1) / targets.outward)
        least = economy.firm_productivity ** (economy.sigma - 1)
        gaps = [
            *economy.gaps(state, totals)[1:],
            outward - outward[targets.outward > 0].mean(),
            # Not capped at 1, so that the gap still has a slope where every firm survives.
            economy.tail * np.log(least / totals.threshold) - np.log(targets.survival),
            *(np.array([log_odds(each) for each in matrices]) - targets.odds),
        ]
        return np.where(self.idle, 0, gaps)

    def hold(self, x: Array) -> tuple[Array, list[Tangent]]:
        policies = self.policies(guess := self.start.like(x))
        matrices = self.outcome(guess, policies).matrices
        return policies, [gap.tangent(each) for gap, each in zip(self.gravity, matrices)]

    def residuals(self, x: Array, held: tuple[Array, list[Tangent]]) -> Array:
        outcome = self.outcome(guess := self.start.like(x), held[0])
        by_country = np.where(self.idle, guess.levels, self.gaps(outcome))
        gravity = [tangent(each) for tangent, each in zip(held[1], outcome.matrices)]
        # Only ratios of productivities matter, so the geometric mean of each kind is fixed.
        scales = guess.levels[[PRODUCTIVITY, FIRM_PRODUCTIVITY]].mean(axis=1)
        return np.r_[by_country.ravel(), np.ravel(gravity), scales]

    def adjust(self, guess: Unknowns, rounds: int, closeness: float) -> Unknowns:
        """Move each country's unknowns part of the way towards their own targets."""
        sigma, theta, shape = (self.settings[name] for name in ("sigma", "theta", "shape"))
        # Roughly, each gap's elasticity to its own unknown, and the part of the way to go.
        tail, costs = shape / (sigma - 1), max(theta, shape)
        elasticities = np.array([tail, costs, costs, -tail, -costs, -costs, -tail])
        parts = np.array([0.5, 0.3, 0.3, 0.5, 0.3, 0.2, 0.3])
        speeds, pace = (parts / elasticities)[: len(guess.levels), None], Pace()
        for count in range(rounds):
            if count % REFRESH == 0:
                policies = self.policies(guess)
            gaps = np.nan_to_num(self.gaps(self.outcome(guess, policies)))
            if np.abs(gaps).max() < closeness:
                break
            move = speeds * pace(gaps.clip(-_LARGEST_GAP, _LARGEST_GAP))
            guess = Unknowns(guess.levels - move, guess.slopes)
        return guess

    def failure(self, found: Point) -> ConvergenceError:
        titles = [name.replace("_", " ") for name in self.fits]
        rows = (*_BY_COUNTRY, *(f"the domestic share of {title}" for title in titles))
        places, terms = self.targets.countries.labels, self.targets.terms.names
        names = [f"{row} in {place}" for row in rows for place in places]
        names += [f"{term} in the gravity of {title}" for title in titles for term in terms]
        errors = np.nan_to_num(np.abs(found.residuals[: len(names)]), nan=np.inf)
        worst = np.argsort(-errors)[:4]
        cause = _NO_DEFICITS if worst[0] < self.idle.size else _TOO_FAR_APART
        return ConvergenceError(
            f"The targets could not all be met. The largest error is {found.size:.2g} in logs, and "
            f"the worst are {listing(names[k] for k in worst)}. {cause} Check those data, or try "
            "other elasticities."
        )


def invert(
    targets: Targets, settings: dict[str, Any], executor: Executor | None
) -> tuple[Economy, State, LocationCalibration]:
    with one_thread(), np.errstate(all="ignore"):
        system = _System(targets, settings, executor)
        guess, attempts = system.start, []
        for rounds, closeness in _ATTEMPTS:
            guess = system.adjust(guess, rounds, closeness)
            attempts.append(
                find_root(
                    system.hold,
                    system.residuals,
                    guess.flat(),
                    _NEWTON_STEPS,
                    "LocationCalibration",
                )
            )
            if (found := attempts[-1]).size <= TOLERANCE:
                break
        else:
            raise system.failure(min(attempts, key=lambda point: point.norm))
        guess = guess.like(found.x)
        economy, state, _, matrices = system.outcome(guess, found.policies[0])
        return (
            economy,
            state,
            LocationCalibration(targets, system.fits, matrices, *guess.frictions(targets)),
        )
