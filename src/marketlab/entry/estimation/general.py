"""estimate_game: the parameters of a binary game that is played in many markets."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from os import PathLike
from typing import Any, Literal

import numpy as np
import pandas as pd

from marketlab.entry.estimation.inequalities import RATIONALITY, Inequalities, OwnMoments
from marketlab.entry.estimation.result import GameEstimate
from marketlab.entry.estimation.stacked import StackedGames
from marketlab.entry.marginal import BinaryGame
from marketlab.entry.plants.primitives import numbers
from marketlab.errors import DataError, SpecificationError, check_choice, check_count
from marketlab.inference import confidence_set
from marketlab.inference.studentise import Clusters
from marketlab.model.alignment import along
from marketlab.numerics.arrays import Array, read_only
from marketlab.numerics.executors import Executor


@dataclass
class MarketMoments:
    """Solves every market at any parameters, always with the same shocks."""

    game: BinaryGame
    payoff: Callable[..., Any]
    shocks: Array
    own: OwnMoments
    names: list[str]
    observed: Array
    level_one: bool

    def __call__(self, point: dict[str, float]) -> Array:
        where = ", ".join(f"{name}={value:g}" for name, value in point.items())
        shape = self.shocks.shape

        def payoff(player: int, actions: Array) -> Array:
            label = self.game.players[player]
            values = numbers(self.payoff(label, actions, self.shocks, **point), "payoff")
            if values.shape != shape[:-1] or not np.isfinite(values).all():
                raise SpecificationError(
                    f"payoff must give finite numbers by draw and market, of shape {shape[:-1]}. "
                    f"For player {label!r} at {where} it did not, with shape {values.shape}."
                )
            return values

        games = StackedGames(payoff, self.game.owners.ids, self.game.signs[0])
        games.check_signs(shape, where)
        bounds = games.solve(shape, self.level_one)
        return np.array([[np.hstack([a, self.own(a)]) for a in side] for side in bounds])


def estimate_game(
    payoff: Callable[..., Any],
    owners: Any,
    signs: Any,
    actions: Any,
    grid: Mapping[str, Any],
    *,
    draws: int = 10,
    cluster: Any = None,
    moments: Mapping[str, Callable[[Array], Any]] | None = None,
    rationality: Literal["iterated", "level-1"] = "iterated",
    level: float = 0.95,
    method: str = "andrews-soares",
    seed: int = 0,
    executor: Executor | None = None,
    checkpoint: str | PathLike[str] | None = None,
) -> GameEstimate:
    """Find the parameters under which the decisions observed in many markets are rational.

    The moments are each decision's frequency, and any others given. A player who is indifferent
    about a decision takes it.

    Args:
        payoff: `payoff(player, actions, shocks, **parameters)`, by draw and market. `actions` and
            `shocks` are arrays by draw, market and decision. The shocks are independent standard
            normals, which all players see, and are the same at every grid point.
        owners: The player who makes each decision.
        signs: As in `solve_ieds`. They must hold at every grid point, and are sampled at each.
        actions: What was observed: flags by market and decision, as an array or a DataFrame.
        grid: The values to try of each parameter.
        draws: How many draws of the shocks.
        cluster: One label a market. By default, markets are independent.
        moments: Further moments by name. Each is a function of a boolean array by market and
            decision, with one value a market, which never falls when a decision is taken.
        rationality: "level-1" uses one round of elimination, as in Fan and Yang (2025).
        level: The confidence level, as a fraction.
        method: The test, as in `inference.confidence_set`.
        seed: Sets the draws.
        executor: Spreads the grid. By default, over threads on this machine's cores.
        checkpoint: A file that keeps finished points, so that a stopped run can resume.

    Example:
        >>> import numpy as np
        >>> def payoff(player, actions, shocks, base):
        ...     return actions[..., player] * (base + shocks[..., player])
        >>> entered = np.arange(200)[:, None] < 100  # one firm, in half of the markets
        >>> estimate = ml.entry.estimate_game(payoff, [0], [[0]], entered, {"base": [-1, 0, 1]})
        >>> estimate.region.points["base"].tolist()
        [0]
    """
    if not callable(payoff):
        raise SpecificationError("payoff must be a function of (player, actions, shocks).")
    check_choice("rationality", rationality, RATIONALITY)
    draws, seed = check_count("draws", draws, 2), check_count("seed", seed, 0)
    game = BinaryGame(payoff, owners, signs)
    values = numbers(actions := game.arranged(actions, 1), "actions")
    if values.shape[1:] != (game.size,) or not len(values) or not np.isin(values, (0, 1)).all():
        raise DataError(
            f"actions needs true or false for each of {game.size} decisions in each market, with "
            f"none missing. It has shape {values.shape}."
        )
    if isinstance(actions, pd.DataFrame):
        names = list(map(str, actions.columns))
        cluster = along(cluster, actions.index.to_flat_index(), "cluster", "that of actions")
    else:
        names = [f"decision {k}" for k in range(game.size)]
    own = OwnMoments(moments, names, len(values), "market")
    own.check(values.shape)
    clusters = Clusters(cluster, len(values), "market")

    shocks = read_only(np.random.default_rng([seed, 1]).standard_normal((draws, *values.shape)))
    observed, level_one = np.hstack([values, own(values == 1)]), rationality == "level-1"
    simulator = MarketMoments(game, payoff, shocks, own, names + own.names, observed, level_one)
    inputs = (observed, game.owners.ids, game.signs, draws, seed, level_one)
    inequalities = Inequalities(simulator, clusters, inputs)
    region = confidence_set(
        inequalities,
        grid,
        level=level,
        method=method,
        cluster=cluster,
        seed=seed,
        executor=executor,
        checkpoint=checkpoint,
    )
    return GameEstimate(inequalities, region)
