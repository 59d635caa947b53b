"""Compiled bounds on a destination's outcomes (Castro-Vincenzi et al. 2026, Appendix D).

With nothing open the two bounds meet at the outcome itself, so enumeration uses the same code.
An offer is a product with an origin that may turn out to supply it. Its quantity and profit rise
with its own index and fall with every other product's, whoever owns that.
"""

from typing import NamedTuple

import numpy as np

from marketlab.entry.plants._kernels import lambert_w
from marketlab.entry.plants.state import LOWER, UPPER
from marketlab.numerics.arrays import Array
from marketlab.numerics.compiling import compiler
from marketlab.policy.relocation.ledger import Ledger

compiled = compiler(error_model="numpy")
SURPLUS, BY_OWNER, BY_PLANT = 0, 1, 3
#: Where a destination's sourcing shares start, after four measures for each of three sources.
SHARES = 12


class Shelf(NamedTuple):
    """The products that may be sold in one destination, and their offers."""

    product: Array
    #: Whether each is surely sold, and its index on each side of the bounds.
    sure: Array
    appeal: Array
    #: Where each product's offers start, and each offer's origin.
    offers: Array
    origin: Array
    #: Where each firm's products start.
    firms: Array


@compiled
def least_mean(values: Array, sure: Array) -> float:
    """The least mean of all the sure values and any of the others. NaN marks one that is absent."""
    total, count, spare, waiting = 0.0, 0, np.empty(len(values)), 0
    for k in range(len(values)):
        if np.isnan(values[k]):
            continue
        if sure[k]:
            total, count = total + values[k], count + 1
        else:
            # An insertion sort: there are few, and numba is slow to compile its own.
            j, waiting = waiting, waiting + 1
            while j and spare[j - 1] > values[k]:
                spare[j], j = spare[j - 1], j - 1
            spare[j] = values[k]
    for j in range(waiting):
        if count and spare[j] * count >= total:
            break
        total, count = total + spare[j], count + 1
    return total / count if count else np.nan


@compiled
def least_means(values: Array, sure: Array) -> Array:
    out = np.empty(len(values))
    for k in range(len(values)):
        out[k] = least_mean(values[k], sure[k])
    return out


@compiled
def stock(ledger: Ledger, made: Array, plants: Array, sales: Array, n: int) -> Shelf:
    """List the offers. `made` has each product's possible origins, and the first wins a tie."""
    delivered, appeal, firm = ledger.delivered, ledger.appeal, ledger.firm
    most = len(firm)
    product, sure, index = np.empty(most, np.int64), np.empty(most, np.bool_), np.zeros((2, most))
    offers, firms = np.zeros(most + 1, np.int64), np.empty(most + 1, np.int64)
    origin, i, k, f = np.empty(most * made.shape[1], np.int64), 0, 0, 0
    for m in range(most):
        if not sales[UPPER, m]:
            continue
        cheapest, fallback = np.inf, -1
        for j in range(made.shape[1]):
            o = made[m, j]
            if o < 0:
                break
            if plants[LOWER, m, o] and delivered[m, o, n] < cheapest:
                cheapest, fallback = delivered[m, o, n], o
        for j in range(made.shape[1]):
            o = made[m, j]
            if o < 0:
                break
            if delivered[m, o, n] < cheapest or (delivered[m, o, n] == cheapest and o <= fallback):
                origin[k], k = o, k + 1
                index[UPPER, i] = max(index[UPPER, i], appeal[m, o, n])
        if k > offers[i]:
            if i == 0 or firm[m] != firm[product[i - 1]]:
                firms[f], f = i, f + 1
            product[i], sure[i] = m, sales[LOWER, m] and fallback >= 0
            index[LOWER, i] = appeal[m, fallback, n] if sure[i] else 0.0
            i += 1
            offers[i] = k
    firms[f] = i
    return Shelf(product[:i], sure[:i], index, offers[: i + 1], origin[:k], firms[: f + 1])


