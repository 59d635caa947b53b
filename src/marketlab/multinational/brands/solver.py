"""The equilibrium around a baseline, at given brand entry.

Hat algebra and the solution in levels are then the same equations (26 to 32, with the scale
exponent of C.12). The unknowns are each country's log output and each market's log price index,
both relative to the baseline. Newton's method finds them together, in place of nested loops.
"""

from typing import NamedTuple

import numpy as np

from marketlab.errors import ConvergenceError
from marketlab.multinational.brands.world import Shock, World
from marketlab.numerics.arrays import Array

TOLERANCE = 1e-13
# A country that has lost every plant's sales, and a market with no seller, stay finite.
_LEAST_OUTPUT, EMPTY_MARKET = 1e-12, 20.0
_MOST_STEPS, _LARGEST_STEP = 300, 2.0


class Cells(NamedTuple):
    """A shocked World, for the kernels. The first three are its routes'; markets lead the rest."""

    starts: Array
    origin: Array
    weights: Array
    models: Array
    appeal: Array
    model_index: Array
    size: Array
    theta: float
    scale: float
    eta: Array
    spread: Array


class Sales(NamedTuple):
    """Flows by route, models by market and brand, output by country, and errors in log prices.

    With a change d in log output, Newton's step in log prices is `steps + leans d`. Output then
    changes by `carried + (jacobian + moves' leans) d`.
    """

    flows: Array
    offered: Array
    made: Array
    gaps: Array
    steps: Array
    leans: Array
    moves: Array
    carried: Array
    jacobian: Array


class State(NamedTuple):
    """A solution: log output by country, and log price indices by market and segment."""

    present: Array
    output: Array
    prices: Array
    sales: Sales


def by_market(values: Array) -> Array:
    """Put markets first, in the one layout that the kernels are compiled for."""
    return np.array(values.swapaxes(0, 1), order="C")


class Solver:
    """A World under one shock, with `scale` as its scale elasticity."""

    def __init__(self, world: World, shock: Shock, scale: float) -> None:
        self.world, self.shock, routes = world, shock, world.routes
        #: What marketing does to a model's log profit.
        self.gain = (1 - world.eta) * shock.marketing
        appeal = np.where(world.index > -np.inf, world.appeal, -np.inf)
        self.cells = Cells(
            routes.starts,
            routes.origin,
            routes.chances * np.exp(-world.theta * shock.delivery),
            np.array(world.models, float, order="C"),
            by_market(appeal - world.eta * shock.marketing),
            by_market(world.index + (self.gain - shock.model_entry) / world.spread),
            np.array(world.size, float, order="C"),
            float(world.theta),
            float(scale),
            np.array(world.eta, float),
            np.array(world.spread, float),
        )

    def boost(self, output: Array) -> Array:
        """What a change in a country's log output does to its plants' weight in sourcing."""
        return np.exp(-self.cells.theta * self.cells.scale * output)

    def _step(self, sales: Sales, made: Array, gap: Array) -> tuple[Array, Array]:
        """Newton's, in log output and log prices."""
        live = np.flatnonzero(made > _LEAST_OUTPUT * self.world.output)
        slopes = sales.jacobian[live] + sales.moves.T[live] @ sales.leans
        matrix, step = np.eye(len(live)) - slopes[:, live] / made[live, None], gap.copy()
        step[live] = np.linalg.solve(matrix, gap[live] + sales.carried[live] / made[live])
        return step, sales.steps + (sales.leans @ step).reshape(sales.steps.shape)

    def solve(
        self, present: Array, start: State | None = None, tolerance: float = TOLERANCE
    ) -> State:
        """Hold brand entry at `present`, which is by brand and market."""
        from marketlab.multinational.brands._kernels import sell

        world, sellers = self.world, by_market(present)
        makes, baseline = world.output > 0, np.maximum(world.output, 1e-300)
        output, prices = (0 * baseline, np.zeros(world.size.shape)) if start is None else start[1:3]
        best, length, slopes = np.inf, 0.0, True
        for _ in range(_MOST_STEPS):
            sales = sell(self.cells, sellers, self.boost(output), prices, slopes)
            made = sales.made + world.other_output
            gap = np.log(np.maximum(made / baseline, _LEAST_OUTPUT)) * makes - output
            error = np.sqrt(gap @ gap + np.vdot(sales.gaps, sales.gaps))
            if np.maximum(np.abs(gap).max(), np.abs(sales.gaps).max()) <= tolerance:
                return State(present, output, prices, sales)
            if not slopes:
                slopes = True
                continue
            if error < best:
                best, anchor, steps = error, (output, prices), self._step(sales, made, gap)
                size = max(np.abs(each).max() for each in steps)
                # A step's error is about its square, so after a short one slopes go unused.
                length, slopes = min(1, _LARGEST_STEP / size), size**2 > 10 * tolerance
            elif (length := length / 2) < 1e-8:
                break
            output, prices = (at + length * step for at, step in zip(anchor, steps))
        raise ConvergenceError(
            f"Output and prices did not settle: the residual is {best:.2g}. Scale economies may "
            "be too strong for this change. Try scale=False."
        )

    def flows(self, state: State) -> Array:
        """By plant and market."""
        flows, routes = np.zeros(self.world.chances.shape), self.world.routes
        flows[routes.plant, routes.market] = state.sales.flows
        return flows

    def unserved(self, state: State) -> Array:
        """Flag the markets where some segment has buyers and no seller."""
        served = (state.present.T[..., None] & (self.cells.appeal > -np.inf)).any(axis=1)
        return (~served & (self.cells.size > 0)).sum(axis=1) > 0
