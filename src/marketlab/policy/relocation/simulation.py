"""The game solved before and after a policy, at every draw and parameter point."""

import copy
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
import xarray as xr

from marketlab.entry.plants.fixed_costs import FreeLocations, Shocks, sorted_costs
from marketlab.entry.plants.game import PlantLocationGame
from marketlab.entry.plants.model import PARAMETERS, PlantModel
from marketlab.entry.plants.primitives import tax
from marketlab.entry.plants.solver import Options, solve
from marketlab.entry.plants.state import Primitives
from marketlab.errors import SpecificationError, check_choice, check_count, listing
from marketlab.model.labels import fold
from marketlab.model.rules import fraction
from marketlab.model.tariffs import TariffSchedule
from marketlab.numerics.arrays import Array, read_only
from marketlab.numerics.executors import Executor, batches, map_long
from marketlab.policy.relocation.completions import average, envelope, level_bounds, stages
from marketlab.policy.relocation.ledger import (
    MEASURES,
    SOURCES,
    Ledger,
    accounts,
    build_ledger,
    countries,
)

#: Points are batched beyond this many, so that memory and checkpoints stay small.
MOST_TASKS = 256
OPTIONS = Options()


@dataclass(frozen=True)
class Experiment:
    model: PlantModel
    schedule: TariffSchedule
    relocation: bool = True
    draws: int = 10
    seed: int = 0
    labour_share: float = 0.2

    def __post_init__(self) -> None:
        check_choice("relocation", self.relocation, (True, False))
        check_count("draws", self.draws)
        check_count("seed", self.seed, 0)
        fraction("labour_share", self.labour_share)
        if self.model.parameters.empty:
            raise SpecificationError(
                "The model has no fixed-cost parameters: its confidence set is empty. Estimate it "
                "on a wider or finer grid and look at the moments that fail, or choose parameters "
                "yourself with entry.PlantModel(model.game, parameters)."
            )


@dataclass(frozen=True)
class Simulator:
    """All that a worker needs. The pairs are before and after."""

    games: tuple[Primitives, ...]
    ledgers: tuple[Ledger, ...]
    shapes: xr.Dataset
    free: FreeLocations
    order: Array
    options: Options
    relocation: bool
    draws: int
    seed: int

    def __call__(self, points: Array) -> Array:
        """The counts of draws exhausted and enumerated, then the envelope over some points."""
        counts, bounds = np.zeros(2), []
        for point in points:
            seeds = np.random.SeedSequence(self.seed).spawn(self.draws)
            draws, flags = zip(*(self._one_draw(point, seed) for seed in seeds))
            counts += np.sum(flags, axis=0)
            bounds.append(average(self.ledgers[0], np.array(draws)))
        return np.r_[counts, envelope(np.array(bounds)).ravel()]

    def _one_draw(self, point: Array, seed: Any) -> tuple[Array, tuple[bool, bool]]:
        shocks = Shocks.draw(self.shapes, seed)
        costs = sorted_costs(self.free, self.order, shocks, dict(zip(PARAMETERS, point)))
        before = solve(self.games[0], self.options, (*costs, None))
        held = None if self.relocation else before.plants
        after = solve(self.games[1], self.options, (*costs, held))
        (old, new), exact = zip(*map(level_bounds, self.ledgers, (before, after)))
        flags = before.exhausted or after.exhausted, all(exact)
        return stages(old, new, not self.relocation), flags


def simulate(
    experiment: Experiment, executor: Executor | None, checkpoint: str | PathLike[str] | None
) -> tuple[xr.Dataset, int, int]:
    """Return the bounds, and how many draws ran out of budget and how many were enumerated."""
    game, points = experiment.model.game, experiment.model.parameters.to_numpy()
    schedule = stack(game.schedule, experiment.schedule)
    games = game, PlantLocationGame(game._data, schedule, home=game.home)
    weights = accounts(game, float(experiment.labour_share))
    ledgers = tuple(build_ledger(each, weights) for each in games)
    settings = bool(experiment.relocation), int(experiment.draws), int(experiment.seed)
    simulator = Simulator(
        tuple(each._arrays for each in games),
        ledgers,
        game._data[["cost", "delta"]],
        game._free_locations,
        game._order,
        OPTIONS,
        *settings,
    )
    tasks = batches(points, MOST_TASKS)
    # The ledgers hold all that outcomes depend on, and the rest fixes the draws.
    inputs = ("relocation", *map(tuple, ledgers), game._order, simulator.shapes, points, settings)
    results = np.array(
        map_long(simulator, tasks, executor, "Counterfactual", checkpoint=checkpoint, inputs=inputs)
    )
    exhausted, enumerated = results[:, :2].sum(axis=0)
    # Adding zero clears the sign of -0.0.
    bounds = envelope(results[:, 2:].reshape(len(tasks), 3, 2, -1)) + 0.0
    return label(game, list(weights.index), read_only(bounds)), int(exhausted), int(enumerated)


def label(game: PlantLocationGame, names: list[str], bounds: Array) -> xr.Dataset:
    places, lead = countries(game), ("stage", "bound")
    money, figures = np.split(bounds, [len(names) * len(places)], axis=2)
    money = money.reshape(3, 2, len(names), -1)
    *measures, shares = np.split(
        figures.reshape(3, 2, game._data.sizes["destination"], -1),
        len(SOURCES) * np.arange(1, len(MEASURES) + 1),
        axis=3,
    )
    variables = {
        **{name: ((*lead, "country"), money[:, :, k]) for k, name in enumerate(names)},
        **{name: ((*lead, "destination", "source"), v) for name, v in zip(MEASURES, measures)},
        "sourcing_share": ((*lead, "destination", "origin"), shares),
    }
    coords = {
        "stage": ["before", "after", "change"],
        "bound": ["lower", "upper"],
        "country": places,
        "source": list(SOURCES),
        **{dim: game._data.indexes[dim] for dim in ("destination", "origin")},
    }
    result = xr.Dataset(variables, coords)
    # The game's prices are those that firms receive.
    levied = tax(game._data, "unit_tax") * (result["stage"] != "change")
    result["price"] = (result["price"] + levied) * (1 + tax(game._data, "sales_tax"))
    return result


def stack(first: TariffSchedule, second: TariffSchedule) -> TariffSchedule:
    """One schedule's rules and then another's, with each rule's meaning kept."""
    parts = [each for each in (first, second) if any(r.kind == "parts" for r in each._rules)]
    if len({(each.parts_share, each.parts_pass_through) for each in parts}) > 1:
        raise SpecificationError(
            "The game's schedule and the new one both tax parts, so they need the same "
            "parts_share and parts_pass_through."
        )
    meanings = {
        fold(name): {fold(name)}
        for rule in first._rules
        for name in (*(rule.importers or ()), *(rule.exporters or ()), *rule.exempt)
    } | {fold(name): set(map(fold, members)) for name, members in first._groups.items()}
    if clashes := [
        name
        for name, members in second._groups.items()
        if meanings.get(fold(name)) not in (None, set(map(fold, members)))
    ]:
        raise SpecificationError(
            f"{listing(clashes)} has another meaning in the game's own schedule. Rename the group."
        )
    both = copy.copy(parts[0] if parts else second)
    both._groups = first._groups | second._groups
    return both._with(*first._rules, *second._rules)
