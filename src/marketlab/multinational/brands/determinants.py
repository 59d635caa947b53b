"""The regressors that come from the table of pairs (equation 20)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from marketlab.errors import SpecificationError
from marketlab.multinational.brands.known import Known
from marketlab.multinational.brands.pairs import DIRECTIONS
from marketlab.multinational.brands.panel import Panel
from marketlab.multinational.brands.terms import AGREEMENT, PARTS, TARIFF
from marketlab.numerics.arrays import Array

Terms = dict[str, Array]


@dataclass(frozen=True)
class Determinants:
    """Each direction's terms by period and pair, and `controls` by period and country."""

    trade: Terms
    production: Terms
    marketing: Terms
    controls: Terms


def read_determinants(
    panel: Panel, formulas: Mapping[str, str], controls: str | None, known: Known
) -> Determinants:
    """Refuse a gap wherever a brand could use that pair, whether or not it does."""
    pairs, needs = panel.sales._pairs, panel.sales._needs(panel.options)
    found = {}
    for name in DIRECTIONS:
        terms = pairs.terms(formulas[name])
        if AGREEMENT in terms:
            raise SpecificationError(
                f"The term {AGREEMENT!r} is kept for deep agreements. Give that column to "
                "BrandSales as agreement=, or rename it."
            )
        if pairs.columns[name]:
            terms[AGREEMENT] = pairs.policy(name)
        found[name] = {f"{name}: {term}": values for term, values in terms.items()}
    found["trade"][TARIFF] = np.log1p(pairs.policy("tariff"))
    if pairs.columns["parts_tariff"] or known.value("headquarters_share") is not None:
        found["production"][PARTS] = np.log1p(pairs.policy("parts_tariff"))
    for name in DIRECTIONS:
        pairs.require(found[name], needs[name])

    shifters = pairs.terms(controls)
    used: Any = needs["production"].any(axis=1) | needs["production"].any(axis=2)
    pairs.require(shifters, used[..., None] & np.eye(used.shape[1], dtype=bool))
    own = {f"cost: {name}": np.einsum("tii->ti", values) for name, values in shifters.items()}
    return Determinants(**found, controls=own)
