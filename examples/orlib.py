"""Solve uncapacitated plant-location problems from Beasley's OR-Library.

    python examples/orlib.py cap71.txt cap101.txt cap131.txt

The files are not shipped. Each has the numbers of sites and customers; then each site's capacity
and fixed cost; then each customer's demand, and the cost of serving it from each site. Capacities
and demands play no part. The known optima of those three are 932,615.75, 796,648.4375 and
793,439.5625.
"""

import argparse
import time
from pathlib import Path

import numpy as np

import marketlab as ml


def read(path):
    """Return each site's fixed cost, and the costs by site and customer."""
    words = Path(path).read_text().split()
    sites, customers = int(words[0]), int(words[1])
    fixed = np.array(words[3 : 2 + 2 * sites : 2], dtype=float)
    rows = np.array(words[2 + 2 * sites :], dtype=float).reshape(customers, 1 + sites)
    return fixed, rows[:, 1:].T.copy()


def solve(fixed, costs):
    """Minus the total cost is submodular, and minus infinity if no site is open."""

    def objective(sites):
        return -fixed[sites].sum() - costs[sites].min(axis=0, initial=np.inf).sum()

    return ml.choice.maximize(objective, len(fixed), substitutes=True, submodular=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("files", nargs="+", type=Path)
    for path in parser.parse_args().files:
        problem, start = read(path), time.process_time()
        best = solve(*problem)
        print(
            f"{path.name}: cost {-best.value:,.4f} with {len(best.items)} of {len(best.chosen)} "
            f"sites, in {time.process_time() - start:.2f} s, {best.branches:,} branches and "
            f"{best.evaluations:,} evaluations"
        )
