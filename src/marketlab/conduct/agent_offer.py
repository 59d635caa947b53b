"""One mixed logit market at some prices, in the form that Bertrand and Cournot both use.

Scale each agent's probabilities by the root of its weight times its price sensitivity, giving R.
Then K = -ds/dp = diag(own) - R R' is symmetric and positive definite. Margins m, which are markups
times the fraction of price kept, follow from K and the stakes `keep * shares`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from marketlab.demand.agents import LinearPopulation
from marketlab.numerics.arrays import Array


@dataclass(frozen=True)
class Offer:
    """The products on sale, sorted by firm. `starts` marks each firm's first, and the end.

    `shares`, `own` and `bend` sum probabilities with weights w, w |a| and w a^2, a being the
    price coefficient. `inside` is each agent's chance of buying anything.
    """

    positions: Array
    starts: Array
    keep: Array
    agents: LinearPopulation
    scaled: Array
    shares: Array
    own: Array
    bend: Array
    inside: Array

    @cached_property
    def firm(self) -> Array:
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    @cached_property
    def buyers(self) -> Array:
        """The agents who buy at all often. The rest move a markup by under 1e-3 of itself."""
        return np.flatnonzero(self.inside > 1e-3).astype(np.uintp)

    def single(self, values: Array, buyers_only: bool = True) -> Array:
        """A matrix over products and agents in single precision, each row over the root of `own`.

        That is twice as fast, and enough to guide a solver or to check its answer.
        """
        from marketlab.conduct._kernels import to_single

        agents = self.buyers if buyers_only else np.arange(values.shape[1], dtype=np.uintp)
        return to_single(values, self.own**-0.5, agents)

    def by_firm(self, values: Array) -> Array:
        """Put each firm's values in a row of its own."""
        rows = np.zeros((len(self.starts) - 1, len(values)))
        rows[self.firm, np.arange(len(values))] = values
        return rows
