"""Saved objects as netCDF files."""

import hashlib
import json
import sys
import zlib
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from marketlab.errors import DataError
from marketlab.io.atomic import replacing
from marketlab.io.saveable import Saveable
from marketlab.numerics.arrays import Array
from marketlab.storage.front import GROUP, front
from marketlab.storage.graph import Packed, pack, unpack
from marketlab.storage.migrations import current_version, upgrade

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_PARTS = ("manifest", "content")


def save(subject: Any, path: str | PathLike[str]) -> None:
    write(pack(subject), front(subject), path)


def write(packed: Packed, results: xr.Dataset, path: str | PathLike[str]) -> None:
    manifest = np.frombuffer(zlib.compress(json.dumps(packed.manifest).encode(), 1), np.uint8)
    parts = {"manifest": manifest, "content": packed.content}
    state = xr.Dataset({name: (f"{name}_byte", parts[name]) for name in _PARTS})
    results = results.assign_attrs(
        marketlab_format=current_version(),
        marketlab_release=sys.modules["marketlab"].__version__,
        marketlab_type=packed.manifest["records"][-1]["type"],
        marketlab_sha256=_digest(manifest, packed.content),
    )
    with replacing(path) as draft:
        results.to_netcdf(draft, engine="h5netcdf")
        state.to_netcdf(draft, "a", group=GROUP, engine="h5netcdf")


def load(path: str | PathLike[str]) -> Any:
    """Return the object that `save` wrote, in this release or any earlier one.

    Nothing is unpickled, imported, estimated or solved, and no formula is evaluated.

    Args:
        path: The netCDF file.

    Raises:
        DataError: If the file is absent, damaged, not marketlab's, or from a later release.

    Example:
        >>> import pandas as pd
        >>> rows = dict(market_ids=1, firm_ids=["a", "b"], prices=10, shares=[0.2, 0.3])
        >>> demand = ml.Logit(ml.Market.from_frame(pd.DataFrame(rows)), -0.5)
        >>> demand.save("demand.nc")
        >>> print(ml.load("demand.nc").price_coefficient)
        -0.5
    """
    subject = repr(str(path))
    try:
        packed, version = read(path)
        result = unpack(upgrade(packed, version))
        if not isinstance(result, Saveable):
            raise ValueError(f"it holds a {type(result).__name__}")
    except (DataError, MemoryError, ImportError):
        raise
    except Exception as error:
        raise DataError(
            f"{subject} is damaged or incomplete, as after an interrupted copy: {error}. Copy or "
            "save it again."
        ) from error
    return result


def read(path: str | PathLike[str]) -> tuple[Packed, int]:
    import h5netcdf

    subject, source = repr(str(path)), Path(path).expanduser()
    foreign = DataError(
        f"{subject} was not written by marketlab's save(), or another program has rewritten it. "
        "Read a table of products with Market.read, and other netCDF with xarray."
    )
    try:
        with source.open("rb") as start:
            signature = start.read(len(_SIGNATURE))
    except OSError as error:
        raise DataError(f"Cannot open {subject}: {error.strerror}.") from error
    if not _SIGNATURE.startswith(signature):
        raise foreign
    with h5netcdf.File(source, "r") as file:
        attrs = dict(file.attrs)
        if "marketlab_format" not in attrs:
            raise foreign
        version = int(attrs["marketlab_format"])
        if version > current_version():
            raise DataError(
                f"{subject} has format {version}, from marketlab {attrs.get('marketlab_release')}. "
                f"This release reads up to format {current_version()}: upgrade marketlab-econ."
            )
        if version < 1 or GROUP not in file.groups:
            raise foreign
        manifest, content = (file[GROUP][name][...] for name in _PARTS)
    if _digest(manifest, content) != attrs["marketlab_sha256"]:
        raise ValueError("its checksum does not match")
    return Packed(json.loads(zlib.decompress(manifest)), content), version


def _digest(manifest: Array, content: Array) -> str:
    digest = hashlib.sha256(manifest.data)
    digest.update(content.data)
    return digest.hexdigest()
