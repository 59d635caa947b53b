"""A file of finished tasks, from which an interrupted run resumes.

docs/long-runs.md gives the format. Any change to it, or to `fingerprint`, needs a new version.
"""

import datetime
import dis
import hashlib
import math
import os
import struct
import time
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from decimal import Decimal
from functools import partial
from numbers import Number
from pathlib import Path
from types import CodeType, FunctionType, MethodType
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from marketlab.errors import SpecificationError
from marketlab.numerics.arrays import Array

FilePath = str | os.PathLike[str]

_MAGIC, _VERSION = b"marketlab checkpoint\n", 1
_HEADER = struct.Struct(f"<{len(_MAGIC)}sIQ32s")  # magic, version, tasks, fingerprint
_FRAME = struct.Struct("<QI")  # a record's length and its CRC-32
_TASK = struct.Struct("<QQ")  # a task's position and its result's number of dimensions
_SECONDS_BETWEEN_SYNCS = 5.0
#: Raise this in any release that changes what a task returns, so that corrected results are never
#: mixed with old ones. The library's version would also discard checkpoints that are still right.
_RESULTS_REVISION = 1


class Checkpoint:
    """An open checkpoint file. `finished` holds what earlier runs left, by task position."""

    def __init__(self, path: FilePath, inputs: Any, count: int) -> None:
        if not isinstance(path, str | os.PathLike):
            raise SpecificationError(f"checkpoint must be the path of a file, not {path!r}.")
        self._path, self._synced = Path(path).expanduser(), time.monotonic()
        self._count, self._digest = count, fingerprint(inputs)
        self.finished: dict[int, Array] = {}
        try:
            end = self._read() if self._path.exists() else 0
            self._file = self._path.open("ab")
            self._file.truncate(end)
            if not end:
                self._file.write(self._header(_RESULTS_REVISION))
                self._file.flush()
        except OSError as error:
            raise SpecificationError(
                f"Cannot keep a checkpoint at {self._path}: {error.strerror}."
            ) from error

    def add(self, position: int, result: Array) -> None:
        shape = np.array(result.shape, "<u8").tobytes()
        body = _TASK.pack(position, result.ndim) + shape + result.astype("<f8").tobytes()
        self._file.write(_FRAME.pack(len(body), zlib.crc32(body)) + body)
        # Flushing survives the death of the process. Only a power cut needs the slower sync.
        self._file.flush()
        if time.monotonic() - self._synced > _SECONDS_BETWEEN_SYNCS:
            os.fsync(self._file.fileno())
            self._synced = time.monotonic()

    def close(self) -> None:
        self._file.close()

    def _header(self, revision: int) -> bytes:
        digest = self._digest if revision == 1 else fingerprint((self._digest, revision))
        return _HEADER.pack(_MAGIC, _VERSION, self._count, digest)

    def _read(self) -> int:
        """Load the records up to the first that is torn, and return where they end."""
        size = self._path.stat().st_size
        if not size:
            return 0
        with self._path.open("rb") as file:
            self._check(file.read(_HEADER.size))
            end = _HEADER.size
            while len(frame := file.read(_FRAME.size)) == _FRAME.size:
                length, checksum = _FRAME.unpack(frame)
                if not _TASK.size <= length <= size - file.tell():
                    break
                body = file.read(length)
                if zlib.crc32(body) != checksum:
                    break
                position, ndim = _TASK.unpack_from(body)
                shape = struct.unpack_from(f"<{ndim}Q", body, _TASK.size)
                values = np.frombuffer(body, "<f8", math.prod(shape), _TASK.size + 8 * ndim)
                self.finished[position], end = values.astype(float).reshape(shape), file.tell()
        return end

    def _check(self, found: bytes) -> None:
        if len(found) < _HEADER.size or not found.startswith(_MAGIC):
            raise SpecificationError(
                f"{self._path} exists and is not a marketlab checkpoint. Choose another path."
            )
        if (version := _HEADER.unpack(found)[1]) > _VERSION:
            raise SpecificationError(
                f"The checkpoint {self._path} has format version {version}, and this marketlab "
                f"reads up to {_VERSION}. Upgrade marketlab, or choose another path."
            )
        if found in map(self._header, range(1, _RESULTS_REVISION)):
            raise SpecificationError(
                f"The checkpoint {self._path} comes from an earlier marketlab, and results have "
                "changed since. Choose another path or delete the file, to compute them again."
            )
        if found != self._header(_RESULTS_REVISION):
            raise SpecificationError(
                f"The checkpoint {self._path} comes from a run with different inputs. Restore "
                "that run's data and options, choose another path, or delete the file."
            )


