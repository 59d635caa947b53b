"""Small synthetic portfolio games, priced and solved without the library."""

import itertools
from dataclasses import dataclass, field
from functools import cache, cached_property

import numpy as np
import pandas as pd
from scipy import optimize
from scipy.special import ndtr, ndtri, softmax

import marketlab as ml

SIZE, SENSITIVITY = 100.0, 0.5
NO_SHOCKS = np.zeros((2, 2))


def cells(firms, quality, countries=("us",)):
    """Every product in every country. `quality` is by country and product; all cost about 4."""
    count, frames = len(firms), []
    for country, row in zip(countries, np.broadcast_to(quality, (len(countries), count))):
        columns = {
            "country": country,
            "product": [f"p{j}" for j in range(count)],
            "firm": list(firms),
            "origin": np.resize(["us", "jp", "us"], count),
            "x": np.cos(2.0 * np.arange(count)),
            "nest": np.arange(count) % 2,
            "expected_quality": row,
            "expected_log_cost": np.log(4.0),
        }
        frames.append(pd.DataFrame(columns))
    return pd.concat(frames, ignore_index=True)


def market_of(table, observed_price=10.0, **roles):
    """Any sales will do: a game takes quality and cost from the table."""
    sales = table.drop(columns=["expected_quality", "expected_log_cost"])
    sales = sales.assign(price=observed_price, quantity=0.1 * SIZE / len(table), size=SIZE)
    roles |= dict(destination="country", origin="origin", quantity="quantity", size="size")
    return ml.Market.from_frame(sales, home="us", **roles)


def game_of(table, demand=None, conduct=None, covariance=NO_SHOCKS, **roles):
    market = market_of(table, **roles)
    demand = ml.Logit(market, -SENSITIVITY) if demand is None else demand(market)
    supply = ml.Supply.calibrate(demand, conduct or ml.Bertrand())
    return ml.entry.PortfolioGame(supply, table, shock_covariance=covariance)


@dataclass
class Buyers:
    """Nested logit by agent. `tastes` is by agent and product. Prices may be complex."""

    slopes: np.ndarray = field(default_factory=lambda: np.array([-SENSITIVITY]))
    tastes: np.ndarray | float = 0.0
    rho: float = 0.0

    def __call__(self, quality, prices, on):
        """Return shares and surplus, for the products numbered in `on` and each row of prices."""
        level = np.broadcast_to(quality + self.tastes, (len(self.slopes), len(quality)))[:, on]
        odds = np.exp((level + self.slopes[:, None] * prices[..., None, :]) / (1 - self.rho))
        if self.rho:
            odds = odds * (odds @ (on[:, None] % 2 == on % 2)) ** -self.rho
        total = 1 + odds.sum(axis=-1, keepdims=True)
        return (odds / total).mean(axis=-2), (np.log(total[..., 0]) / -self.slopes).mean(axis=-1)


def price(buyers, quality, cost, keep, firms, offered, quantity_setters=""):
    """Return price, share and profit by product, and surplus. A unit earns keep * price - cost.

    It finds the root of each firm's slope of profit in what it sets, with complex-step derivatives.
    """
    found, on = np.zeros((3, len(offered))), np.flatnonzero(offered)
    if not len(on):
        return found, 0.0
    cost, keep, firms = cost[on], keep[on], np.array(list(firms))[on]
    together, eye = firms[:, None] == firms, np.eye(len(on))
    sets_quantity = np.isin(firms, list(quantity_setters))

    def slopes(log_markups):
        prices = cost / keep + np.exp(log_markups)
        moved = buyers(quality, prices + 1e-30j * eye, on)[0]
        shares, jacobian = moved[0].real, moved.imag.T / 1e-30
        dp = np.linalg.inv(np.where(sets_quantity[:, None], jacobian, eye))
        gains = (keep * shares)[:, None] * dp + (keep * prices - cost)[:, None] * (jacobian @ dp)
        return (gains * together).sum(axis=0) / np.abs(shares * dp.diagonal())

    for start in (2.5, 5.0, 10.0):
        root = optimize.root(
            slopes, np.full(len(on), np.log(start)), tol=1e-13, options={"factor": 0.1}
        )
        if np.abs(root.fun).max() < 1e-10:
            break
    assert np.abs(root.fun).max() < 1e-10
    prices = cost / keep + np.exp(root.x)
    shares, surplus = buyers(quality, prices, on)
    found[:, on] = prices, shares, SIZE * (keep * prices - cost) * shares
    return found, SIZE * surplus


