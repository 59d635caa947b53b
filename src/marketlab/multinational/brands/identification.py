"""From the four equations' coefficients to the structural parameters (section 4.3)."""

from collections.abc import Mapping
from typing import Any

from marketlab.multinational.brands.terms import COST, OUTPUT, PARTS, PROFIT, TARIFF

Coefficients = Mapping[str, float]
#: By parameter, term and segment. A term or a segment that does not apply is "".
Values = dict[tuple[str, str, Any], float]


def structural_values(
    sourcing: Coefficients,
    shares: Mapping[Any, Coefficients],
    models: Mapping[Any, Coefficients],
    brands: Coefficients,
) -> Values:
    """The middle two equations go by segment, whose name is None for one market."""
    theta, brand_sd = -sourcing[TARIFF], 1 / brands[PROFIT]
    values: Values = {
        ("sourcing_elasticity", "", ""): theta,
        ("scale_elasticity", "", ""): -sourcing[OUTPUT] / theta,
        ("brand_entry_sd", "", ""): brand_sd,
    }
    if PARTS in sourcing:
        values["headquarters_share", "", ""] = -sourcing[PARTS] / theta
    for name in ("trade", "production"):
        values |= {(name, k, ""): -v / theta for k, v in _slopes(sourcing, name).items()}
    for segment, share in shares.items():
        own, eta = "" if segment is None else segment, -share[COST]
        model_sd = (1 - eta) / models[segment][COST]
        values["demand_elasticity", "", own], values["model_entry_sd", "", own] = eta, model_sd
        marketing = {term: -v / eta for term, v in _slopes(share, "marketing").items()}
        values |= {("marketing", term, own): v for term, v in marketing.items()}
        for term, v in _slopes(models[segment], "marketing").items():
            if term in marketing:
                values["model_entry", term, own] = -v * model_sd - (eta - 1) * marketing[term]
    entry = _slopes(brands, "marketing")
    return values | {("brand_entry", term, ""): -v * brand_sd for term, v in entry.items()}


def _slopes(coefficients: Coefficients, direction: str) -> dict[str, float]:
    prefix = f"{direction}: "
    return {k.removeprefix(prefix): v for k, v in coefficients.items() if k.startswith(prefix)}
