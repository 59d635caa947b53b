"""Algorithm 1 of Sabal (2025), against solving each marginal value by the general solver.

The game is synthetic and of the paper's size: 49 firms, 1,530 potential products and 12 markets,
with its fixed costs, and markets scaled so that about 120 products are sold in each. The general
solver would take hours, so its time is projected from a random sample of the values that the solve
asked for. Times are of the processor, on one thread.
"""

import time
from concurrent.futures import Future

import numpy as np
import pandas as pd
from scipy.stats import norm
from threadpoolctl import threadpool_limits
from timing import header

import marketlab as ml

FIRMS, PRODUCTS, MARKETS, AGENTS = 49, 1_530, 12, 40
COSTS = {"entry_mean": -4.5, "entry_sd": 3.6, "portfolio_mean": -1.2, "portfolio_sd": 2.5}
SAMPLES, MIXED_DRAWS = 240, 2


def build(mixed):
    """Prices are in $ thousand and buyers in millions, so fixed costs are in $ billion."""
    rng = np.random.default_rng(0)
    owners = np.r_[
        np.arange(FIRMS), rng.choice(FIRMS, PRODUCTS - FIRMS, p=rng.dirichlet([2] * FIRMS))
    ]
    cells = pd.MultiIndex.from_product(
        [range(MARKETS), range(PRODUCTS)], names=["market", "product"]
    ).to_frame(index=False)
    log_cost, appeal = rng.normal(np.log(25), 0.25, PRODUCTS), rng.normal(0, 1.5, PRODUCTS)
    quality = 0.28 * np.exp(log_cost) + appeal - 7
    cells["firm"] = np.tile(owners, MARKETS)
    cells["expected_log_cost"] = np.tile(log_cost, MARKETS)
    cells["expected_quality"] = np.tile(quality, MARKETS) + rng.normal(0, 1, len(cells))
    # The game takes quality and cost from the table, so these sales give only the markets' sizes.
    sales = cells.query("product < 5").assign(price=30.0, share=0.01)
    sales["size"] = 2.0 * rng.lognormal(0, 0.7, MARKETS)[sales["market"]]
    market = ml.Market.from_frame(sales, share="share", size="size")
    demand = ml.Logit(market, -0.28)
    if mixed:
        agents = pd.DataFrame({"nu": norm.ppf((np.arange(AGENTS) + 0.5) / AGENTS)})
        demand = ml.MixedLogit(market, agents, price_coefficient="-0.42 * exp(0.809 * nu)")
    supply = ml.Supply.calibrate(demand, ml.Bertrand())
    return ml.entry.PortfolioGame(supply, cells, shock_covariance=[[1, 0.03], [0.03, 0.01]])


class Recorder:
    """An executor that works at once, and keeps each draw's question and answer."""

    def __init__(self):
        self.asked = []

    def submit(self, stages, task):
        future, (market, draws, own, rivals) = Future(), task
        self.stages, values = stages, stages(task)
        self.asked += [(market, draw, own, *each) for draw, *each in zip(draws, rivals, values)]
        future.set_result(values)
        return future


def timed(function, *arguments, **options):
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def solve(game, **options):
    game.marginal_values(draws=1)  # Compiles.
    bounds, seconds = timed(game.solve, COSTS, executor=(record := Recorder()), **options)
    assert bounds.converged
    lower, upper = bounds.history[-1].mean("market").values
    print(
        f"  {len(bounds.history)} iterations of {bounds.draws} draws, "
        f"{len(record.asked) * PRODUCTS:,} marginal values: {seconds:.1f} s\n"
        f"  Expected products a market: {lower:.1f} to {upper:.1f}"
    )
    return record, seconds


def general_time(game, record, samples):
    """Project the general solver's time, and its standard error, after checking its answers.

    Each sample is all the products of two firms, which lets that solver batch its work.
    """
    rng, firms = np.random.default_rng(1), game.data["firm"].values
    stages = [record.stages._build(market, compiled=False) for market in range(MARKETS)]
    times, counts = np.zeros((2, samples))
    # Evenly spaced questions cover every iteration, and both bounds, in proportion to their work.
    picks = (np.arange(samples) + rng.random(samples)) * len(record.asked) / samples
    for k, pick in enumerate(picks.astype(int)):
        market, draw, own, rivals, ours = record.asked[pick]
        wanted = np.isin(firms, rng.choice(FIRMS, 2, replace=False))
        theirs, times[k] = timed(stages[market].marginal_values, own, rivals, np.r_[draw], wanted)
        np.testing.assert_allclose(ours[wanted], theirs[0, wanted], rtol=1e-6, atol=1e-9)
        counts[k] = wanted.sum()
    each = times.sum() / counts.sum()
    error = (times - each * counts).std() * np.sqrt(samples) / times.sum()
    print(f"  General solver: {1e3 * each:.2f} ms a value, on {counts.sum():,.0f} that agree")
    return each * len(record.asked) * PRODUCTS, error


if __name__ == "__main__":
    header("Portfolio game")
    with threadpool_limits(1):
        print("Logit, measured")
        record, ours = solve(game := build(mixed=False))
        theirs, error = general_time(game, record, SAMPLES)
        print(f"  Projected to all values: {theirs / 3600:.1f} hours (standard error {error:.0%})")
        print(f"  marketlab is {theirs / ours:,.0f} times as fast\n")

        print(f"Mixed logit with {AGENTS} agents, measured")
        few, seconds = solve(build(mixed=True), draws=MIXED_DRAWS)
        # More draws take more iterations to settle, so the logit's count of values is used too.
        each = seconds / len(few.asked)
        print(
            f"  Projected to 100 draws: {seconds * 100 / MIXED_DRAWS / 60:.0f} minutes in "
            f"proportion, or {each * len(record.asked) / 60:.0f} at the logit's number of values"
        )
