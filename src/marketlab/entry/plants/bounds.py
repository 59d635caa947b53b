"""PlantBounds: what rational firms surely do, and may do, in a plant-location game."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from marketlab.display.summary import Summarised, Summary
from marketlab.display.table import Table
from marketlab.entry.binary import EXHAUSTED
from marketlab.entry.plants import plots
from marketlab.entry.plants.solver import Solved, count_open
from marketlab.entry.plants.state import LOWER, UPPER
from marketlab.errors import SpecificationError, check_count
from marketlab.io.saveable import Saveable
from marketlab.numerics.arrays import Array, read_only

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from marketlab.entry.plants.game import PlantLocationGame

Draw = tuple[Array, Array, Array | None]


class PlantBounds(Saveable, Summarised):
    """The outcome of `PlantLocationGame.solve`.

    Attributes:
        game: The game.
        exhausted: Whether branching ran out of budget in any draw. The bounds hold all the same.
    """

    def __init__(
        self, game: "PlantLocationGame", draws: list[Draw], solved: list[Solved], several: bool
    ) -> None:
        self.game, self.exhausted = game, any(each.exhausted for each in solved)
        self._draws, self._solved, self._several = draws, solved, several

    @property
    def data(self) -> xr.Dataset:
        """`plants_lower`, `plants_upper`, `sales_lower` and `sales_upper`, by `draw` if several.

        A lower bound is true where every surviving profile makes or sells the product, and an
        upper bound where some may.
        """
        return self._dataset.copy()

    @cached_property
    def _dataset(self) -> xr.Dataset:
        variables = {}
        for name, place in (("plants", "origin"), ("sales", "destination")):
            values = np.array([getattr(each, name) for each in self._solved])[
                :, :, self.game._unsort
            ]
            for side, label in ((LOWER, "lower"), (UPPER, "upper")):
                variables[f"{name}_{label}"] = (
                    ("draw", "product", place),
                    read_only(values[:, side]),
                )
        data = xr.Dataset(variables, self.game._coords("product", "origin", "destination"))
        return (
            data.assign_coords(draw=range(len(self._solved)))
            if self._several
            else data.isel(draw=0)
        )

    def to_frame(self) -> pd.DataFrame:
        """Return, for each draw, the counts of Table 3 in Castro-Vincenzi et al. (2026).

        These are the decisions solved, the plants and sales left open, and the firms fully solved,
        after squeezing and in the end.
        """
        game, rows = self.game._arrays, []
        total, firms = self.game._decisions, len(game.starts) - 1
        for each in self._solved:
            stages = {"squeezed": each.squeezed, "final": count_open(game, each.plants, each.sales)}
            row: dict[tuple[str, str], int] = {}
            for stage, (plants, sales, unsolved) in stages.items():
                row |= {(stage, "solved"): total - plants - sales, (stage, "open_plants"): plants}
                row |= {(stage, "open_sales"): sales, (stage, "firms_solved"): firms - unsolved}
            rows.append(row | {("final", "exhausted"): each.exhausted})
        return pd.DataFrame(rows, columns=pd.MultiIndex.from_tuples(rows[0])).rename_axis("draw")

    def _check_draw(self, draw: int) -> int:
        if check_count("draw", draw, 0) >= len(self._solved):
            raise SpecificationError(
                f"There is no draw {draw}: they run from 0 to {len(self._solved) - 1}."
            )
        return draw

    def nash_equilibria(self, draw: int = 0) -> xr.Dataset:
        """Return `plants` and `sales` in every pure Nash equilibrium of one `draw`.

        Draws count from 0. The dimension `equilibrium` has length 0 if there is none. At most 20
        decisions may be open.
        """
        from marketlab.entry.plants.equilibria import equilibria

        plant_cost, entry_cost, held = self._draws[self._check_draw(draw)]
        if held is not None and (held[LOWER] != held[UPPER]).any():
            raise SpecificationError(
                "Equilibria cannot be listed while the plants held fixed are unknown."
            )
        plants, sales = equilibria(self.game._arrays, plant_cost, entry_cost, self._solved[draw])
        back = self.game._unsort
        variables = {
            "plants": (("equilibrium", "product", "origin"), plants[:, back]),
            "sales": (("equilibrium", "product", "destination"), sales[:, back]),
        }
        return xr.Dataset(variables, self.game._coords("product", "origin", "destination"))

    @property
    def warnings(self) -> tuple[str, ...]:
        """A caution if branching ran out of budget."""
        return (EXHAUSTED,) if self.exhausted else ()

    def summary(self) -> Summary:
        counts = self.to_frame().drop(columns=("final", "exhausted")).mean().unstack(sort=False)
        counts = counts.rename(
            index={"squeezed": "after squeezing", "final": "in the end"},
            columns=lambda name: name.replace("_", " "),
        )
        title = f"Means over {len(self._solved):,} draws" if self._several else "Decisions"
        table = Table(title, counts, dict.fromkeys(counts, ",.1f" if self._several else ",.0f"))
        share = counts.loc["in the end", "solved"] / self.game._decisions
        verdict = f"{share:.3%} of {self.game._decisions:,} decisions are resolved."
        return Summary("Bounds on plants and sales", table, verdict, EXHAUSTED * self.exhausted)

    def plot(self, draw: int = 0) -> "Figure":
        """Map how many products each firm makes and sells in each country; crosses mark doubt.

        `draw` is the draw of fixed costs to show, counted from 0.
        """
        solved = self._solved[self._check_draw(draw)]
        return plots.who_does_what(self.game, solved.plants, solved.sales)
