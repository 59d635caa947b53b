"""estimate_portfolio_costs: a portfolio game's fixed costs, by moment inequalities."""

from collections.abc import Mapping
from os import PathLike
from typing import Any, Self

import numpy as np
import pandas as pd

from marketlab.entry.estimation.result import GameEstimate
from marketlab.entry.portfolio.game import PortfolioGame
from marketlab.entry.portfolio.inequalities import EntryStep, PortfolioStep, Side, Steps
from marketlab.entry.portfolio.model import PortfolioModel, check_game
from marketlab.entry.portfolio.predictions import instruments, predict
from marketlab.entry.portfolio.stages import Stages
from marketlab.errors import DataError, SpecificationError, check_count, listing
from marketlab.inference import ConfidenceSet, confidence_set
from marketlab.inference.grid import Grid
from marketlab.inference.studentise import Clusters
from marketlab.inference.two_step import two_step_set
from marketlab.model.alignment import as_series, in_order_of
from marketlab.model.labels import fold, looks_like_a_dummy, zeros_and_ones
from marketlab.numerics.arrays import Array
from marketlab.numerics.executors import Executor


class PortfolioEstimate(GameEstimate, PortfolioModel):
    """The outcome of `estimate_portfolio_costs`: a `PortfolioModel` at the accepted parameters.

    Attributes:
        game: The game.
        region: The joint confidence set, with its projections and plots. With portfolio costs,
            `region.first_step` is the set for entry costs alone.
    """

    def __init__(self, game: PortfolioGame, steps: Steps, region: ConfidenceSet) -> None:
        GameEstimate.__init__(self, steps, region)
        PortfolioModel.__init__(self, game, region.points)

    def _with(self, region: ConfidenceSet) -> Self:
        return type(self)(self.game, self._inequalities, region)


def estimate_portfolio_costs(
    game: PortfolioGame,
    grid: Mapping[str, Any],
    *,
    developed: Any = None,
    bins: tuple[int, int] = (3, 5),
    draws: int = 100,
    cluster: Any = None,
    level: float = 0.95,
    method: str = "andrews-soares",
    seed: int = 0,
    executor: Executor | None = None,
    checkpoint: str | PathLike[str] | None = None,
) -> PortfolioEstimate:
    """Find the fixed-cost parameters that fit which products are sold where (Sabal 2025, 4.2-4.3).

    Entry costs are tested first. Portfolio costs are then tested at each point that passed, and
    each step spends half of the error. Demand and marginal costs are taken as known.

    Args:
        game: The game, whose Market shows what is sold.
        grid: The values to try of each of `game.parameter_names`. One number holds a parameter
            fixed. Leave out the portfolio's if developing a product is free.
        developed: The products in firms' portfolios, sold or not: names, or flags by product. By
            default that is unknown, and the inequalities allow for products that are sold nowhere.
        bins: How many bins of predicted value serve as instruments, for entry and for portfolios.
        draws: How many draws of the shocks to quality and cost lie behind each marginal value.
        cluster: A column such as "firm", or labels by product: a mapping, a Series indexed by
            product, or an array in the order of `game.data`. By default, products.
        level: The confidence level, as a fraction, for all parameters jointly.
        method: The test, as in `inference.confidence_set`.
        seed: Sets the draws.
        executor: Spreads marginal values, then the grid. By default, over this machine's cores.
        checkpoint: A file that keeps finished points, so that a stopped run can resume.

    Warns:
        InferenceWarning: The set is empty, touches the grid's edge or rests on few clusters.

    Example:
        >>> world = ml.datasets.synthetic_portfolios(firms=60, products=1, markets=3)
        >>> grid = world.parameters | {"entry_mean": [-3, 3, 9]}  # the truth is 3
        >>> estimate = ml.entry.estimate_portfolio_costs(world.game, grid, draws=10)
        >>> estimate.region.points["entry_mean"].tolist()
        [3]
    """
    axes, cells = _read_grid(check_game(game), grid), game._cells
    if np.shape(bins) != (2,):
        raise SpecificationError("bins is two numbers, for entry and for portfolios, as in (3, 5).")
    counts = check_count("bins", bins[0]), check_count("bins", bins[1])
    if isinstance(cluster, str):
        cluster = cells.by_product(cluster).ids
    cluster = in_order_of(cluster, cells.products.labels, "cluster")
    Clusters(cluster, cells.products.count, "product")
    costly = "portfolio_sd" in axes
    known = _read_developed(game, developed, costly)
    steps = build_steps(Stages(game, None, draws, seed), known, costly, counts, executor)
    region: ConfidenceSet
    if steps.portfolio is None:
        options: dict[str, Any] = dict(seed=seed, executor=executor, checkpoint=checkpoint)
        region = confidence_set(
            steps.entry, axes, level=level, method=method, cluster=cluster, **options
        )
    else:
        settings = level, method, cluster, seed, executor, checkpoint
        leading = len(game._costs.entry_names)
        region = two_step_set(steps.entry, steps.portfolio, axes, leading, *settings)
    return PortfolioEstimate(game, steps, region)


