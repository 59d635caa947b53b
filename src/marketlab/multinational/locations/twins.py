"""Countries that are exactly alike, between which indifferent firms split evenly.

A firm that wants one plant among several twins could take any. If all took the first, no wages
would clear the markets. At equal wages and demand, a best policy with its twins relabelled is still
best, so the mean over relabellings is what firms do if they toss a coin.
"""

import numpy as np

from marketlab.multinational.locations.economy import Economy, State, Totals
from marketlab.numerics.arrays import Array, Groups


def find_twins(economy: Economy) -> Groups:
    """Group the linked countries that can trade labels without changing any primitive."""
    own = np.column_stack(
        [economy.labour, economy.productivity, economy.firm_productivity, economy.entry_cost]
    )
    pairs = np.array([economy.trade_cost, economy.production_cost, economy.fixed, economy.tariff])
    first, blocs = np.arange(len(own)), economy.blocs.ids
    alike = (own[:, None] == own).all(axis=2) & (blocs[:, None] == blocs)
    for a, b in np.argwhere(np.triu(alike, 1)):
        swap = np.arange(len(own))
        swap[[a, b]] = b, a
        if first[b] == b and np.array_equal(pairs[:, swap][:, :, swap], pairs):
            first[b] = a
    return Groups.of(first)


class Twins:
    def __init__(self, economy: Economy) -> None:
        self.groups = groups = find_twins(economy)
        # Relabelling keeps each country's group, and whether two roles fall to the same country.
        same = np.eye(len(groups.ids), dtype=int)
        pairs = 2 * (groups.ids[:, None] * groups.count + groups.ids) + same
        flows = 2 * (pairs[:, :, None] * (pairs.max() + 1) + pairs) + same[:, None]
        self._orbits = {1: groups, 2: Groups.of(pairs.ravel()), 3: Groups.of(flows.ravel())}

    def _mean(self, values: Array) -> Array:
        if self.groups.count == len(values):
            return values
        orbits = self._orbits[values.ndim]
        return (orbits.sum(values.ravel()) / orbits.sizes)[orbits.ids].reshape(values.shape)

    def level(self, state: State) -> State:
        return State(*map(self._mean, state))

    def share(self, totals: Totals) -> Totals:
        """The state must be level."""
        return Totals(*map(self._mean, totals))
