"""Marginal cost as sales move away from the observed ones."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from marketlab.errors import DataError, SpecificationError
from marketlab.model.market import Market
from marketlab.model.output import output_pools, pool_groups
from marketlab.numerics.arrays import Array, Groups
from marketlab.supply.cost import Cost

# Tanh-sinh quadrature on (0, 1), which copes with marginal cost that is infinite at zero output.
_U = np.arange(-5.5, 3.2, 0.2)
_NODES = 1 / (1 + np.exp(-np.pi * np.sinh(_U)))
_WEIGHTS = np.cosh(_U) * _NODES / (1 + np.exp(np.pi * np.sinh(_U)))
_WEIGHTS /= _WEIGHTS.sum()


@dataclass(frozen=True)
class Output:
    """Each row's pool and its observed output and, with a scope, that of its siblings."""

    pools: Groups
    total: Array
    scope: Groups | None = None
    siblings: Array | None = None

    @classmethod
    def observed(cls, market: Market, cost: Cost) -> "Output":
        pools, total = output_pools(market, cost.pool)
        if cost.scope is None:
            return cls(pools, total)
        scope = pool_groups(market, cost.scope)
        if pools.varies(scope.ids).any():
            raise SpecificationError(
                f"scope={cost.scope!r} must be wider than pool={cost.pool!r}, but it splits a pool."
            )
        siblings = scope.total(total / pools.sizes[pools.ids]) - total
        return cls(pools, total, scope, np.where(siblings < 1e-12 * total, 0, siblings))

    def take(self, rows: Array) -> "Output":
        if self.scope is None or self.siblings is None:
            return Output(self.pools.take(rows), self.total[rows])
        scope = self.scope.take(rows)
        return Output(self.pools.take(rows), self.total[rows], scope, self.siblings[rows])


