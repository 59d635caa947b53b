"""What a calibration matches, read from the user's tables."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from marketlab.errors import DataError, SpecificationError, listing, warn
from marketlab.model import formulas
from marketlab.model.columns import as_floats, column, copy_table
from marketlab.model.labels import fold
from marketlab.multinational.countries import Countries, pair_rows, read_countries, read_tariffs
from marketlab.multinational.gravity_fit import GravityFit
from marketlab.multinational.poisson import poisson
from marketlab.numerics.arrays import Array, Groups
from marketlab.numerics.iv import Variables


@dataclass(frozen=True)
class Targets:
    """`terms` and `controls` cover the pairs of different countries, row by row."""

    countries: Countries
    labour: Array
    wage: Array
    survival: Array
    entrants: Array
    tariff: Array
    terms: Variables
    controls: Variables
    matrices: dict[str, Array]

    @property
    def fixed_costs(self) -> bool:
        return "affiliates" in self.matrices

    @cached_property
    def abroad(self) -> Array:
        return ~np.eye(self.countries.count, dtype=bool)

    @cached_property
    def standardised(self) -> Array:
        """The gravity terms as columns, with mean 0 and variance 1."""
        values = self.terms.values.T
        return (values - values.mean(axis=0)) / values.std(axis=0)

    @cached_property
    def odds(self) -> Array:
        return np.array([log_odds(each) for each in self.matrices.values()])

    @cached_property
    def outward(self) -> Array:
        return (self.matrices["affiliate_sales"] * self.abroad).sum(axis=1)

    def regress(self, name: str, matrix: Array) -> GravityFit:
        """Equation A.1."""
        ends = (Groups(ids, self.countries.count) for ids in np.nonzero(self.abroad))
        terms, controls = self.terms, self.controls
        both = Variables(
            (*terms.names, *controls.names), np.vstack([terms.values, controls.values])
        )
        effects, title = dict(zip(("origin", "destination"), ends)), name.replace("_", " ")
        fit = poisson(matrix[self.abroad], both, effects, title=f"Gravity of {title}")
        if lost := [term for term in terms.names if term not in fit.coefficients.dropna()]:
            raise SpecificationError(
                f"The gravity regression of {title} cannot estimate {listing(lost)}. Leave that "
                "out of the formula."
            )
        return fit


def log_odds(matrix: Array) -> Array:
    """Each column's foreign total over its domestic entry, in logs."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log((matrix - np.diag(np.diag(matrix))).sum(axis=0) / np.diag(matrix))


def read_targets(
    table: Any,
    pairs: Any,
    gravity: str,
    controls: str | None,
    given: Mapping[str, Any],
    tariff: Any,
) -> Targets:
    countries, table = read_countries(table)
    pairs = copy_table(pairs, "The table of pairs")
    rows, abroad = pair_rows(countries, pairs), ~np.eye(countries.count, dtype=bool)
    countries.refuse("The table of pairs", (rows < 0) & abroad, "complete")

    def square(values: Any) -> Any:
        if not isinstance(values, str):
            return values
        return np.where(rows >= 0, as_floats(column(pairs, values))[rows], np.nan)

    def positive(name: str) -> Array:
        values = np.array(as_floats(column(table, name)))
        countries.refuse(name, ~((values > 0) & (values < np.inf)), "a positive number")
        return values

    matrices = {name: countries.matrix(name, square(values)) for name, values in given.items()}
    for name, values in matrices.items():
        countries.refuse(name, ~(np.diag(values) > 0), "positive within a country")
        countries.refuse(name, ~((values >= 0) & (values < np.inf)), "zero or more")
    for name, axis in (("Total imports", 0), ("Total exports", 1)):
        countries.refuse(name, (matrices["trade"] * abroad).sum(axis=axis) == 0, "positive")
    survival, entrants = np.ones((2, countries.count))
    if "affiliates" in matrices:
        plants, sales = (matrices[name] * abroad for name in ("affiliates", "affiliate_sales"))
        for role, axis in (("hosts", 0), ("headquarters", 1)):
            countries.refuse(
                "The number of foreign affiliates",
                plants.any(axis=axis) != sales.any(axis=axis),
                f"positive for just the {role} whose foreign affiliates have sales",
            )
        countries.refuse("survival", (survival := positive("survival")) >= 1, "a fraction below 1")
        entrants = np.diag(matrices["affiliates"]) / survival
    entrants = positive("entrants") if "entrants" in table else entrants

    if tariff is None and "tariff" in map(fold, pairs):
        warn("The pairs' tariffs are not used. Name their column with tariff=, or pass tariff=0.")
    rates = read_tariffs(countries, 0.0 if tariff is None else square(tariff))
    foreign = pairs.iloc[rows[abroad]]
    terms, others = (_terms(each, foreign, countries) for each in (gravity, controls or "1"))
    if not terms.names:
        raise SpecificationError('gravity needs a term, such as "log(distance)".')
    # A tariff that depends on the importer alone is part of its fixed effect.
    if Groups(np.nonzero(abroad)[1], countries.count).varies(rates[abroad]).any():
        logs = np.vstack([others.values, np.log1p(rates[abroad])])
        others = Variables((*others.names, "log(1 + tariff)"), logs)
    people = positive("labour"), positive("wage")
    return Targets(countries, *people, survival, entrants, rates, terms, others, matrices)


def _terms(formula: str, foreign: pd.DataFrame, countries: Countries) -> Variables:
    variables, gaps = formulas.evaluate(formula, partial(column, foreign), foreign.index)
    for name, rows in gaps.items():
        flags = ~np.eye(countries.count, dtype=bool)
        flags[flags] = rows
        raise DataError(f"{name!r} is empty or undefined from {countries.name_pairs(flags)}.")
    kept = [k for k, name in enumerate(variables.names) if name != formulas.INTERCEPT]
    return Variables(tuple(variables.names[k] for k in kept), variables.values[kept])
