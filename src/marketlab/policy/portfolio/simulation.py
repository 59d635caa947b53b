"""Bounds on expected outcomes, from bounds on what is offered (Sabal 2025, section 7).

Consumer surplus rises with every product. A group's share rises with its own products and falls
with the rest, so each bound sets the two at opposite ends. Profit behaves so only within one firm,
whose new product can cost a sister firm more than it earns. It is bounded firm by firm, and summed.
"""

from collections.abc import Mapping
from functools import partial
from os import PathLike

import numpy as np
import pandas as pd
import xarray as xr

from marketlab.entry.portfolio.iteration import LOWER, UPPER, iterate
from marketlab.entry.portfolio.model import PortfolioModel
from marketlab.entry.portfolio.stages import Stages
from marketlab.errors import SpecificationError
from marketlab.model.tariffs import TariffSchedule
from marketlab.numerics.arrays import Array, Groups, read_only
from marketlab.numerics.executors import Executor, map_long

OUTCOMES = ("products", "share", "profit")
STAGES = ("before", "after", "change", "relative_change")


def _market(policies: tuple[Stages, Stages], groups: Groups, task: tuple[int, int, Array]) -> Array:
    """By bound: surplus, then each outcome of each group. `sales` is by bound and product."""
    policy, market, sales = task
    stage = policies[policy][market]
    offered, found = stage.uniform < sales[:, None], np.zeros((2, len(OUTCOMES), groups.count))
    # A piece is a group's products in one firm. Every firm's k-th piece is valued in one call.
    firms = policies[policy].game._cells.by_product("firm").ids
    turn = pd.Series(groups.ids).groupby(firms).rank("dense").to_numpy()
    for bound in (LOWER, UPPER):
        these, those = offered[bound], offered[1 - bound]
        found[bound, 0] = groups.sum(sales[bound])
        for members in turn == np.unique(turn)[:, None]:
            part = stage.deviations(np.where(members, these, those), those)
            found[bound, 1:] += groups.sum(np.array([part.share, part.profit]) * members)
        for group in np.unique(groups.ids[groups.varies(firms)]):
            members = groups.ids == group
            found[bound, 1, group] = stage.outcomes(np.where(members, these, those)).share @ members
    surplus = [stage.outcomes(each).surplus for each in offered]
    return np.column_stack([surplus, found.reshape(2, -1)])


def _point(
    policies: tuple[Stages, Stages],
    groups: Groups,
    executor: Executor | None,
    threads: bool,
    point: Mapping[str, float],
) -> Array:
    """Convergence and widening, then outcomes before, after, and after with the old offers."""
    old, new = (iterate(each, point, executor, threads=threads) for each in policies)
    states = (0, old.sales), (1, new.sales), (1, old.sales)
    tasks = [(policy, m, sales[..., m]) for policy, sales in states for m in policies[0].markets]
    found = map_long(
        partial(_market, policies, groups), tasks, executor, "Outcomes", threads=threads
    )
    # A subsidised product can lead a dominant firm to raise its other prices, and so cut surplus.
    lower, upper = np.moveaxis(np.array(found), 1, 0)
    crossed = lower > upper
    excess = (lower - upper)[crossed] / np.maximum(np.abs(lower), np.abs(upper))[crossed]
    widened = max(old.widened, new.widened, excess.max(initial=0))
    return np.r_[old.converged and new.converged, widened, np.ravel(found)]


def simulate(
    model: PortfolioModel,
    schedule: TariffSchedule,
    by: str,
    draws: int,
    seed: int,
    executor: Executor | None,
    checkpoint: str | PathLike[str] | None,
) -> tuple[xr.Dataset, bool, float]:
    """Return the bounds over all points, whether every solve settled, and any widening."""
    game, points = model.game, model._points.to_dict("records")
    if not points:
        raise SpecificationError(
            "The model has no fixed-cost parameters, as when a confidence set is empty."
        )
    groups, markets = game._cells.by_product(by), game._cells.markets
    policies = Stages(game, None, draws, seed), Stages(game, schedule, draws, seed)
    if len(points) == 1 and checkpoint is None:
        found = np.array([_point(policies, groups, executor, True, points[0])])
    else:
        inputs = None if checkpoint is None else _inputs(policies, groups, model._points)
        work = partial(_point, policies, groups, None, False)
        found = np.array(
            map_long(work, points, executor, "Points", checkpoint=checkpoint, inputs=inputs)
        )

    # By point, state, market, bound and figure.
    levels = found[:, 2:].reshape(len(points), 3, markets.count, 2, -1)
    before, after = levels[:, [0, 0]], levels[:, 1:]
    opposite = before[..., ::-1, :]
    with np.errstate(divide="ignore", invalid="ignore"):
        changes = np.array([after - opposite, after / opposite - 1])
    # With entry held fixed, the same unknown offers stand on both sides.
    changes[:, :, 1, ..., 1 : 1 + groups.count] = 0
    old, new = (np.array(list(each.wedges.arrays().values())) for each in policies)
    changes[:, :, 1, markets.sum(1.0 * (old != new).any(axis=0)) == 0] = 0
    changes[:, np.isnan(after)] = np.nan
    every = np.array([before, after, *changes])
    widest = np.stack([every[..., LOWER, :].min(axis=1), every[..., UPPER, :].max(axis=1)], axis=2)

    dims = ("stage", "entry", "bound", "market", "group")
    by_group = np.split(read_only(widest)[..., 1:], len(OUTCOMES), axis=-1)
    labels = (list(STAGES), ["free", "fixed"], ["lower", "upper"], markets.labels, groups.labels)
    data = xr.Dataset(
        {"consumer_surplus": (dims[:-1], widest[..., 0])}
        | {name: (dims, values) for name, values in zip(OUTCOMES, by_group)},
        {dim: pd.Index(each, name=dim) for dim, each in zip(dims, labels)},
    )
    return data, bool(found[:, 0].all()), float(found[:, 1].max())


def _inputs(policies: tuple[Stages, Stages], groups: Groups, points: pd.DataFrame) -> tuple:
    """What a checkpoint depends on. Demand and conduct show through a few of their values."""
    game, first = policies[0].game, np.zeros(1, dtype=int)
    sold = game.data["sold"].values
    probes = [
        policies[0][m].marginal_values(sold[:, m], sold[:, m], first) for m in policies[0].markets
    ]
    settings = policies[0].draws, policies[0].seed, groups.ids, points, vars(game._costs)
    return settings, probes, game._covariance, [each.wedges.arrays() for each in policies]
