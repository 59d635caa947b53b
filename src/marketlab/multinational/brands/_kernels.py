"""Compiled loops over markets. They interact only through `boost`, each plant's gain from scale."""

import math

import numpy as np
from numba import njit

from marketlab.multinational.brands.world import EMPTY_MARKET, Cells
from marketlab.numerics.arrays import Array

compiled = njit(fastmath={"arcp", "contract"}, error_model="numpy", nogil=True, cache=True)
_ROOT_HALF, _PEAK = math.sqrt(0.5), 1 / math.sqrt(2 * math.pi)


@compiled
def _cdf(z: float) -> float:
    return 0.5 * math.erfc(-z * _ROOT_HALF)


@compiled
def _density(z: float) -> float:
    return _PEAK * math.exp(-z * z / 2)


@compiled
def _spent(z: float, spread: float) -> float:
    """A model's expected outlay on entry, over its variable profit (equation 18)."""
    tail = spread - z
    if tail < 25:
        return math.exp(spread * (spread / 2 - z)) * _cdf(-tail)
    # The first factor would overflow, so this is the series for Mills's ratio.
    r = 1 / tail**2
    return _density(z) / tail * (1 - r * (1 - 3 * r * (1 - 5 * r * (1 - 7 * r))))


@compiled
def sell(
    cells: Cells, present: Array, boost: Array, prices: Array
) -> tuple[Array, Array, Array, Array]:
    """Evaluate equations 26 to 32 once.

    Returns each plant's output; Newton's step in each log price index; and, by market and brand,
    the units sold for each unit of plants' weight, and the models offered.
    """
    starts, weights, eta, spread = cells.starts, cells.weights, cells.eta, cells.spread
    appeal, index, models = cells.appeal, cells.model_index, cells.models
    markets, brands, segments = appeal.shape
    made, steps = np.zeros(len(boost)), -prices
    sold, offered = np.zeros((markets, brands)), np.zeros((markets, brands))
    shares, pull, entry = np.empty((brands, segments)), np.empty(segments), np.empty(segments)
    for n in range(markets):
        shares[:], pull[:], entry[:] = 0.0, 0.0, 0.0
        for b in range(brands):
            if not present[n, b]:
                continue
            total = 0.0
            for k in range(starts[b], starts[b + 1]):
                total += weights[n, k] * boost[k]
            if total == 0:
                continue
            cost = math.log(total) / -cells.theta
            for s in range(segments):
                if appeal[n, b, s] == -np.inf:
                    continue
                z = index[n, b, s] + ((1 - eta[s]) * cost + eta[s] * prices[n, s]) / spread[s]
                chance, each = _cdf(z), models[b, s] * math.exp(appeal[n, b, s] - eta[s] * cost)
                shares[b, s] = chance * each / total
                pull[s] += chance * each
                entry[s] += _density(z) * each / spread[s]
                offered[n, b] += chance * models[b, s]
        for s in range(segments):
            if pull[s] != 0:
                # A rise in the index draws in models, which lowers it again.
                gap = -math.log(pull[s]) / eta[s] - prices[n, s]
                steps[n, s] = gap / (1 + entry[s] / pull[s])
                for b in range(brands):
                    sold[n, b] += shares[b, s] * (cells.size[n, s] / pull[s])
        for b in range(brands):
            if sold[n, b] != 0:
                for k in range(starts[b], starts[b + 1]):
                    made[k] += weights[n, k] * boost[k] * sold[n, b]
    return made, steps, sold, offered


@compiled
def _price(
    pull: Array, index: Array, present: Array, eta: float, spread: float, price: float
) -> float:
    """One segment's log price index, by Newton's method within a bracket."""
    low, high = -np.inf, np.inf
    for _ in range(200):
        total, entry, served = 0.0, 0.0, False
        for b in range(len(pull)):
            if present[b] and pull[b] > 0:
                z, served = index[b] + eta * price / spread, True
                total += pull[b] * _cdf(z)
                entry += pull[b] * _density(z) / spread
        if not served:
            return EMPTY_MARKET
        step = (-math.log(total) / eta - price) / (1 + entry / total) if total > 0 else 2.0
        # The error after a step is about its square.
        if abs(step) < 1e-5:
            return price + step
        low, high = (price, high) if step > 0 else (low, price)
        price += min(max(step, -2.0), 2.0)
        if not low < price < high:
            price = (low + high) / 2
    return price


@compiled
def enter(
    cells: Cells,
    model_profit: Array,
    costs: Array,
    barred: Array,
    present: Array,
    boost: Array,
    prices: Array,
) -> tuple[Array, Array]:
    """Move brands one at a time in each market. Return who is in, and who is out but would gain.

    Losers leave before anyone enters. The first to move is the brand whose break-even price index
    is furthest from the going one. One that has had to leave twice stays out, as do the `barred`.
    """
    starts, weights, eta, spread = cells.starts, cells.weights, cells.eta, cells.spread
    markets, brands, segments = cells.appeal.shape
    present, cycling = present.copy(), np.zeros_like(present)
    pull, index, profit = np.empty((3, segments, brands))
    net, slope, exits = np.empty((3, brands))
    for n in range(markets):
        here, price = present[n], prices[n].copy()
        for b in range(brands):
            total, exits[b] = 0.0, 2 * barred[n, b]
            for k in range(starts[b], starts[b + 1]):
                total += weights[n, k] * boost[k]
            cost = math.log(total) / -cells.theta
            for s in range(segments):
                pull[s, b] = profit[s, b] = 0.0
                if total > 0 and cells.appeal[n, b, s] > -np.inf:
                    models, gain = cells.models[b, s], (1 - eta[s]) * cost
                    pull[s, b] = models * math.exp(cells.appeal[n, b, s] - eta[s] * cost)
                    profit[s, b] = models * math.exp(model_profit[n, b, s] + gain)
                    index[s, b] = cells.model_index[n, b, s] + gain / spread[s]
        while True:
            net[:], slope[:] = 0.0, 0.0
            for s in range(segments):
                price[s] = _price(pull[s], index[s], here, eta[s], spread[s], price[s])
                level, shift = math.exp(eta[s] * price[s]), eta[s] * price[s] / spread[s]
                for b in range(brands):
                    gross = profit[s, b] * level
                    # Most outsiders could not cover their cost even if models were free.
                    if gross > 0 and (here[b] or segments > 1 or gross > costs[n, b]):
                        chance = _cdf(index[s, b] + shift)
                        net[b] += gross * max(chance - _spent(index[s, b] + shift, spread[s]), 0)
                        slope[b] += gross * chance * eta[s]
            leaver, entrant, worst, best = -1, -1, 0.0, 0.0
            for b in range(brands):
                loses = here[b] and net[b] < costs[n, b]
                cycling[n, b] = not here[b] and net[b] > costs[n, b]
                if loses or (cycling[n, b] and exits[b] < 2):
                    room = np.inf
                    if net[b] > 0:
                        room = abs(math.log(net[b] / costs[n, b])) * net[b] / slope[b]
                    if loses and room >= worst:
                        leaver, worst = b, room
                    elif not loses and room >= best:
                        entrant, best = b, room
            if leaver >= 0:
                here[leaver] = False
                exits[leaver] += 1
            elif entrant >= 0:
                here[entrant] = True
            else:
                break
    return present, cycling
