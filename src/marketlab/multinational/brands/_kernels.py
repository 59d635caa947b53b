"""Compiled loops over markets. They interact only through `boost`, a country's gain from scale."""

import math

import numpy as np

from marketlab.multinational.brands.solver import EMPTY_MARKET, Cells, Sales
from marketlab.numerics.arrays import Array
from marketlab.numerics.compiling import compiler

compiled = compiler(fastmath={"arcp", "contract"}, error_model="numpy")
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
def sell(cells: Cells, present: Array, boost: Array, prices: Array, slopes: bool) -> Sales:
    """Evaluate equations 26 to 32 once and, with `slopes`, their derivatives.

    A price index answers to countries' output through its own market alone. So it is solved out
    there, which leaves one linear equation a country.
    """
    starts, weights, origin = cells.starts, cells.weights, cells.origin
    eta, spread, appeal, scale = cells.eta, cells.spread, cells.appeal, cells.scale
    markets, brands, segments = appeal.shape
    countries, attraction = len(boost), -cells.theta * scale
    flows, offered = np.zeros(len(weights)), np.zeros((markets, brands))
    made, carried = np.zeros(countries), np.zeros(countries)
    gaps, steps = -prices, -prices
    # By market and segment, and then country: see `Sales`.
    leans, moves = np.zeros((2, markets * segments if slopes else 0, countries))
    jacobian = np.zeros((countries, countries))
    # By brand and segment: its pull, and the slopes of that in its plants' output and in price.
    share, by_output, by_price = np.empty((3, brands, segments))
    sellers, pull, entry = np.empty(brands, np.intp), np.empty(segments), np.empty(segments)
    for n in range(markets):
        count, pull[:], entry[:] = 0, 0.0, 0.0
        for b in range(brands):
            first, stop, total = starts[n * brands + b], starts[n * brands + b + 1], 0.0
            if not present[n, b]:
                continue
            for k in range(first, stop):
                flows[k] = weights[k] * boost[origin[k]]
                total += flows[k]
            if total == 0:
                continue
            for k in range(first, stop):
                flows[k] /= total
            cost, sellers[count], count = math.log(total) / -cells.theta, b, count + 1
            for s in range(segments):
                share[b, s] = by_output[b, s] = by_price[b, s] = 0.0
                if appeal[n, b, s] == -np.inf:
                    continue
                z = cells.model_index[n, b, s]
                z += ((1 - eta[s]) * cost + eta[s] * prices[n, s]) / spread[s]
                chance, each = (
                    _cdf(z),
                    cells.models[b, s] * math.exp(appeal[n, b, s] - eta[s] * cost),
                )
                share[b, s] = chance * each
                pull[s] += chance * each
                offered[n, b] += chance * cells.models[b, s]
                if slopes:
                    margin = _density(z) * each / spread[s]
                    by_output[b, s] = scale * ((1 - eta[s]) * margin - eta[s] * chance * each)
                    by_price[b, s] = eta[s] * margin
                    entry[s] += margin
        for s in range(segments):
            if pull[s] != 0:
                gaps[n, s], entry[s] = (
                    -math.log(pull[s]) / eta[s] - prices[n, s],
                    entry[s] / pull[s],
                )
                steps[n, s] = gaps[n, s] / (1 + entry[s])
        for b in sellers[:count]:
            first, stop = starts[n * brands + b], starts[n * brands + b + 1]
            sold = own = 0.0
            for s in range(segments):
                if pull[s] == 0:
                    continue
                units, row = cells.size[n, s] / pull[s], n * segments + s
                sold, own = sold + units * share[b, s], own + units * by_output[b, s]
                if slopes:
                    lean = -by_output[b, s] / (pull[s] * eta[s] * (1 + entry[s]))
                    move = units * (by_price[b, s] + eta[s] * share[b, s])
                    drift = units * (by_price[b, s] - eta[s] * entry[s] * share[b, s]) * steps[n, s]
                    for k in range(first, stop):
                        leans[row, origin[k]] += flows[k] * lean
                        moves[row, origin[k]] += flows[k] * move
                        carried[origin[k]] += flows[k] * drift
            for k in range(first, stop if slopes and scale else first):
                weight = flows[k] * (own - attraction * sold)
                for other in range(first, stop):
                    jacobian[origin[k], origin[other]] += weight * flows[other]
            for k in range(first, stop):
                flows[k] *= sold
                made[origin[k]] += flows[k]
    for country in range(countries):
        jacobian[country, country] += attraction * made[country]
    return Sales(flows, offered, made, gaps, steps, leans, moves, carried, jacobian)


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
            for k in range(starts[n * brands + b], starts[n * brands + b + 1]):
                total += weights[k] * boost[cells.origin[k]]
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
