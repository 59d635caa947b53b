"""The rules of a TariffSchedule, as plain data."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from marketlab.errors import SpecificationError, check_number, listing, warn
from marketlab.model.labels import as_list, looks_like_a_dummy

Labels = tuple[Any, ...]


@dataclass(frozen=True)
class Rule:
    """A tariff or subsidy. `None` for importers or exporters means every country.

    A subsidy's importers are where the product is sold, and its exporters where it is made.
    """

    kind: Literal["goods", "parts", "production subsidy", "consumer subsidy"]
    rate: float
    per_unit: float = 0.0
    importers: Labels | None = None
    exporters: Labels | None = None
    exempt: Labels = ()
    where: tuple[tuple[str, Labels], ...] = ()
    base: str = "cost"
    base_share: float = 1.0
    content: str | None = None
    replace: bool = False
    reciprocal: bool = False
    home_pays: bool = True

    @property
    def is_tariff(self) -> bool:
        return self.kind in ("goods", "parts")

    def describe(self) -> str:
        amounts = [f"{100 * self.rate:g}%"] if self.rate or not self.per_unit else []
        if self.rate and (self.base, self.base_share) != ("cost", 1):
            share = "" if self.base_share == 1 else f"{100 * self.base_share:g}% of "
            amounts[0] += f" of {share}{self.base}"
        if self.per_unit:
            amounts.append(f"{self.per_unit:g} a unit")
        words = [
            " plus ".join(amounts),
            f"on {self.kind}" if self.is_tariff else f"as a {self.kind}",
        ]
        leaving, arriving = ("from", "into") if self.is_tariff else ("on goods made in", "in")
        if self.exporters is not None:
            words.append(f"{leaving} {listing(self.exporters)}")
        if self.importers is not None:
            words.append(f"{arriving} {listing(self.importers)}")
        if self.exempt:
            words.append(f"except from {listing(self.exempt)}")
        words += [f"where {name} is {listing(values)}" for name, values in self.where]
        remarks = ["both ways"] * self.reciprocal + ["replacing earlier tariffs"] * self.replace
        return ", ".join([" ".join(words), *remarks])


def labels(name: str, value: Any) -> Labels | None:
    if value is None:
        return None
    if not (listed := tuple(as_list(value))):
        raise SpecificationError(f"{name}= is empty. Name some, or leave it out for all.")
    return listed


def conditions(where: Mapping[str, Any] | None, **named: Any) -> tuple[tuple[str, Labels], ...]:
    if not isinstance(where, Mapping | None):
        raise SpecificationError('where= maps columns to values, as in {"brand": ["a"]}.')
    for name in (name for name, values in named.items() if looks_like_a_dummy(values)):
        raise SpecificationError(
            f'{name}s= lists ids, each once. To choose by a dummy, use where={{"its column": 1}}.'
        )
    pairs = [*((k, v) for k, v in named.items() if v is not None), *(where or {}).items()]
    return tuple((name, labels(name, values) or ()) for name, values in pairs)


def tariff_rate(rate: Any) -> float:
    rate = check_number("The rate", rate)
    if rate <= -1:
        raise SpecificationError(f"The rate is {rate:g}, but must be above -1: -0.1 is -10%.")
    if rate > 5:
        warn(
            f"A rate of {rate:g} is {rate:,.0%}. Rates are fractions: "
            f"for {rate:g}%, use {rate / 100:g}."
        )
    return rate


def subsidy_rate(rate: Any) -> float:
    rate = check_number("The rate", rate)
    if rate >= 1:
        raise SpecificationError(f"The subsidy rate is {rate:g}, but must be below 1: 0.2 is 20%.")
    return rate


def fraction(name: str, value: Any) -> float:
    value = check_number(name, value)
    if not 0 <= value <= 1:
        raise SpecificationError(f"{name} is {value:g}, but must be a fraction from 0 to 1.")
    return value
