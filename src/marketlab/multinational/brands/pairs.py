"""The table of country pairs, laid out by period, origin and destination."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from marketlab.errors import DataError, SpecificationError, warn
from marketlab.model import formulas
from marketlab.model.columns import as_floats, column, complete_labels, copy_table
from marketlab.model.labels import Labelled
from marketlab.multinational.countries import Countries, pair_rows
from marketlab.numerics.arrays import Array, read_only

#: The three directions: assembly to market, headquarters to assembly, headquarters to market.
DIRECTIONS = ("trade", "production", "marketing")


class PairTable:
    """A cell that the table lacks is NaN, and is an error only where it is needed."""

    def __init__(
        self,
        table: Any,
        countries: Countries,
        periods: Labelled,
        period: str | None,
        columns: dict[str, Any],
    ) -> None:
        self.table, self.countries = copy_table(table, "The table of pairs"), countries
        self.periods, self.columns = periods.labels, _policy_columns(columns)
        key = next((name for name in (period, "period") if period and name in self.table), None)
        if key is None:
            self.rows = np.array([pair_rows(countries, self.table)] * periods.count)
        else:
            dates = complete_labels(self.table[key], "period")
            chosen = [np.flatnonzero(np.isin(dates.ids, dates.find(each))) for each in self.periods]
            self.rows = np.array(
                [
                    np.append(rows, -1)[pair_rows(countries, self.table.iloc[rows])]
                    for rows in chosen
                ]
            )
        for name in ("tariff", "parts_tariff"):
            rates: Any = self.policy(name)
            countries.refuse(name, ((rates <= -1) | np.isinf(rates)).any(axis=0), "a rate above -1")
            countries.refuse(name, np.diag((rates != 0).any(axis=0)), "0 within a country")
            if (high := (rates > 5).any(axis=0)).any():
                warn(f"{name} exceeds 500% from {countries.name_pairs(high)}. Rates are fractions.")
        for name in DIRECTIONS:
            flags = self.policy(name)
            countries.refuse(
                "An agreement",
                (flags * (1 - flags) != 0).any(axis=0, where=flags == flags),
                "0 or 1",
            )

    def _spread(self, values: Array) -> Array:
        return np.where(self.rows >= 0, values[self.rows], np.nan)

    @cached_property
    def _policies(self) -> dict[str, Array]:
        """Read once, for all counterfactuals."""
        found, within = {}, np.eye(self.countries.count, dtype=bool)
        for name, source in self.columns.items():
            values = np.zeros(self.rows.shape)
            if source is not None:
                values = self._spread(as_floats(column(self.table, source)))
            found[name] = read_only(np.where(within & np.isnan(values), 0, values))
        return found

    def policy(self, name: str, period: int | slice = slice(None)) -> Array:
        """A tariff, or the agreement that bears on a direction. Without a column it is 0."""
        return self._policies[name][period]

    def terms(self, formula: str | None) -> dict[str, Array]:
        """A formula's columns. `home` is 1 within a country, unless the table has its own."""

        def lookup(name: str) -> pd.Series:
            if name in self.columns.values():
                raise SpecificationError(
                    f"Leave {name!r} out of the formula: it is always included."
                )
            if name != "home" or name in self.table:
                return column(self.table, name)
            ends = [self.countries.codes(self.table[end]) for end in ("origin", "destination")]
            return pd.Series(1.0 * (ends[0] == ends[1]), self.table.index, name=name)

        variables, gaps = formulas.evaluate(formula or "1", lookup, self.table.index)
        usable = ~np.any([np.zeros(len(self.table), dtype=bool), *gaps.values()], axis=0)
        return {
            name: self._spread(np.where(usable, values, np.nan))
            for name, values in zip(variables.names, variables.values)
            if name != formulas.INTERCEPT
        }

    def require(self, terms: Mapping[str, Array], needed: Array) -> None:
        for name, values in terms.items():
            if (gaps := needed & np.isnan(values)).any():
                first = int(gaps.any(axis=(1, 2)).argmax())
                when = f" in {self.periods[first]}" * (len(self.periods) > 1)
                raise DataError(
                    f"The table of pairs has no row, or an empty or undefined cell, for {name!r}"
                    f"{when}, from {self.countries.name_pairs(gaps[first])}."
                )


def _policy_columns(given: dict[str, Any]) -> dict[str, Any]:
    agreement = given["agreement"]
    if isinstance(agreement, Mapping) and set(agreement) != set(DIRECTIONS):
        raise SpecificationError(
            "agreement is a column, or maps each of trade, production and marketing to one."
        )
    each = (
        dict(agreement) if isinstance(agreement, Mapping) else dict.fromkeys(DIRECTIONS, agreement)
    )
    return {"tariff": given["tariff"], "parts_tariff": given["parts_tariff"], **each}