def fingerprint(inputs: Any) -> bytes:
    """Hash values, not their place or layout in memory, so that any process gets the same."""
    digest = hashlib.sha256()
    for piece in _pieces(inputs):
        data = piece.encode(errors="surrogatepass") if isinstance(piece, str) else piece
        digest.update(struct.pack("<Q", len(data)))
        digest.update(data)
    return digest.digest()


def outline(value: Any, depth: int = 6) -> Any:
    """Reduce anything to what `fingerprint` takes, as far as can be seen from outside.

    A function becomes its code and the values that it names. Objects of other classes become
    their class's name, so put a sample of their output among the inputs too.
    """
    if not depth:
        return None
    parts: Any
    if isinstance(value, FunctionType):
        code = value.__code__
        named = [value.__globals__.get(name) for name in _globals_read(code)]
        # marketlab's own functions name only more of its code.
        named = [] if str(value.__module__).startswith("marketlab.") else named
        held = [cell.cell_contents for cell in value.__closure__ or ()]
        parts = [code, value.__defaults__, value.__kwdefaults__, *held, *named]
    elif isinstance(value, CodeType):
        parts = [value.co_code, value.co_names, *value.co_consts]
    elif isinstance(value, MethodType):
        parts = [value.__func__, value.__self__]
    elif isinstance(value, partial):
        parts = [value.func, value.args, value.keywords]
    elif isinstance(value, set | frozenset):
        parts = sorted(value, key=str)
    elif is_dataclass(value) and not isinstance(value, type):
        parts = [getattr(value, field.name) for field in fields(value)]
    elif isinstance(value, list | tuple | dict):
        parts = [*value, *value.values()] if isinstance(value, dict) else value
    else:
        try:
            return fingerprint(value)
        except SpecificationError:
            return type(value).__name__
    return [outline(part, depth - 1) for part in parts]


def _globals_read(code: CodeType) -> list[str]:
    inner = [each for each in code.co_consts if isinstance(each, CodeType)]
    own = [step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL"]
    return [*own, *(name for each in inner for name in _globals_read(each))]


def _pieces(value: Any) -> Iterator[str | bytes]:
    """Spell out a value, with its kind and size first so that no two read alike."""
    if isinstance(value, np.datetime64 | np.timedelta64):
        value = np.asarray(value)
    elif isinstance(value, np.generic):
        value = value.item()

    if isinstance(value, str | bytes):
        yield from ("text" if isinstance(value, str) else "bytes", value)
    elif value is None or value is pd.NA or isinstance(value, Number | Decimal | range):
        yield from ("scalar", str(value))
    elif isinstance(value, datetime.date | datetime.timedelta | pd.Period | pd.Interval):
        yield from (type(value).__name__, str(value))
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biufcmM":
        little = value.dtype.newbyteorder("<")
        yield from (f"array {little.str} {value.shape}", value.astype(little, copy=False).tobytes())
    else:
        kind, parts = _parts(value)
        yield f"{kind} {len(parts)}"
        for part in parts:
            yield from _pieces(part)


def _parts(value: Any) -> tuple[str, list[Any]]:
    if isinstance(value, list | tuple):
        return "sequence", list(value)
    if isinstance(value, Mapping):
        # Order counts: it is, for one, the order of a grid's dimensions.
        return "mapping", list(value.items())
    if isinstance(value, np.ndarray):
        return f"objects {value.shape}", value.ravel().tolist()
    if isinstance(value, pd.Index):
        return "index", [list(value.names), value.to_numpy()]
    if isinstance(value, pd.Series):
        return "series", [value.name, value.index, value.to_numpy()]
    if isinstance(value, pd.DataFrame):
        return "frame", [value.index, value.columns, [each.to_numpy() for _, each in value.items()]]
    if isinstance(value, xr.Variable):
        return "variable", [value.dims, value.values, _by_name(value.attrs)]
    if isinstance(value, xr.DataArray):
        return "data array", [value.name, value.variable, _by_name(value.coords.variables)]
    if isinstance(value, xr.Dataset):
        return "dataset", [_by_name(value.variables), _by_name(value.attrs)]
    raise SpecificationError(
        f"A checkpoint cannot tell whether a {type(value).__name__} has changed between runs. "
        "Its inputs must be arrays, tables, text or numbers."
    )


def _by_name(items: Mapping[Any, Any]) -> list[Any]:
    return sorted(items.items(), key=lambda item: str(item[0]))
