"""TariffSchedule: a trade policy, stated apart from any data."""

import copy
import inspect
import os
from collections.abc import Mapping
from typing import Any, Literal

import pandas as pd

from marketlab.display.summary import Summarised, Summary
from marketlab.errors import (
    DataError,
    SpecificationError,
    check_choice,
    check_flag,
    check_number,
    listing,
)
from marketlab.io.saveable import Saveable
from marketlab.model.files import read_tariffs, split_keywords
from marketlab.model.labels import as_list
from marketlab.model.rules import Rule, conditions, fraction, labels, subsidy_rate, tariff_rate
from marketlab.model.tariff_table import read_rules


class TariffSchedule(Saveable, Summarised):
    """A set of tariffs and subsidies. Each method returns a new schedule with one more rule.

    Rates are fractions, and those that fall on the same product add up. The defaults are those of
    Duarte et al. (2026, section 6.1).

    Args:
        groups: Names for sets of countries, such as `{"EU": ["de", "fr"]}`, which any rule can
            use in place of a country.
        parts_share: The fraction of marginal cost that is parts.
        parts_pass_through: The fraction of a tariff on parts that reaches their price.

    Example:
        >>> cars = ml.TariffSchedule().on_goods(0.25, importer="us")
        >>> stacked = cars.on_parts(0.1, importer="us")
        >>> stacked.to_frame()[["kind", "rate"]].values.tolist()
        [['goods', 0.25], ['parts', 0.1]]
    """

    def __init__(
        self,
        *,
        groups: Mapping[str, Any] | None = None,
        parts_share: float = 0.71,
        parts_pass_through: float = 1.0,
    ) -> None:
        self._groups = {name: labels(name, each) or () for name, each in (groups or {}).items()}
        self.parts_share = fraction("parts_share", parts_share)
        self.parts_pass_through = check_number("parts_pass_through", parts_pass_through)
        if self.parts_pass_through < 0:
            raise SpecificationError("parts_pass_through cannot be negative.")
        self._rules: tuple[Rule, ...] = ()

    def _with(self, *rules: Rule) -> "TariffSchedule":
        schedule = copy.copy(self)
        schedule._rules = rules
        return schedule

    def on_goods(
        self,
        rate: float = 0.0,
        *,
        importer: Any = None,
        exporters: Any = None,
        exempt: Any = (),
        products: Any = None,
        where: Mapping[str, Any] | None = None,
        per_unit: float = 0.0,
        base: Literal["cost", "price"] = "cost",
        base_share: float = 1.0,
        replace: bool = False,
        reciprocal: bool = False,
    ) -> "TariffSchedule":
        """Add a tariff on finished goods.

        Args:
            rate: The ad valorem rate: 0.25 is 25%.
            importer: The country, countries or group that levies it. By default, the Market's
                home or, if `exporters` are named, every country.
            exporters: The origins that pay it. By default, all outside the importer.
            exempt: Origins that do not pay it.
            products: The products that it falls on. By default, all.
            where: Further conditions on any columns, such as `{"segment": ["truck"]}`.
            per_unit: A specific duty, in the units of price.
            base: Whether the rate falls on marginal cost ("cost") or on the price before sales tax
                ("price").
            base_share: The fraction of that base which is dutiable.
            replace: Whether it replaces the tariffs in the data and in earlier rules, on the
                goods that it covers, rather than adding to them.
            reciprocal: Whether the exporters levy the same tariff on the importer.
        """
        check_choice("base", base, ("cost", "price"))
        rule = Rule(
            "goods",
            tariff_rate(rate),
            check_number("per_unit", per_unit),
            labels("importer", importer),
            labels("exporters", exporters),
            tuple(as_list(exempt if exempt is not None else ())),
            conditions(where, product=products),
            base=base,
            base_share=fraction("base_share", base_share),
            replace=check_flag("replace", replace),
            reciprocal=check_flag("reciprocal", reciprocal),
        )
        return self._with(*self._rules, rule)

    def on_parts(
        self,
        rate: float,
        *,
        importer: Any = None,
        exporters: Any = None,
        products: Any = None,
        where: Mapping[str, Any] | None = None,
        content: str | None = None,
        replace: bool = False,
        reciprocal: bool = False,
    ) -> "TariffSchedule":
        """Add a tariff on parts, which falls on the products assembled in the importer.

        The Market's `foreign_parts` is enough for home's tariff on all foreign parts, and for
        other countries' tariffs on home's. Any other rule needs `content`.

        Args:
            rate: The ad valorem rate: 0.25 is 25%.
            importer: The country, countries or group that levies it. By default, the Market's
                home or, if `exporters` are named, every other country.
            exporters: Where the parts come from. By default, everywhere abroad.
            products: The products whose parts it falls on. By default, all.
            where: Further conditions on any columns.
            content: A column with the fraction of each product's parts that the rule taxes.
            replace: Whether it replaces earlier tariffs on those products' parts.
            reciprocal: Whether the same rate falls on parts that go the other way.
        """
        rule = Rule(
            "parts",
            tariff_rate(rate),
            importers=labels("importer", importer),
            exporters=labels("exporters", exporters),
            where=conditions(where, product=products),
            content=content,
            replace=check_flag("replace", replace),
            reciprocal=check_flag("reciprocal", reciprocal),
        )
        return self._with(*self._rules, rule)

    def subsidise_production(
        self,
        rate: float = 0.0,
        *,
        firms: Any = None,
        products: Any = None,
        origins: Any = None,
        where: Mapping[str, Any] | None = None,
        per_unit: float = 0.0,
        paid_by: Literal["home", "abroad"] = "home",
    ) -> "TariffSchedule":
        """Pay producers a fraction of their cost, wherever the goods are sold.

        Args:
            rate: The fraction of cost paid.
            firms: The firms that get it. By default, all.
            products: The products that get it.
            origins: The countries of assembly that get it.
            where: Further conditions on any columns, such as `{"brand": ["buick"]}`.
            per_unit: An amount for each unit, in the units of price.
            paid_by: Whose government pays, "home" or "abroad", which matters for domestic welfare.
        """
        check_choice("paid_by", paid_by, ("home", "abroad"))
        rule = Rule(
            "production subsidy",
            subsidy_rate(rate),
            check_number("per_unit", per_unit),
            exporters=labels("origins", origins),
            where=conditions(where, firm=firms, product=products),
            home_pays=paid_by == "home",
        )
        return self._with(*self._rules, rule)

    def subsidise_consumers(
        self,
        rate: float = 0.0,
        *,
        firms: Any = None,
        products: Any = None,
        origins: Any = None,
        where: Mapping[str, Any] | None = None,
        per_unit: float = 0.0,
        destinations: Any = None,
    ) -> "TariffSchedule":
        """Pay buyers a fraction of the list price. Results give the price that is left to them.

        `rate` is that fraction. `destinations` are the countries that pay it to their own buyers:
        by default the Market's home, or all if it has none. The other arguments are those of
        `subsidise_production`.
        """
        rule = Rule(
            "consumer subsidy",
            subsidy_rate(rate),
            check_number("per_unit", per_unit),
            labels("destinations", destinations),
            labels("origins", origins),
            where=conditions(where, firm=firms, product=products),
        )
        return self._with(*self._rules, rule)

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, **settings: Any) -> "TariffSchedule":
        """Build a schedule from a table with one tariff a row.

        Args:
            frame: Has a column `rate` or `per_unit`, and any of `kind` ("goods" or "parts"),
                `importer`, `exporter`, `product`, `base`, `base_share`, `content`, `replace` and
                `reciprocal`. Any other column is a condition on the Market's column of that name.
                An empty cell takes the default.
            **settings: The arguments of `TariffSchedule`.
        """
        schedule = cls(**settings)
        for label, method, keywords in read_rules(frame):
            try:
                schedule = getattr(schedule, method)(**keywords)
            except SpecificationError as error:
                raise DataError(f"In row {label} of the tariffs: {error}") from error
        return schedule

    def to_frame(self) -> pd.DataFrame:
        """Return one rule a row. Lists are joined by commas, and are missing if left to default."""

        def joined(names: Any) -> str | None:
            return ", ".join(map(str, names or ())) or None

        rows = [
            vars(rule)
            | {name: joined(getattr(rule, name)) for name in ("importers", "exporters", "exempt")}
            | {"where": "; ".join(f"{name}: {joined(each)}" for name, each in rule.where) or None}
            for rule in self._rules
        ]
        index = pd.RangeIndex(1, len(rows) + 1, name="rule")
        return pd.DataFrame(rows, index, list(Rule.__dataclass_fields__))

    @classmethod
    def read(cls, path: str | os.PathLike[str], **keywords: Any) -> "TariffSchedule":
        """Build a schedule from a file with the columns that `from_frame` takes. 25% is 0.25.

        Args:
            path: A local CSV, TSV, Excel, Stata or Parquet file.
            **keywords: The arguments of `TariffSchedule` and, for a file that is ambiguous, those
                of `Market.read`.
        """
        options, settings = split_keywords(keywords, inspect.signature(cls).parameters)
        return cls.from_frame(read_tariffs(path, options), **settings)

    def _conditions(self) -> list[tuple[str, Any]]:
        return [condition for rule in self._rules for condition in rule.where]

    def _in_brief(self) -> str:
        rules = "; ".join(rule.describe() for rule in self._rules[:6]) or "no change"
        return rules + " and more" * (len(self._rules) > 6)

    def summary(self) -> Summary:
        lines = [f"{number}. {rule.describe()}" for number, rule in enumerate(self._rules, 1)]
        lines += [f"{name} is {listing(members, 40)}." for name, members in self._groups.items()]
        if any(rule.kind == "parts" for rule in self._rules):
            lines.append(
                f"Parts are {self.parts_share:.0%} of marginal cost, and "
                f"{self.parts_pass_through:.0%} of a tariff on them reaches their price. A "
                "BrandModel uses its own headquarters_share instead."
            )
        return Summary("Tariff schedule", *(lines or ["No change in tariffs."]))


def check_schedule(schedule: TariffSchedule | None) -> TariffSchedule:
    """None stands for no change."""
    if not isinstance(schedule, TariffSchedule | None):
        raise SpecificationError(
            f"Expected a TariffSchedule, such as TariffSchedule().on_goods(0.25), not {schedule!r}."
        )
    return TariffSchedule() if schedule is None else schedule