@compiled
def firm_weights(shock: Array, shelf: Shelf, n: int, settled: bool) -> tuple[Array, Array]:
    """W(K) by side, firm and shock, and W / K, which is exp(-W)."""
    product, appeal, firms = shelf.product, shelf.appeal, shelf.firms
    weight = np.zeros((2, len(firms) - 1, shock.shape[2]))
    ratio = np.empty_like(weight)
    for side in range(1 if settled else 2):
        for f in range(len(firms) - 1):
            for i in range(firms[f], firms[f + 1]):
                for s in range(shock.shape[2]):
                    weight[side, f, s] += appeal[side, i] * shock[product[i], n, s]
            for s in range(shock.shape[2]):
                index = weight[side, f, s]
                weight[side, f, s] = w = lambert_w(index)
                ratio[side, f, s] = w / index if index > 0 else 1.0
                if settled:
                    weight[UPPER, f, s], ratio[UPPER, f, s] = w, ratio[LOWER, f, s]
    return weight, ratio


@compiled
def earnings(
    ledger: Ledger, shelf: Shelf, n: int, weight: Array, ratio: Array, total: Array, settled: bool
) -> tuple[Array, Array]:
    """Bounds on each offer's quantity and profit, given that it is the one supplied (D.2)."""
    shock, appeal, shocks = ledger.shock, ledger.appeal, ledger.shock.shape[2]
    product, index, offers, firms = shelf.product, shelf.appeal, shelf.offers, shelf.firms
    origin, size, alpha = shelf.origin, ledger.size[n] / shocks, ledger.alpha[n]
    quantity, profit = np.empty((2, len(origin))), np.empty((2, len(origin)))
    for side in range(1 if settled else 2):
        others = 1 - side
        for f in range(len(firms) - 1):
            for i in range(firms[f], firms[f + 1]):
                m = product[i]
                for k in range(offers[i], offers[i + 1]):
                    own, units, margin = appeal[m, origin[k], n], 0.0, 0.0
                    for s in range(shocks):
                        w, slope, whole = (
                            weight[others, f, s],
                            ratio[others, f, s],
                            total[others, s],
                        )
                        if own != index[others, i]:
                            level = own * shock[m, n, s]
                            for j in range(firms[f], firms[f + 1]):
                                if j != i:
                                    level += index[others, j] * shock[product[j], n, s]
                            rivals, w = whole - w, lambert_w(level)
                            slope, whole = np.exp(-w), rivals + w
                        share = own * shock[m, n, s] * slope / (1 + whole)
                        units, margin = units + share, margin + share * (1 + w)
                    quantity[side, k], profit[side, k] = size * units, size * margin / alpha
                    if settled:
                        quantity[UPPER, k], profit[UPPER, k] = quantity[LOWER, k], profit[LOWER, k]
    return quantity, profit


@compiled
def book(shelf: Shelf, amount: Array, country: Array, out: Array) -> None:
    """Add bounds on each offer's amount to its country. Only one offer a product is taken (D.3)."""
    offers, sure = shelf.offers, shelf.sure
    for i in range(len(sure)):
        for k in range(offers[i], offers[i + 1]):
            least, most = (np.inf, -np.inf) if sure[i] else (0.0, 0.0)
            new = country[k] >= 0
            for j in range(offers[i], offers[i + 1]):
                same = country[j] == country[k]
                new = new and not (same and j < k)
                # A negative rate turns the bounds round.
                a, b = (amount[LOWER, j], amount[UPPER, j]) if same else (0.0, 0.0)
                least, most = min(least, a, b), max(most, a, b)
            if new:
                out[LOWER, country[k]] += least
                out[UPPER, country[k]] += most


