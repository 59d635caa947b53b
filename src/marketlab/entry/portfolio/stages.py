"""Every market's pricing game under one policy and one set of draws, by the fastest path."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from marketlab.conduct.base import BuiltInConduct
from marketlab.conduct.oligopoly import Bertrand, Cournot
from marketlab.conduct.pricing import Players
from marketlab.demand.agents import AgentSystem, LinearPopulation
from marketlab.demand.logit_system import LogitSystem
from marketlab.demand.system import Selection
from marketlab.entry.portfolio.compiled_stages import AgentStage, LogitStage
from marketlab.entry.portfolio.demand import stand_ins
from marketlab.entry.portfolio.draws import Draws, draw
from marketlab.entry.portfolio.general_stage import GeneralStage
from marketlab.entry.portfolio.stage import Offer, Stage
from marketlab.errors import SpecificationError, check_count, warn
from marketlab.model.labels import by_name
from marketlab.model.levies import Levies
from marketlab.model.lineup import Lineup
from marketlab.model.tariffs import TariffSchedule, check_schedule
from marketlab.model.wedges import Wedges
from marketlab.numerics.arrays import Array, Segments
from marketlab.numerics.executors import Executor, batches, map_long

if TYPE_CHECKING:
    from marketlab.entry.portfolio.game import PortfolioGame

#: A market, some of its draws, and the flags `own` and `rivals` of `Stage.marginal_values`.
Question = tuple[int, Array, Array | bool, Array | bool]
_TASKS_A_QUESTION = 4


class Stages:
    """Builds each market's Stage when it is first needed, so that little travels to a worker."""

    def __init__(
        self, game: "PortfolioGame", schedule: TariffSchedule | None, draws: int, seed: int
    ) -> None:
        self.game, self.markets = game, range(game._cells.markets.count)
        self.draws, self.seed = check_count("draws", draws), check_count("seed", seed, 0)
        self.wedges = _wedges(game, check_schedule(schedule))
        self._built: dict[int, Stage] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_built": {}}

    def __getitem__(self, market: int) -> Stage:
        if market not in self._built:
            self._built[market] = self._build(market, compiled=True)
        return self._built[market]

    def _build(self, market: int, compiled: bool) -> Stage:
        game, conduct = self.game, self.game.supply.conduct
        offer, uniform = self._offer(market)
        if compiled and type(conduct) in (Bertrand, Cournot) and vars(conduct)["_weights"] is None:
            rows, cournot = np.append(offer.anchor, offer.cells), type(conduct) is Cournot
            system = game._demand.system(Selection(rows, Segments.from_sizes([len(rows)])))
            if isinstance(system, LogitSystem) and not system.rho:
                quality = game._quality[offer.cells]
                return LogitStage(offer, uniform, quality, -system.price_coefficient, cournot)
            if isinstance(system, AgentSystem) and not cournot:
                agents = system.populations[0]
                if isinstance(agents, LinearPopulation) and agents.regular:
                    return AgentStage(offer, uniform, agents)
        observed = game.supply.market
        here = observed._ids["market"].ids == market
        typical = np.median(game.supply._implied.markups[here])
        markup = max(typical, 0.01 * np.median(observed._amounts["price"][here]))
        return GeneralStage(offer, uniform, game._demand, conduct, self._players(), markup)

    def _offer(self, market: int) -> tuple[Offer, Array]:
        game, cells = self.game, self.game._cells
        here, firms = np.flatnonzero(cells.markets.ids == market), cells.market._ids["firm"].ids
        here = here[np.lexsort([self.wedges.keep[here], firms[here]])]
        products, anchor = cells.products.ids[here], here[cells.sold[here] >= 0][0]
        place = int(cells.markets.ranks[market])
        drawn = draw(game._covariance, self.draws, cells.products.count, self.seed, place)
        drawn = Draws(*(by_name(each, cells.products.labels) for each in drawn))
        offer = Offer(
            cells.markets.labels[market],
            game.supply.market._amounts["size"][cells.sold[anchor]],
            here,
            products,
            Segments.from_runs(firms[here]),
            self.wedges.take(here),
            drawn.quality[:, products],
            np.exp(game._log_cost[here] + drawn.log_cost[:, products]),
            anchor,
        )
        return offer, drawn.uniform

    def _players(self) -> Players:
        cells, supply = self.game._cells, self.game.supply
        owners = cells.market._ids["firm"]
        if isinstance(supply.conduct, BuiltInConduct):
            return Players(cells.market, np.arange(len(cells.market)), owners)
        # A user's conduct knows the observed rows, so as with `add=` it gets a like product's.
        rows = stand_ins(supply.market, cells, elsewhere=True)
        nearby = supply.market._ids["market"].first[cells.markets.ids]
        return Players(supply.market, np.where(rows >= 0, rows, nearby), owners)

    def __call__(self, question: Question) -> Array:
        market, draws, own, rivals = question
        return self[market].marginal_values(own, rivals, draws)

    def answer(
        self, questions: Sequence[Question], executor: Executor | None, threads: bool = True
    ) -> list[Array]:
        """Return each question's marginal values, by draw and product."""
        tasks, asked = [], []
        for number, (market, draws, *flags) in enumerate(questions):
            for part in batches(np.arange(len(draws)), _TASKS_A_QUESTION):
                own, rivals = (np.asarray(f)[part] if np.ndim(f) == 2 else f for f in flags)
                tasks.append((market, draws[part], own, rivals))
                asked.append(number)
        answers = [[np.zeros((0, self.game._cells.products.count))] for _ in questions]
        found = map_long(self, tasks, executor, "Marginal values", threads=threads)
        for number, part in zip(asked, found):
            answers[number].append(part)
        return [np.concatenate(parts) for parts in answers]

    def expected(self, own: Array, rivals: Array, executor: Executor | None) -> Array:
        """Mean marginal values at fixed offers, all by product and market."""
        every = np.arange(self.draws)
        questions = [(m, every, own[:, m], rivals[:, m]) for m in self.markets]
        return np.column_stack([each.mean(axis=0) for each in self.answer(questions, executor)])


def levies(game: "PortfolioGame", schedule: TariffSchedule) -> Levies:
    cells = Lineup(game._cells.market, None)
    found = Levies(schedule, Wedges.in_force(cells.market), cells)
    found.notes += cells.ambiguities(schedule._conditions())
    return found


def _wedges(game: "PortfolioGame", schedule: TariffSchedule) -> Wedges:
    cells, found = Lineup(game._cells.market, None), levies(game, schedule)
    for note in found.notes:
        warn(note)
    wedges = found.wedges
    for flags, problem in (
        (wedges.consumer_subsidy >= 1, "Consumer subsidies add up to the whole price"),
        (wedges.price_duty >= 1, "Duties add up to the whole price"),
        (wedges.factor <= 0, "Cost falls by 100% or more"),
    ):
        if flags.any():
            raise SpecificationError(f"{problem} in {cells.name(flags)}.")
    return wedges
