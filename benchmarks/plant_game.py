"""The plant-location solver, with branching, against squeezing alone in NumPy.

The game is synthetic and of the paper's size: 48 firms, 460 products, 36,800 decisions and 10
demand shocks. Each time runs from arrays of fixed costs to labelled bounds.
"""

import tracemalloc
from functools import partial

import numpy as np
from plain_squeeze import squeeze
from timing import best_times, header

import marketlab as ml

COSTS = {"plant": (11.0, 4.5), "entry": (3.0, 3.0), "home_bias": -5.0}


def solve(game, *costs):
    return [each.values for each in game.solve(*costs).data.values()]


def build_and_solve(data, *costs):
    return solve(ml.entry.PlantLocationGame(data), *costs)


def count_open(bounds):
    return int((bounds[0] != bounds[1]).sum() + (bounds[2] != bounds[3]).sum())


header("Plant-location game")
data = ml.datasets.synthetic_plant_game()
game, rows = ml.entry.PlantLocationGame(data), []
for costs in zip(*(each.values for each in game.draw_fixed_costs(**COSTS, draws=10))):
    ours, theirs = solve(game, *costs), squeeze(data, *costs)
    assert all(
        (theirs[k] <= ours[k]).all() and (ours[k + 1] <= theirs[k + 1]).all() for k in (0, 2)
    )
    contenders = {
        "ours": partial(solve, game, *costs),
        "theirs": partial(squeeze, data, *costs),
        "cold": partial(build_and_solve, data, *costs),
    }
    rows.append([*best_times(contenders, 3).values(), count_open(ours), count_open(theirs)])
ours, theirs, cold, left, baseline_left = np.mean(rows, axis=0)
print(
    f"NumPy squeeze: {1e3 * theirs:,.0f} ms, {baseline_left:.1f} decisions open (means of 10 draws)"
)
print(f"marketlab: {1e3 * ours:.1f} ms, {left:.1f} open: {theirs / ours:.0f} times as fast")
print(
    f"Resolved: {1 - left / 36_800:.3%} of all, "
    f"{1 - left / baseline_left:.0%} of the baseline's open"
)
print(f"Building the game as well, which is done once for all draws: {1e3 * cold:.1f} ms\n")

for products in (460, 4_600):
    data = ml.datasets.synthetic_plant_game(products=products)
    tracemalloc.start()
    game = ml.entry.PlantLocationGame(data)
    costs = [each.values for each in game.draw_fixed_costs(**COSTS)]
    bounds = solve(game, *costs)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    time = best_times({"ours": partial(solve, game, *costs)}, 5)["ours"]
    print(
        f"{products:>5,} products: {1e3 * time:.1f} ms, {peak / 1e6:.0f} MB at peak, "
        f"{count_open(bounds)} open"
    )