def option(x, mean, sd):
    """The chance that a log-normal cost is below x, and the mean of max(x - cost, 0)."""
    z = (np.log(np.maximum(x, 1e-300)) - mean) / sd
    return ndtr(z), x * ndtr(z) - np.exp(mean + sd**2 / 2) * ndtr(z - sd)


_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)


def choose(payoff, mean, sd):
    """Return the chance of each subset of two products, and the expected best payoff less costs.

    The last axis is: neither, the first, the second, both. The first's cost is integrated by
    quadrature between its kinks, and the second's exactly.
    """
    _, one, two, both = np.moveaxis(payoff, -1, 0)[..., None, None]
    kinks = option(np.concatenate([one, both - two], axis=-2), mean, sd)[0]
    edges = np.sort(np.concatenate([0 * one, kinks, 0 * one + 1], axis=-2), axis=-2)
    widths = np.diff(edges, axis=-2)
    levels = np.clip(edges[..., :-1, :] + widths * (_NODES + 1) / 2, 1e-16, 1 - 1e-16)
    cost, weights = np.exp(mean + sd * ndtri(levels)), widths * _WEIGHTS / 2
    without, beside = np.maximum(one - cost, 0), np.maximum(both - cost, two)
    second, gain = option(beside - without, mean, sd)
    alone, paired = cost < one, cost < both - two
    parts = (1 - second) * ~alone, (1 - second) * alone, second * ~paired, second * paired
    totals = [(weights * part).sum(axis=(-2, -1)) for part in (*parts, without + gain)]
    return np.stack(totals[:4], axis=-1), totals[4]


#: Each policy, and the factors that it puts on cost and on the price kept.
POLICIES = {
    "none": (ml.TariffSchedule(), lambda t: (1.0, 1.0)),
    "production": (
        ml.TariffSchedule().subsidise_production(0.2, origins=["us"]),
        lambda t: (1 - 0.2 * (t.origin == "us"), 1.0),
    ),
    "consumer": (
        ml.TariffSchedule().subsidise_consumers(0.25, origins=["us"]),
        lambda t: (1.0, 1 / (1 - 0.25 * ((t.origin == "us") & (t.country == "us")))),
    ),
    "tariff": (
        ml.TariffSchedule().on_goods(0.3, importer="us"),
        lambda t: (1 + 0.3 * ((t.origin != "us") & (t.country == "us")), 1.0),
    ),
}


def wedges(table, policy):
    return [np.broadcast_to(each, len(table)) for each in POLICIES[policy][1](table)]


