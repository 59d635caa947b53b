"""Scenarios and supply models side by side (Duarte et al. 2026, Tables 20 to 22)."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import pandas as pd

from marketlab.display.summary import Summarised, Summary, members_warnings
from marketlab.display.table import format_label
from marketlab.errors import SpecificationError, UnknownLabelError, listing
from marketlab.io.saveable import Saveable
from marketlab.model.tariffs import TariffSchedule
from marketlab.policy.counterfactual import counterfactual
from marketlab.policy.result import Counterfactual
from marketlab.policy.tables import figures_table
from marketlab.policy.uncertainty import as_series
from marketlab.supply.supply import Supply


class Comparison(Saveable, Summarised, Mapping[Any, Counterfactual]):
    """Counterfactuals side by side, by name. `compare_scenarios` makes one too.

    Args:
        results: Any counterfactuals, under the headings that their columns should have.

    Example:
        >>> import pandas as pd
        >>> rows = dict(market_ids=1, firm_ids=["a", "b"], prices=10, shares=[0.2, 0.3])
        >>> demand = ml.Logit(ml.Market.from_frame(pd.DataFrame(rows)), -0.5)
        >>> supply = ml.Supply.calibrate(demand, ml.Bertrand())
        >>> merger = ml.counterfactual(supply, owners={"a": "b"})
        >>> saving = ml.counterfactual(supply, cost_change=-0.1)
        >>> both = ml.Comparison({"merger": merger, "saving": saving})
        >>> both.to_frame().loc["price_change"].round(2).to_dict()
        {'merger': 0.07, 'saving': -0.06}
    """

    def __init__(self, results: Mapping[Any, Counterfactual]) -> None:
        valid = isinstance(results, Mapping) and all(
            isinstance(r, Counterfactual) for r in results.values()
        )
        if not valid or not results:
            raise SpecificationError("A Comparison takes a mapping from names to counterfactuals.")
        self._results = dict(results)

    def __getitem__(self, name: Any) -> Counterfactual:
        """Return the counterfactual with this name."""
        if name not in self._results:
            raise UnknownLabelError(f"No result is called {name!r}. They are {listing(self, 30)}.")
        return self._results[name]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def to_frame(self, statistic: Callable[[Counterfactual], Any] | None = None) -> pd.DataFrame:
        """Return a column for each result: its `key_figures`, or any function `statistic` of it."""
        if statistic is None:
            return key_figures(self._results)
        return pd.concat({name: as_series(statistic(each)) for name, each in self.items()}, axis=1)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Each result's, under its name."""
        return members_warnings(self)

    def summary(self) -> Summary:
        where: dict[str, list[Any]] = {}
        for name, each in self.items():
            for message in each.warnings:
                where.setdefault(message, []).append(format_label(name))
        cautions = [
            f"Warning for {'; '.join(names)}: {message}" for message, names in where.items()
        ]
        return Summary("Counterfactuals compared", figures_table(self.to_frame()), *cautions)


def key_figures(results: Mapping[Any, Counterfactual]) -> pd.DataFrame:
    """A tax or subsidy that a result has no entry for is zero in it."""
    table = pd.concat({name: each.key_figures for name, each in results.items()}, axis=1)
    flows = table.index.intersection(["tax_revenue", "subsidies"])
    table.loc[flows] = table.loc[flows].fillna(0.0)
    return table.loc[sorted(table.index, key=lambda name: name.endswith("total"))]


def compare_scenarios(
    supplies: Supply | Mapping[str, Supply],
    schedules: Mapping[str, TariffSchedule],
    markets: Any = None,
    **options: Any,
) -> Comparison:
    """Run every schedule under every supply model.

    Args:
        supplies: One Supply, or several by name, such as a conduct test's `supplies`.
        schedules: The policies by name.
        markets: The markets to solve. By default, all.
        **options: Passed to `counterfactual`.

    Returns:
        The results by schedule or, with several supplies, by `(supply, schedule)`.

    Example:
        >>> demand = ml.Logit(ml.datasets.petrin_market(), -0.5)
        >>> supply = ml.Supply.calibrate(demand, ml.Bertrand())
        >>> tariff = ml.TariffSchedule().on_goods
        >>> runs = ml.compare_scenarios(supply, {"low": tariff(0.1), "high": tariff(0.3)}, [1993])
        >>> runs.to_frame().loc["imported_price_change"].round(2).to_dict()
        {'low': 0.08, 'high': 0.23}
    """
    if not isinstance(schedules, Mapping):
        raise SpecificationError('schedules must name each policy, as in {"cars": schedule}.')
    if not isinstance(supplies, Mapping):
        return Comparison(
            {n: counterfactual(supplies, s, markets, **options) for n, s in schedules.items()}
        )
    return Comparison(
        {
            (model, name): result
            for model, supply in supplies.items()
            for name, result in compare_scenarios(supply, schedules, markets, **options).items()
        }
    )