@dataclass(frozen=True)
class CostCurve:
    """A fitted cost function on some rows. Sales outside those rows stay as observed.

    `cost` and `quantity` are the observed values. In `offset` rows, sales elsewhere move to keep
    the pool's output from falling. Without `output`, cost is constant.
    """

    function: Cost
    slopes: Array
    cost: Array
    quantity: Array
    output: Output | None
    offset: Array | None = None
    #: The sales elsewhere of pools that have no observed sales.
    inherited: Array | None = None

    def take(self, rows: Array) -> "CostCurve":
        output = self.output and self.output.take(rows)
        offset = None if self.offset is None else self.offset[rows]
        inherited = None if self.inherited is None else self.inherited[rows]
        cost, quantity = self.cost[rows], self.quantity[rows]
        return CostCurve(self.function, self.slopes, cost, quantity, output, offset, inherited)

    def with_entrants(self, added: Array, pools: Groups, cost: Array) -> "CostCurve":
        """Let some rows be new products, in the given pools.

        A new product's cost is anchored at the observed output of the pool that it joins. A pool
        of new products alone takes the output, and the sales elsewhere, of the first's model.
        """
        curve = replace(self, cost=cost, quantity=self.quantity * ~added)
        if self.output is None:
            return curve
        if self.output.scope is not None:
            raise SpecificationError("Products cannot be added under a cost function with scope=.")
        elsewhere, total = (pools.pick(values)[pools.ids] for values in curve._anchor[:2])
        return replace(curve, output=Output(pools, total), inherited=elsewhere)

    def check(self, market: Market, rows: Array) -> None:
        """Refuse output that cannot anchor the curve. `rows` are the curve's rows in the Market."""
        if self.output is None:
            return
        total, sales = self.output.total, self.output.pools.total(self.quantity)
        unknown = np.isnan(total + (0 if self.output.siblings is None else self.output.siblings))
        for flags, problem in (
            (unknown, "is empty"),
            (total < sales * (1 - 1e-4), "is below sales"),
        ):
            if flags.any():
                raise DataError(
                    f"Production {problem} in {market._name_rows(rows[flags])}, so cost there "
                    "cannot follow output. Give total output, in the units of quantity."
                )

    @cached_property
    def _anchor(self) -> tuple[Array, Array, Array]:
        """(The pool's sales elsewhere, its observed output, cost's part that output leaves)."""
        assert self.output is not None
        sales, total = self.output.pools.total(self.quantity), self.output.total
        # Production that equals sales but for rounding must not leave a sliver sold elsewhere.
        elsewhere = np.where((total > sales * (1 + 1e-6)) & (sales > 0), total - sales, 0)
        total = np.where(sales > 0, elsewhere + sales, total)
        if self.inherited is not None:
            elsewhere = np.where(sales > 0, elsewhere, self.inherited)
        rest = self.function.transform(self.cost) - self._shift(total, self.output.siblings)
        return elsewhere, total, rest

    def _shift(self, output: Array, siblings: Array | None) -> Array:
        terms = self.function.output_terms(output, siblings).values()
        return sum((slope * term for slope, term in zip(self.slopes, terms)), np.zeros(len(output)))

    def _at(self, output: Array, siblings: Array | None) -> Array:
        rest = self._anchor[2]
        with np.errstate(all="ignore"):
            cost = self.function.inverse(rest + self._shift(output, siblings))
        # A cost that the function does not allow, and the user chose to keep, stays constant.
        return np.where(np.isnan(rest), self.cost, cost)

    def outputs(self, quantity: Array) -> tuple[Array, Array, Array | None]:
        """Return (the pool's sales elsewhere, its output, its siblings' output)."""
        assert self.output is not None
        pools, scope, siblings = self.output.pools, self.output.scope, self.output.siblings
        elsewhere, observed, _ = self._anchor
        sales = pools.total(quantity)
        if self.offset is not None:
            elsewhere = np.where(self.offset, np.maximum(observed - sales, elsewhere), elsewhere)
        output = elsewhere + sales
        if scope is not None and siblings is not None:
            growth = output - observed
            others = scope.total(growth / pools.sizes[pools.ids]) - growth
            siblings = np.where(siblings > 0, np.maximum(siblings + others, 1e-12 * siblings), 0)
        return elsewhere, output, siblings

    def marginal(self, quantity: Array) -> Array:
        return self.cost if self.output is None else self._at(*self.outputs(quantity)[1:])

    def average(self, quantity: Array) -> Array:
        """Variable cost for each unit sold: the mean of marginal cost over the pool's sales."""
        if self.output is None:
            return self.cost
        elsewhere, output, siblings = self.outputs(quantity)
        sales, start = output - elsewhere, elsewhere
        if self.offset is not None:
            # Units that would otherwise be sold abroad cost what the last observed one does.
            start = np.where(self.offset, np.minimum(self._anchor[1], output), elsewhere)
        terms = (
            w * self._at(start + t * (output - start), siblings) for t, w in zip(_NODES, _WEIGHTS)
        )
        mean = sum(terms, np.zeros(len(sales)))
        if self.offset is None:
            return mean
        with np.errstate(all="ignore"):
            diverted = np.where(self.offset, (start - elsewhere) / sales, 0)
            return np.where(
                diverted > 0, mean + diverted * (self._at(start, siblings) - mean), mean
            )

    def elasticity(self, quantity: Array) -> Array:
        """d log marginal cost / d log of the pool's output."""
        if self.output is None:
            return np.zeros(len(quantity))
        _, output, siblings = self.outputs(quantity)
        with np.errstate(all="ignore"):
            return (
                _slope(lambda x: self._at(x, siblings), output)
                * output
                / self._at(output, siblings)
            )

    def _moves(self, output: Array) -> Array:
        """Flag the rows whose sales change their pool's output."""
        growing = output > self._anchor[1] * (1 + 1e-9)
        return np.ones(len(output), dtype=bool) if self.offset is None else ~self.offset | growing

    def marginal_and_slope(self, quantity: Array) -> tuple[Array, Array]:
        """Return marginal cost and, roughly, its derivative in own quantity."""
        if self.output is None:
            return self.cost, np.zeros(len(quantity))
        _, output, siblings = self.outputs(quantity)
        cost = self._at(output, siblings)
        slope = (self._at(output * 1.0001, siblings) - cost) / (1e-4 * output)
        return cost, slope * self._moves(output)

    def slopes_at(self, quantity: Array) -> "Slopes":
        assert self.output is not None
        _, output, siblings = self.outputs(quantity)
        rest = np.zeros(len(output))
        if siblings is not None:
            rest = np.where(siblings > 0, _slope(lambda x: self._at(output, x), siblings), 0)
        own = _slope(lambda x: self._at(x, siblings), output)
        return Slopes(self.output, own, rest, self._moves(output))


def _slope(function: Callable[[Array], Array], x: Array) -> Array:
    with np.errstate(all="ignore"):
        return (function(x * (1 + 1e-5)) - function(x * (1 - 1e-5))) / (2e-5 * x)


@dataclass(frozen=True)
class Slopes:
    """d marginal cost[j] / d quantity[k], held in memory linear in rows."""

    output: Output
    own: Array
    siblings: Array
    moves: Array

    def matrix(self, positions: Array) -> Array:
        def same(groups: Groups) -> Array:
            return groups.ids[positions][..., None] == groups.ids[positions][..., None, :]

        pooled = same(self.output.pools)
        matrix = self.own[positions, None] * pooled
        if self.output.scope is not None:
            matrix += self.siblings[positions, None] * (same(self.output.scope) & ~pooled)
        return matrix * self.moves[positions][..., None, :]