@compiled
def book_entries(
    ledger: Ledger, shelf: Shelf, n: int, weight: Array, ratio: Array, settled: bool
) -> Array:
    """Bounds by entry, side and country."""
    product, offers, origin, firms = shelf.product, shelf.offers, shelf.origin, shelf.firms
    owner, amounts, payee = ledger.owner, ledger.amounts, ledger.country
    out, shocks = np.zeros((ledger.weights.shape[1], 2, ledger.countries)), weight.shape[2]
    total, scale = np.zeros((2, shocks)), ledger.size[n] / ledger.alpha[n] / shocks
    for side in range(2):
        for s in range(shocks):
            for f in range(len(firms) - 1):
                total[side, s] += weight[side, f, s]
            surplus = ledger.gross[n] * scale * np.log1p(total[side, s])
            out[SURPLUS, side, ledger.destination[n]] += surplus

    quantity, profit = earnings(ledger, shelf, n, weight, ratio, total, settled)
    amount, country = np.empty_like(profit), np.empty(len(origin), np.int64)
    for way in range(2):
        for f in range(len(firms) - 1):
            # A whole firm's profit has tighter bounds than the sum of its products'.
            first = product[firms[f]]
            undivided = ledger.undivided[way, ledger.firm[first]]
            for i in range(firms[f], firms[f + 1]):
                for k in range(offers[i], offers[i + 1]):
                    country[k] = -1 if undivided else owner[way, product[i]]
            for side in range(2 if undivided and owner[way, first] >= 0 else 0):
                earned = 0.0
                for s in range(shocks):
                    w, rivals = weight[side, f, s], total[1 - side, s] - weight[1 - side, f, s]
                    earned += w * (1 + w) / (1 + w + rivals)
                out[BY_OWNER + way, side, owner[way, first]] += scale * earned
        book(shelf, profit, country, out[BY_OWNER + way])
    for k in range(len(origin)):
        country[k] = ledger.origin[origin[k]]
    book(shelf, profit, country, out[BY_PLANT])
    for flow in range(len(amounts)):
        for i in range(len(product)):
            for k in range(offers[i], offers[i + 1]):
                rate, country[k] = (
                    amounts[flow, product[i], origin[k], n],
                    payee[flow, origin[k], n],
                )
                for side in range(2):
                    amount[side, k] = rate * quantity[side, k]
        book(shelf, amount, country, out[ledger.entry[flow]])
    return out


@compiled
def describe(ledger: Ledger, shelf: Shelf, n: int, weight: Array) -> Array:
    """Bounds on product counts and means (D.7), then on sourcing shares (D.5)."""
    product, offers, origin, firms = shelf.product, shelf.offers, shelf.origin, shelf.firms
    delivered, costs, places, count = ledger.delivered, ledger.cost, ledger.origin, len(product)
    out, shocks = np.full((2, SHARES + len(places)), np.nan), weight.shape[2]
    # Upper bounds are kept negated, so that both sides are minima.
    values, sure = np.full((2, 3, 3, count), np.nan), np.zeros((3, count), np.bool_)
    # By origin: products that may come from it, surely sold or not, and those with no other.
    maybe, only, markup = np.zeros((2, len(places))), np.zeros((2, len(places))), np.empty(2)
    for f in range(len(firms) - 1):
        for side in range(2):
            mean = 0.0
            for s in range(shocks):
                mean += weight[side, f, s] / shocks
            markup[side] = (1 + mean) / ledger.alpha[n]
        for i in range(firms[f], firms[f + 1]):
            m, certain = product[i], int(shelf.sure[i])
            sure[0, i] = sure[1, i] = sure[2, i] = shelf.sure[i]
            for k in range(offers[i], offers[i + 1]):
                o = origin[k]
                maybe[certain, o] += 1
                only[certain, o] += offers[i + 1] - offers[i] == 1
                source = 1 if places[o] == ledger.destination[n] else 2
                sure[3 - source, i] = False
                for side in range(2):
                    figures = (delivered[m, o, n] + markup[side], markup[side], costs[m, o, n])
                    for j in range(3):
                        for panel in (0, source):
                            value = (1 - 2 * side) * figures[j]
                            if not values[side, j, panel, i] <= value:
                                values[side, j, panel, i] = value
    for panel in range(3):
        out[LOWER, panel] = out[UPPER, panel] = 0
        for i in range(count):
            out[LOWER, panel] += sure[panel, i]
            out[UPPER, panel] += not np.isnan(values[0, 0, panel, i])
        for side in range(2):
            for j in range(3):
                mean = least_mean(values[side, j, panel], sure[panel])
                out[side, 3 * (j + 1) + panel] = (1 - 2 * side) * mean
    for o in range(len(places) if count else 0):
        fewest, most = count - only[0, o], out[LOWER, 0] + maybe[0, o]
        out[LOWER, SHARES + o] = only[1, o] / fewest if fewest else 1.0
        out[UPPER, SHARES + o] = (maybe[0, o] + maybe[1, o]) / most if most else 0.0
    return out


