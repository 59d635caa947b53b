"""BrandParameters: the elasticities and frictions of Head and Mayer's (2018) model."""

from typing import Any

import numpy as np
import pandas as pd

from marketlab.display.summary import Summarised, Summary
from marketlab.display.table import Table
from marketlab.errors import SpecificationError, check_number, listing, warn
from marketlab.io.saveable import Saveable
from marketlab.multinational.brands import published
from marketlab.multinational.brands.identification import structural_values
from marketlab.multinational.brands.terms import FRICTIONS

COMMON = ("sourcing_elasticity", "headquarters_share", "scale_elasticity", "brand_entry_sd")
BY_SEGMENT = ("demand_elasticity", "model_entry_sd")


class BrandParameters(Saveable, Summarised):
    """The structural parameters of section 4.3. Estimate them, or start from `head_mayer`.

    Args:
        sourcing_elasticity: Theta: how a plant's share of a brand's sales falls with its cost.
        demand_elasticity: Eta: a positive number, or a mapping from segments to one each.
        model_entry_sd: The standard deviation of the log cost of offering a model, likewise.
        scale_elasticity: That of assembly cost in a country's output; negative for economies.
        headquarters_share: The fraction of cost that is parts from the headquarters' country. A
            tariff on parts needs it.
        brand_entry_sd: The standard deviation of the log cost of a brand's distribution network.
        frictions: The slopes of the five log frictions, with a row for each term, or each segment
            and term. The columns are `trade`, `production`, `marketing`, `model_entry` and
            `brand_entry`. A change in agreements needs the term "agreement".

    Attributes:
        segments: The segments, or None for one market. Each argument is an attribute too.

    Example:
        >>> own = ml.multinational.BrandParameters(
        ...     sourcing_elasticity=8, demand_elasticity=4, model_entry_sd=2
        ... )
        >>> print(own.scale_elasticity)
        0.0
        >>> print(f"{ml.multinational.BrandParameters.head_mayer().sourcing_elasticity:.1f}")
        7.7
    """

    def __init__(
        self,
        *,
        sourcing_elasticity: float,
        demand_elasticity: Any,
        model_entry_sd: Any,
        scale_elasticity: float = 0.0,
        headquarters_share: float | None = None,
        brand_entry_sd: float | None = None,
        frictions: pd.DataFrame | None = None,
    ) -> None:
        self.sourcing_elasticity = check_number("sourcing_elasticity", sourcing_elasticity)
        self.scale_elasticity = check_number("scale_elasticity", scale_elasticity)
        self.headquarters_share = _optional("headquarters_share", headquarters_share)
        if (self.headquarters_share or 0) > 2:
            warn(f"headquarters_share is {headquarters_share:.3g}, but is a fraction of cost.")
        self.brand_entry_sd = _optional("brand_entry_sd", brand_entry_sd)
        divided = [each for each in (demand_elasticity, model_entry_sd) if hasattr(each, "keys")]
        self.segments = tuple(divided[0].keys()) if divided else None
        self._demand = self._each("demand_elasticity", demand_elasticity)
        self._spread = self._each("model_entry_sd", model_entry_sd)
        self._frictions = self._read(frictions)

    def _each(self, name: str, given: Any) -> tuple[float, ...]:
        if not hasattr(given, "keys"):
            return (check_number(name, given),) * len(self.segments or "1")
        if not self.segments or set(given.keys()) != set(self.segments):
            raise SpecificationError("demand_elasticity and model_entry_sd need the same segments.")
        return tuple(check_number(name, given[segment]) for segment in self.segments)

    def _read(self, frictions: Any) -> tuple[pd.DataFrame, ...]:
        frictions = pd.DataFrame(columns=FRICTIONS) if frictions is None else frictions
        try:
            if set(frictions.columns) - set(FRICTIONS) or frictions.index.has_duplicates:
                raise ValueError
            table = frictions.reindex(columns=list(FRICTIONS)).astype(float)
            divided = table.index.nlevels > 1
            tables = [table.loc[each] if divided else table for each in self.segments or [None]]
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise SpecificationError(
                f"frictions is a DataFrame of numbers with the columns {listing(FRICTIONS)}, and "
                "one row for each term, or for each segment and term."
            ) from error
        shared = [each[["trade", "production", "brand_entry"]].dropna(how="all") for each in tables]
        if not all(each.equals(shared[0]) for each in shared):
            raise SpecificationError("Only marketing and model_entry can differ by segment.")
        return tuple(each.rename_axis("term") for each in tables)

    def _shown(self, name: str, values: tuple[float, ...]) -> Any:
        if self.segments is None:
            return values[0]
        return pd.Series(values, pd.Index(self.segments, name="segment"), name=name)

    def _stacked(self, tables: Any) -> pd.DataFrame:
        if self.segments is None:
            return tables[0].copy()
        return pd.concat(dict(zip(self.segments, tables)), names=["segment"])

    @property
    def demand_elasticity(self) -> Any:
        """A number, or a Series by segment."""
        return self._shown("demand_elasticity", self._demand)

    @property
    def model_entry_sd(self) -> Any:
        """A number, or a Series by segment."""
        return self._shown("model_entry_sd", self._spread)

    @property
    def frictions(self) -> pd.DataFrame:
        """The slopes of the log frictions, as in the paper's Tables 4 and 6."""
        return self._stacked(self._frictions)

    def ad_valorem(self) -> pd.DataFrame:
        """Return the fractional change in delivered cost that matches a rise of 1 in each term.

        For model entry it is the cut in cost that would offset the friction (section 5.2). That of
        brand entry depends on the data: see `BrandModel.ad_valorem`.
        """
        tables = [
            np.expm1(each[list(FRICTIONS[:3])]).assign(
                model_entry=-np.expm1(-each["model_entry"] / (eta - 1 if eta > 1 else np.nan))
            )
            for each, eta in zip(self._frictions, self._demand)
        ]
        return self._stacked(tables)

    @classmethod
    def head_mayer(cls, *, by_segment: bool = False) -> "BrandParameters":
        """Return the estimates for cars in Head and Mayer (2018), from their Table 3 or 5.

        With `by_segment`, the segments are "small", "big", "mpv", "suv" and "sport". The last has a
        demand elasticity below 1, and has to be left out of a model.
        """
        return from_coefficients(*(published.BY_SEGMENT if by_segment else published.ONE_MARKET))

    def to_frame(self) -> pd.DataFrame:
        """Return one parameter a row, by `parameter`, `term` and `segment`."""
        rows = {(name, "", ""): getattr(self, name) for name in COMMON}
        for k, segment in enumerate(self.segments or [""]):
            rows |= {
                (n, "", segment): v[k] for n, v in zip(BY_SEGMENT, (self._demand, self._spread))
            }
            for name, slopes in self._frictions[k].items():
                own = segment if name in ("marketing", "model_entry") else ""
                rows |= {(name, term, own): value for term, value in slopes.items()}
        values = pd.Series(rows, dtype=float).dropna()
        return values.rename_axis(["parameter", "term", "segment"]).to_frame("value")

    def summary(self) -> Summary:
        return Summary("Parameters of the brand model", *self._tables(self.to_frame()))

    def _tables(self, values: pd.DataFrame) -> list[Table | str]:
        scalars = values.xs("", level="term")
        scalars.index = [f"{n.replace('_', ' ')}{f', {s}' * (s != '')}" for n, s in scalars.index]
        slopes = self.frictions.rename(columns=lambda name: name.replace("_", " "))
        notes = ("Those with no standard error were given.",) * bool(scalars.isna().any(axis=None))
        return [
            Table("Elasticities and spreads", scalars, dict.fromkeys(scalars, ".3f"), notes),
            Table("Slopes of the log frictions", slopes, dict.fromkeys(slopes, ".3f"))
            if len(slopes)
            else "",
        ]


def _optional(name: str, value: Any) -> float | None:
    return None if value is None else check_number(name, value)


def from_coefficients(*equations: Any) -> BrandParameters:
    """Gather the `structural_values` of the four equations' coefficients."""
    values, segments = structural_values(*equations), list(equations[1])
    tables = {}
    for segment in segments:
        rows: dict[str, dict[str, float]] = {}
        for (name, term, own), value in values.items():
            if term and own in ("", segment):
                rows.setdefault(term, {})[name] = value
        tables[segment] = pd.DataFrame(list(rows.values()), list(rows), list(FRICTIONS))
    given: dict[str, Any] = {name: values.get((name, "", "")) for name in (*COMMON, *BY_SEGMENT)}
    if segments == [None]:
        return BrandParameters(**given, frictions=tables[None])
    given |= {name: {each: values[name, "", each] for each in segments} for name in BY_SEGMENT}
    return BrandParameters(**given, frictions=pd.concat(tables))
