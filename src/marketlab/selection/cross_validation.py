"""Leave-one-market-out prediction of prices (Duarte et al. 2026, Appendix D.4)."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from marketlab.conduct.pricing import Players
from marketlab.display.figures import colour, plain, prepare_axes
from marketlab.display.summary import Summarised, Summary
from marketlab.display.table import Table
from marketlab.errors import ConvergenceError, SpecificationError, check_choice, counted, warn
from marketlab.io.saveable import Saveable
from marketlab.numerics.absorb import predict_effects
from marketlab.numerics.arrays import Array
from marketlab.numerics.executors import Executor, map_tasks
from marketlab.selection.result import ConductTest, check_test
from marketlab.supply.equilibrium import Change, solve_change
from marketlab.supply.supply import Supply

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_FOLDS = 2_000


class CrossValidation(Saveable, Summarised):
    """The outcome of `cross_validate`."""

    def __init__(self, predictions: pd.DataFrame, errors: pd.DataFrame, notes: list[str]) -> None:
        self._predictions, self._errors, self._notes = predictions, errors, notes

    @property
    def predictions(self) -> pd.DataFrame:
        """Each model's predicted price for each held-out row, in the units of price."""
        return self._predictions.copy()

    def to_frame(self) -> pd.DataFrame:
        """Return each model's root mean squared error in each market, in the units of price."""
        return (self._errors**2).groupby(level="market", sort=False).mean() ** 0.5

    def summary(self) -> Summary:
        errors = self.to_frame()
        wins = errors.eq(errors.min(axis=1), axis=0).sum()
        frame = pd.DataFrame({"RMSE": (self._errors**2).mean() ** 0.5, "markets won": wins})
        table = Table(
            "Errors in predicted prices", frame.rename_axis("model"), {}, tuple(self._notes)
        )
        return Summary(
            f"Cross-validation, leaving out each of {counted(len(errors), 'market')}", table
        )

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Plot each model's error, less that of the best model overall, by market.

        Args:
            ax: The axes to draw on. By default, a new figure's.
        """
        ax, errors = prepare_axes(ax), self.to_frame()
        best = (self._errors**2).mean().idxmin()
        gaps = errors.drop(columns=best).sub(errors[best], axis=0)
        lines = [
            ax.plot(gaps[name].to_numpy(), "o-", color=colour(k))[0] for k, name in enumerate(gaps)
        ]
        ticks = range(0, len(errors), -(-len(errors) // 10))
        names = [plain(errors.index[k]) for k in ticks]
        ax.set_xticks(ticks, names, rotation=45, ha="right", rotation_mode="anchor")
        ax.axhline(0, color="0.3", linewidth=0.8)
        ax.set(xlabel="Market left out", ylabel=f"RMSE less that of {plain(best)}")
        ax.legend(
            lines,
            [plain(name) for name in gaps],
            frameon=False,
            loc="upper left",
            bbox_to_anchor=(1, 1),
        )
        return ax


def cross_validate(
    test: ConductTest,
    markets: Any = None,
    *,
    shares: Literal["equilibrium", "observed"] = "equilibrium",
    executor: Executor | None = None,
) -> CrossValidation:
    """Predict each market's prices from a cost function estimated on the other markets.

    Predicted cost has no shock, and a fixed effect that the other markets lack takes their mean.
    A dummy that they lack takes the base level, so absorb such columns.

    Args:
        test: From `compare_conduct`; its models, instruments and sample are used.
        markets: The markets to leave out, one at a time. By default, all.
        shares: With `"equilibrium"`, the market is solved at the predicted costs. With
            `"observed"`, a price is predicted cost plus the markup at the observed shares, which
            is quicker but flatters any model whose markup moves with the observed price itself.
        executor: Spreads the markets over a `concurrent.futures` executor or a Dask client.
    """
    check_choice("shares", shares, ("observed", "equilibrium"))
    market = check_test(test)._sample.market
    ids = market._ids["market"]
    scored = market._select(markets) & test._sample.used
    folds = np.unique(ids.ids[scored]).tolist()
    if len(folds) > _MOST_FOLDS or ids.count < 2:
        raise SpecificationError(
            f"Cross-validation refits once for each market, and takes from 2 to {_MOST_FOLDS:,}; "
            f"there are {len(folds):,}. To leave out only some, name them with markets=."
        )
    parts = map_tasks(partial(_predict, test, shares), folds, executor, "Cross-validating")
    prices, unseen = np.full((len(market), len(test._candidates)), np.nan), 0
    for code, (predicted, count) in zip(folds, parts):
        prices[ids.ids == code], unseen = predicted, unseen + count

    names, notes = list(test._candidates), []
    predictions = pd.DataFrame(prices[scored], market._frame.index[scored], names)
    if unseen:
        warn(
            message
            := f"Other markets lack the fixed effects or dummies of {counted(unseen, 'row')}."
        )
        notes.append(message)
    if (gone := scored & ~np.isfinite(prices).all(axis=1)).any():
        warn(
            message
            := f"Left {counted(int(gone.sum()), 'row')} unscored, as they exit under some model."
        )
        notes.append(message)
    rows = scored & ~gone
    errors = prices[rows] - market._amounts["price"][rows, None]
    index = pd.Index(ids.values[rows], name="market")
    return CrossValidation(predictions, pd.DataFrame(errors, index, names), notes)


def _predict(test: ConductTest, shares: str, code: int) -> tuple[Array, int]:
    """Return one market's predicted prices by model, and how many rows had unseen effects."""
    sample = test._sample
    held = sample.market._ids["market"].ids == code
    train, rows = np.flatnonzero(sample.used & ~held), np.flatnonzero(held)
    prices, unseen = [], np.zeros(len(rows), dtype=bool)
    for name, candidate in test._candidates.items():
        data, supply = candidate.data, test.supplies[name]
        fit = data.design(test._instruments, train).fit(candidate.outcome[train])
        regressors = data.terms.join(data.shifters)
        index = fit.coefficients @ regressors.values[[regressors.names.index(n) for n in fit.names]]
        left = candidate.outcome[train] - index[train] - fit.residual
        effects, unknown = predict_effects(left, data.effects, train, rows)
        lost = set(fit.design.dropped_regressors) - set(supply._fit.design.dropped_regressors)
        unknown |= regressors.values[np.isin(regressors.names, list(lost))][:, rows].any(axis=0)
        unseen |= unknown & sample.used[rows]
        # Rows outside the regression keep their own costs, and are not scored.
        cost = np.where(
            sample.used[rows], data.cost.inverse(index[rows] + effects), supply._implied.cost[rows]
        )
        if shares == "observed":
            players = Players.observed(sample.market, rows, supply._wedges)
            pricing = supply.conduct._pricing(supply.demand._one_market(rows), players)
            prices.append(pricing.at_observed_shares(supply._wedges.take(rows).break_even(cost)))
        else:
            refitted = Supply(supply.demand, supply._implied, supply.cost, fit.slopes)
            prices.append(_equilibrium_prices(name, refitted, rows, cost))
    return np.array(prices).T, int(unseen.sum())


def _equilibrium_prices(name: str, supply: Supply, rows: Array, cost: Array) -> Array:
    change = Change.nothing(supply, rows)
    change.curve.check(supply.market, rows)
    change = replace(change, curve=replace(change.curve, cost=cost))
    equilibrium = solve_change(supply, change, full=False)
    if not equilibrium.markets["solved"].all():
        label = supply.market.markets[equilibrium.markets.index[0]]
        raise ConvergenceError(
            f"Model {name!r} has no equilibrium in market {label} at its predicted costs. "
            'Use shares="observed".'
        )
    return equilibrium.products["price"]