@compiled
def bound_destinations(
    ledger: Ledger, plants: Array, sales: Array, destinations: Array, complete: bool
) -> tuple[Array, Array]:
    """Bounds on the accounts, summed over some destinations, and on the figures of each.

    If `complete`, each destination's open sales are enumerated.
    """
    weights, products = ledger.weights, plants.shape[1]
    made = np.full((products, plants.shape[2]), -1)
    for m in range(products):
        j = 0
        for o in range(plants.shape[2]):
            if plants[UPPER, m, o]:
                made[m, j], j = o, j + 1
    accounts = np.zeros((2, len(weights) * ledger.countries))
    figures = np.full((2, len(destinations), SHARES + len(ledger.origin)), np.nan)
    one, extreme = np.empty_like(accounts), np.empty_like(accounts)
    chosen, doubtful = np.empty((2, products), np.bool_), np.empty(products, np.int64)
    for d, n in enumerate(destinations):
        doubts = 0
        for m in range(products):
            chosen[LOWER, m], chosen[UPPER, m] = sales[LOWER, m, n], sales[UPPER, m, n]
            if complete and chosen[LOWER, m] != chosen[UPPER, m]:
                doubtful[doubts], doubts = m, doubts + 1
        for completion in range(1 << doubts):
            for j in range(doubts):
                chosen[LOWER, doubtful[j]] = chosen[UPPER, doubtful[j]] = (completion >> j) & 1
            shelf = stock(ledger, made, plants, chosen, n)
            settled = len(shelf.origin) == len(shelf.sure)
            for sure in shelf.sure:
                settled = settled and sure
            weight, ratio = firm_weights(ledger.shock, shelf, n, settled)
            entries = book_entries(ledger, shelf, n, weight, ratio, settled)
            combine(weights, entries, one)
            widen(extreme, one, completion == 0)
            widen(figures[:, d], describe(ledger, shelf, n, weight), completion == 0)
        for side in range(2):
            for k in range(accounts.shape[1]):
                accounts[side, k] += extreme[side, k]
    return accounts, figures


@compiled
def combine(weights: Array, entries: Array, out: Array) -> None:
    """Set out to bounds on each account in each country."""
    out[:], countries = 0, entries.shape[2]
    for a in range(weights.shape[0]):
        for e in range(weights.shape[1]):
            for side in range(2 if weights[a, e] else 0):
                taken = side if weights[a, e] > 0 else 1 - side
                for c in range(countries):
                    out[side, a * countries + c] += weights[a, e] * entries[e, taken, c]


@compiled
def widen(bounds: Array, other: Array, first: bool) -> None:
    for k in range(bounds.shape[1]):
        if first or np.isnan(bounds[LOWER, k]) or other[LOWER, k] < bounds[LOWER, k]:
            bounds[LOWER, k] = other[LOWER, k]
        if first or np.isnan(bounds[UPPER, k]) or other[UPPER, k] > bounds[UPPER, k]:
            bounds[UPPER, k] = other[UPPER, k]
