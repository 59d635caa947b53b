"""Agreements: deep trade agreements made or ended, stated apart from any data."""

from typing import Any, NamedTuple

import numpy as np

from marketlab.errors import SpecificationError, listing
from marketlab.model.rules import Labels, labels
from marketlab.multinational.changes import Changes
from marketlab.multinational.countries import Countries
from marketlab.numerics.arrays import Array


class Treaty(NamedTuple):
    """`partners` of None means every country."""

    made: bool
    countries: Labels
    partners: Labels | None

    def describe(self) -> str:
        verb, others = "made" if self.made else "ended", listing(self.partners or ["all others"])
        if self.partners == self.countries:
            return f"a deep agreement {verb} among {others}"
        return f"a deep agreement {verb} between {listing(self.countries)} and {others}"


class Agreements(Changes):
    """Changes in deep agreements, for a `BrandModel`. Each method returns a new set with one more.

    An agreement bears on all five frictions, in both directions, and a later change overrides an
    earlier one. Tariffs are separate: change them with a `TariffSchedule`.

    Args:
        groups: Names for sets of countries, such as `{"NAFTA": ["us", "ca", "mx"]}`.

    Example:
        >>> blocs = ml.multinational.Agreements(groups={"EU": ["de", "fr"]})
        >>> changes = blocs.end("uk", "EU").make(["uk", "us"])  # for counterfactual's agreements=
        >>> len(changes.to_frame())
        2
    """

    _columns = Treaty._fields

    def _with(self, made: bool, countries: Any, partners: Any) -> "Agreements":
        if (named := labels("countries", countries)) is None:
            raise SpecificationError("Name the countries, or a group of them.")
        return self._adding(Treaty(made, named, labels("partners", partners)))

    def make(self, countries: Any, partners: Any = None) -> "Agreements":
        """Make an agreement among some countries or groups, or between them and their partners.

        Args:
            countries: A country or group, or a list of them.
            partners: The other side, likewise. By default, `countries` themselves.
        """
        return self._with(True, countries, countries if partners is None else partners)

    def end(self, countries: Any, partners: Any = None) -> "Agreements":
        """End any agreement among some countries or groups, or between them and their partners.

        The arguments are those of `make`.
        """
        return self._with(False, countries, countries if partners is None else partners)

    def end_all(self, countries: Any) -> "Agreements":
        """End every agreement that these `countries` or groups have with anyone."""
        return self._with(False, countries, None)

    def _pairs(self, countries: Countries) -> list[tuple[Treaty, Array]]:
        found = []
        for change in self._changes:
            ends = (countries.members(each, self._groups) for each in change[1:])
            pairs = np.outer(*ends) & ~np.eye(countries.count, dtype=bool)
            if not pairs.any():
                raise SpecificationError(
                    f"It takes two countries for {change.describe()}. Name partners, or use "
                    "end_all."
                )
            found.append((change, pairs | pairs.T))
        return found


def check_agreements(agreements: Agreements | None) -> Agreements:
    if not isinstance(agreements, Agreements | None):
        raise SpecificationError(
            f"Expected Agreements, such as Agreements().end('uk', 'EU'), not {agreements!r}."
        )
    return Agreements() if agreements is None else agreements