def build_steps(
    stages: Stages,
    developed: Array | None,
    costly: bool,
    bins: tuple[int, int],
    executor: Executor | None,
) -> Steps:
    data, costs = stages.game.data, stages.game._costs
    available, sold = data["available"].values, data["sold"].values
    none = np.zeros_like(sold)
    known = data["expected_quality"].values, data["expected_log_cost"].values
    alone = stages.expected(none, none, executor)

    def valued(own: Array) -> tuple[Array, Array]:
        values = stages.expected(own, sold, executor)
        return values, predict(values, available, *known, alone)

    single = valued(none)
    crowded = valued(available) if costly or developed is None or developed.all() else single
    if developed is None:
        # A sale elsewhere shows that a product was developed, and says nothing of this entry cost.
        used, beside = available & (sold.sum(axis=1, keepdims=True) > sold), crowded
    else:
        used = available & developed[:, None]
        beside = crowded if developed.all() else valued(used)
    if not used.any():
        raise DataError(
            "With one market, sales do not show which products were developed. Name them with "
            "developed=, or leave the portfolio's parameters out of the grid."
        )
    terms = costs.entry_terms
    sides = (Side(*each, instruments(each[1], used, bins[0], terms)) for each in (beside, single))
    entry = EntryStep(costs, sold, *sides)
    if not costly:
        return Steps(entry, None)

    every, terms = np.ones(len(sold), dtype=bool), costs.portfolio_terms
    lower, upper = (
        Side(*each, instruments(each[1].sum(axis=1), every, bins[1], terms))
        for each in (crowded, single)
    )
    if developed is not None:
        return Steps(entry, PortfolioStep(costs, developed, lower, upper, None))
    least = stages.expected(available, available, executor)
    return Steps(entry, PortfolioStep(costs, sold.sum(axis=1) > 0, lower, upper, least))


def _read_grid(game: PortfolioGame, grid: Any) -> dict[str, Array]:
    axes = Grid(grid).axes
    # A bad corner is refused now, rather than hours into the run.
    corners = game._costs.read(pd.DataFrame({k: [v.min(), v.max()] for k, v in axes.items()}))
    return {name: axes[name] for name in corners}


def _read_developed(game: PortfolioGame, developed: Any, costly: bool) -> Array | None:
    products = game._cells.products
    if developed is None:
        return None if costly else np.ones(products.count, dtype=bool)
    mapped, developed = isinstance(developed, Mapping), as_series(developed)
    if mapped or looks_like_a_dummy(developed) or np.asarray(developed).dtype == bool:
        if not (isinstance(developed, pd.Series) and zeros_and_ones(developed)):
            raise DataError("developed lists products by name, or is flags labelled by product.")
        developed = developed.index[developed.map(fold).isin(["1", "true"])]
    flags = products.pick(products.mask(developed))
    if (absent := game.data["sold"].values.any(axis=1) & ~flags).any():
        raise DataError(
            f"developed leaves out products that are sold: {listing(products.labels[absent])}."
        )
    return flags