class SmallGame:
    """Logit Bertrand without shocks. Firms are letters in order, with one or two products each.

    A profile gives each firm's chance of offering each subset, by firm, market and subset.
    """

    def __init__(self, firms, quality, countries=("us",), **parameters):
        self.firms, self.parameters, self.countries = firms, parameters, countries
        self.table, self.names = cells(firms, quality, countries), sorted(set(firms))
        self.owner = np.array([self.names.index(firm) for firm in firms])
        self.bit = np.array([firms[:j].count(firm) for j, firm in enumerate(firms)])
        self.structures = np.array(list(itertools.product(range(4), repeat=len(self.names))))
        self.offered = (self.structures[:, self.owner] >> self.bit) & 1
        self.outcomes, self.equilibria = cache(self._outcomes), cache(self._equilibria)

    @cached_property
    def game(self):
        return game_of(self.table)

    def _outcomes(self, policy):
        """Products, share and profit by market, structure and product; and surplus."""
        found, surplus = [], []
        distinct, which = np.unique(self.offered, axis=0, return_inverse=True)
        for country in self.countries:
            here = self.table[self.table.country == country]
            factor, keep = wedges(here, policy)
            primitives = Buyers(), here.expected_quality.values, 4 * factor, keep, self.firms
            solved = [price(*primitives, flags) for flags in distinct]
            found.append([[self.offered[s], *solved[i][0][1:]] for s, i in enumerate(which)])
            surplus.append([solved[i][1] for i in which])
        return np.moveaxis(found, 2, 0), np.array(surplus)

    def _chances(self, profile):
        return [profile[..., firm, :, :][..., s] for firm, s in enumerate(self.structures.T)]

    def respond(self, profile, policy, given_portfolio=False):
        """Return the best responses' profile, or one a portfolio; and each portfolio's chance."""
        profit, chances, subsets = self.outcomes(policy)[0][2], self._chances(profile), np.arange(4)
        expected = []
        for firm, own in enumerate(self.structures.T):
            rivals = np.prod(chances[:firm] + chances[firm + 1 :], axis=0)
            expected.append((rivals * (profit @ (self.owner == firm))) @ (own[:, None] == subsets))
        # A product outside the portfolio adds nothing, so it is never worth its cost.
        within = np.stack(expected, axis=-3)[..., subsets[:, None] & subsets]
        point = self.parameters
        offers, worth = choose(within, point["entry_mean"], point["entry_sd"])
        if "portfolio_sd" in point:
            portfolio = choose(worth.sum(axis=-2), point["portfolio_mean"], point["portfolio_sd"])[
                0
            ]
        else:
            portfolio = np.broadcast_to(subsets == 3, worth[..., 0, :].shape)
        if given_portfolio:
            return offers, portfolio
        return np.einsum("...fg,...fmgs->...fms", portfolio, offers), portfolio

    def _equilibria(self, policy="none"):
        """The distinct profiles that responses in turn reach, from every corner and at random."""
        shape = len(self.names), len(self.countries), 4
        corners = np.eye(4)[list(itertools.product((0, 3), repeat=shape[0]))][:, :, None]
        random = softmax(3 * np.random.default_rng(0).normal(size=(6, *shape)), axis=-1)
        profiles, found = np.concatenate([corners + np.zeros(shape), random]), []
        for turn in range(300):
            change = self.respond(profiles, policy)[0] - profiles
            settled = np.abs(change).max(axis=(1, 2, 3)) < 1e-6
            for profile in profiles[settled]:
                if all(np.abs(profile - other).max() > 1e-3 for other in found):
                    found.append(profile)
            profiles[:, turn % shape[0]] += change[:, turn % shape[0]]
            profiles = profiles[~settled]
            if settled.all():
                return found
        raise AssertionError("Best responses did not settle.")

    def by_product(self, chances):
        """From a last axis of subsets, and a first of firms, the chance of each product."""
        flags = (np.arange(4) >> self.bit[:, None]) & 1
        return np.einsum("j...s,js->j...", chances[self.owner], flags)

    def expectations(self, profile, policy):
        """Products, share and profit by market and product; and surplus by market."""
        chances, (found, surplus) = np.prod(self._chances(profile), axis=0), self.outcomes(policy)
        return np.einsum("ms,omsj->omj", chances, found), (chances * surplus).sum(axis=1)


TWO = ("us", "jp")
GAMES = {
    "duopoly": SmallGame("AB", [4.0, 3.5], entry_mean=4.0, entry_sd=0.8),
    "contested duopoly": SmallGame("AB", [7.0, 6.9], entry_mean=5.6, entry_sd=0.15),
    "three firms": SmallGame("AABBC", [2.0, 1.5, 1.8, 1.0, 2.2], entry_mean=3.0, entry_sd=0.7),
    "contested ranges": SmallGame("AABB", [7.0, 3.5, 6.9, 3.6], entry_mean=5.6, entry_sd=0.15),
    "portfolios": SmallGame(
        "AABBC",
        [[2.0, 1.5, 1.8, 1.0, 2.2], [1.2, 2.0, 1.6, 1.9, 1.5]],
        TWO,
        **dict(entry_mean=2.3, entry_sd=0.8, portfolio_mean=2.7, portfolio_sd=0.9),
    ),
    "contested portfolios": SmallGame(
        "AAB",
        [[7.0, 3.0, 7.0], [6.5, 3.5, 6.6]],
        TWO,
        **dict(entry_mean=4.0, entry_sd=0.5, portfolio_mean=5.95, portfolio_sd=0.15),
    ),
    "single products": SmallGame(
        "ABC",
        [[4.0, 3.0, 3.5], [3.0, 3.8, 3.2]],
        TWO,
        **dict(entry_mean=3.5, entry_sd=0.8, portfolio_mean=4.0, portfolio_sd=0.9),
    ),
}
