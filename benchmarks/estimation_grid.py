"""Estimation on the paper's grid of 3,125 points, with 10 draws, on a synthetic game of its size.

The ratios come from 72 of its points, and leave out the setting up, which is done once. A solve
alone is `game.solve` on ready fixed costs. One inside the grid also pays for turning shocks into
costs, for the moments, and for its share of the test. Pass --sample to skip the whole grid.
"""

import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import product

import numpy as np
from timing import best_times, header

import marketlab as ml

STEPS = np.arange(-2, 3)
GRID = {
    "plant_mean": 11 + 2.0 * STEPS,
    "plant_sd": 4.5 + 1.0 * STEPS,
    "entry_mean": 3 + 0.5 * STEPS,
    "entry_sd": 3 + 0.5 * STEPS,
    "home_bias": -5 + 0.5 * STEPS,
}
SAMPLE = {name: v[[1, 2, 3] if name.endswith("mean") else [1, 3]] for name, v in GRID.items()}

warnings.simplefilter("ignore", ml.InferenceWarning)
header("Estimation grid")
game = ml.entry.PlantLocationGame(ml.datasets.synthetic_plant_game())
played = game.solve(*game.draw_fixed_costs((11, 4.5), (3, 3), -5)).nash_equilibria()
observed = played["plants"][0], played["sales"][0]

inequalities = ml.entry.estimate_plant_costs(game, *observed, SAMPLE)._inequalities
costs = [
    game._free_locations.costs(shocks, point[:2], point[2:4], point[4])
    for point in product(*SAMPLE.values())
    for shocks in inequalities.simulator.shocks
]


def alone():
    for each in costs:
        game.solve(*each)


def in_grid(workers):
    with ThreadPoolExecutor(workers) as pool:
        firms = game._firms.ids
        ml.inference.confidence_set(inequalities, SAMPLE, cluster=firms, executor=pool)


times = best_times({"alone": alone, 1: partial(in_grid, 1), 2: partial(in_grid, 2)}, 3)
print(f"A solve alone: {1e3 * times['alone'] / len(costs):.1f} ms")
print(f"Inside the grid: {times[1] / times['alone']:.2f} times that")
print(f"Two cores: {times[1] / times[2]:.2f} times as fast as one\n")

if "--sample" not in sys.argv:
    start = time.perf_counter()
    estimate = ml.entry.estimate_plant_costs(game, *observed, GRID)
    print(f"The whole grid, on every core: {time.perf_counter() - start:.0f} s\n")
    print(estimate.region)
