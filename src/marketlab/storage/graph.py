"""An object and all that it holds, as a manifest and a block of bytes, and back.

The manifest lists records, each `{"type": name, "fields": {...}}`, after the records that it refers
to. A record is written once, so what was shared before saving is shared after loading.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from marketlab.demand import pyblp_estimate
from marketlab.demand.pyblp_demand import PyBLPDemand
from marketlab.entry.binary import GameBounds
from marketlab.entry.estimation.result import GameEstimate
from marketlab.errors import SpecificationError, listing
from marketlab.inference.evaluation import GridTest
from marketlab.model.formulas import StoredFormula
from marketlab.numerics.arrays import Array
from marketlab.numerics.iv import Variables
from marketlab.selection.result import ConductTest
from marketlab.storage.schema import BY_CLASS, BY_NAME, Kind
from marketlab.storage.values import BUILDERS, is_plain, take_apart
from marketlab.supply.cost import Cost

_LITERALS = frozenset({type(None), bool, int, float, str})


@dataclass
class Packed:
    manifest: dict[str, Any]
    content: Array


def pack(subject: Any) -> Packed:
    packer = _Packer()
    root = packer.write(subject, type(subject).__name__)
    content = np.concatenate([np.zeros(0, np.uint8), *packer.chunks])
    return Packed({"root": root, "arrays": packer.arrays, "records": packer.records}, content)


class _Packer:
    def __init__(self) -> None:
        self.records: list[dict[str, Any]] = []
        self.arrays: list[dict[str, Any]] = []
        self.chunks: list[Array] = []
        self._size = 0
        # Each value is held too, so that its id is not used again.
        self._seen: dict[int, tuple[Any, list[Any]]] = {}

    def write(self, value: Any, place: str) -> Any:
        kind = type(value)
        if kind in _LITERALS:
            return value
        if id(value) in self._seen:
            return self._seen[id(value)][1]
        if kind in BY_CLASS:
            reference = self._record(value, BY_CLASS[kind], place)
        elif kind is np.ndarray and is_plain(value.dtype.str):
            reference = self._array(value)
        elif parts := take_apart(value):
            return [parts[0], *(self.write(part, place) for part in parts[1:])]
        else:
            raise _refusal(value, place)
        self._seen[id(value)] = value, reference
        return reference

    def _array(self, values: Array) -> list[Any]:
        # Sums round by layout, so it is kept.
        order: Any = "F" if np.isfortran(values) else "C"
        self.chunks.append(np.frombuffer(values.tobytes(order), np.uint8))
        entry = {"dtype": values.dtype.str, "shape": values.shape, "order": order}
        self.arrays.append(entry | {"start": self._size, "writeable": values.flags.writeable})
        self._size += values.nbytes
        return ["array", len(self.arrays) - 1]

    def _record(self, value: Any, kind: Kind, place: str) -> list[Any]:
        state = state_of(value)
        if odd := kind.mismatch(state):
            raise SpecificationError(
                f"Cannot save {place}: the attributes {listing(odd)} were added to or removed from "
                f"this {type(value).__name__}. Nothing was written."
            )
        if isinstance(value, PyBLPDemand):
            state["_results"] = pyblp_estimate.record(value._results, value._model, value._order)
        if isinstance(value, GridTest) and id(value.moments) not in self._seen:
            # Only an estimate, which has been written by now, can bring its moments along.
            state["moments"] = None
        if isinstance(value, GameBounds):
            state["_game"] = None
        if isinstance(value, Cost) and not isinstance(value.formula, str):
            raise SpecificationError(f"Cannot save {place}: its formula must be text.")
        fields = {
            name: self.write(state[name], f"{place}.{name.lstrip('_')}")
            for name in kind.fields
            if name in state
        }
        self.records.append({"type": kind.name, "fields": fields})
        return ["record", len(self.records) - 1]


def state_of(value: Any) -> dict[str, Any]:
    """An object's attributes, less those that it works out again when they are needed."""
    attributes = value._asdict() if hasattr(value, "_asdict") else vars(value)
    return {
        name: each
        for name, each in attributes.items()
        if not isinstance(getattr(type(value), name, None), cached_property)
    }


def _refusal(value: Any, place: str) -> SpecificationError:
    if type(value) is GameEstimate:
        what = "your own payoff function"
    elif hasattr(value, "__qualname__"):
        what = f"the function or class {value.__qualname__}"
    elif hasattr(value, "dtype"):
        what = f"a {type(value).__name__} of type {value.dtype}"
    else:
        what = f"an object of the class {type(value).__name__}"
    return SpecificationError(
        f"Cannot save {place}, which is or holds {what}. A file holds data and marketlab's own "
        "models, never code, so nothing was written. Convert an unusual column to numbers or "
        "text. For a class or function of your own, save the parts without it, such as the "
        "Market or an estimate's region, or export to_frame()."
    )


def unpack(packed: Packed) -> Any:
    """Rebuild the object. No constructor runs, so nothing is estimated or solved again."""
    arrays = [_array(packed.content, **entry) for entry in packed.manifest["arrays"]]
    records: list[Any] = []
    shared = {"array": arrays, "record": records}

    def read(node: Any) -> Any:
        if type(node) in _LITERALS:
            return node
        if node[0] in shared:
            return shared[node[0]][node[1]]
        return BUILDERS[node[0]](*map(read, node[1:]))

    for record in packed.manifest["records"]:
        if record["type"] not in BY_NAME:
            raise ValueError(f"{record['type']!r} is not a type that marketlab saves")
        state = {name: read(node) for name, node in record["fields"].items()}
        records.append(_restore(BY_NAME[record["type"]], state))
    return read(packed.manifest["root"])


def _array(
    content: Array, dtype: str, shape: list[int], order: Any, start: int, writeable: bool
) -> Array:
    if not is_plain(dtype):
        raise ValueError(f"{dtype!r} is not a type of array that marketlab saves")
    values: Array = np.ndarray(shape, dtype, content, start, order=order).copy(order)
    values.flags.writeable = writeable
    return values


def _restore(kind: Kind, state: dict[str, Any]) -> Any:
    if odd := kind.mismatch(state):
        raise ValueError(f"its {kind.name} has the wrong fields: {listing(odd)}")
    if issubclass(kind.cls, tuple):
        return kind.cls(**state)
    # These two fields are all that a later step reads as a formula.
    if issubclass(kind.cls, Cost):
        state["formula"] = StoredFormula(state["formula"])
    if kind.cls is ConductTest and not isinstance(state["_instruments"], Variables):
        raise ValueError("its instruments are not numbers")
    value: Any = object.__new__(kind.cls)
    vars(value).update(state)
    return value
