"""What a result brings to a report beside its summary: its members, and what it rests on."""

from collections.abc import Mapping
from typing import Any

from marketlab.display.summary import Summarised
from marketlab.display.table import format_label
from marketlab.entry.parameters import EntryModel
from marketlab.selection.result import ConductTest
from marketlab.supply.supply import Supply

#: The attributes under which a step holds those before it, and what a report calls each.
_ROLES = {
    "market": "Data",
    "sales": "Data",
    "demand": "Demand",
    "supply": "Supply",
    "game": "Game",
    "model": "Model",
    "schedule": "Policy",
    "frictions": "Frictions",
    "agreements": "Agreements",
}


def members(result: Any) -> list[tuple[str, Any]]:
    """The named results inside one that holds several."""
    if not isinstance(result, Mapping):
        return []
    return [(format_label(name), each) for name, each in result.items()]


def foundations(result: Any, name: str = "") -> list[tuple[str, str, Summarised]]:
    """Return (role, the member that it serves, step) for each earlier step, the first first."""
    if inner := members(result):
        return [step for label, each in inner for step in foundations(each, label)]
    if isinstance(result, ConductTest):
        held: dict[str, Any] = {"demand": next(iter(result.supplies.values())).demand}
    else:
        held = {attribute: getattr(result, attribute, None) for attribute in _ROLES}
    found = []
    for attribute, step in held.items():
        if isinstance(step, Summarised):
            found += foundations(step, name)
            if not isinstance(result, EntryModel):  # Its summary already holds its game's.
                role = "supply" if isinstance(step, Supply) else attribute
                found.append((_ROLES[role], name, step))
    return found
