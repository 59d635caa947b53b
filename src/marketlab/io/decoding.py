"""From a path to bytes, and from bytes to UTF-8."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from pathlib import Path

from marketlab.errors import DataError, SpecificationError, listing

# UTF-32 comes first, because its mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# Letters that the Western and Central European code pages of Windows spell alike.
_SMALL, _CAPITAL = "áâäçéëíîóôöúüßšž", "ÁÂÄÇÉËÍÎÓÔÖÚÜŠŽ"
_WESTERN = re.compile(
    f"(?<=[A-Za-z])[{_SMALL}]{{1,2}}|[{_SMALL}](?=[a-z]{{2}})"
    f"|(?<![a-z])[{_CAPITAL}](?=[A-Za-z]{{2}})|(?<=[A-Z]{{2}})[{_CAPITAL}]"
    r"|(?<=\d)[ \xa0]?[€£]|[€£][ \xa0]?(?=[-\d])|(?<=\d)\xa0(?=[\d%])|\([€£]\)"
    r"|(?<=[a-z])\u2019(?=[A-Z])"
)
#: How a byte that could not be decoded appears in the text.
UNDECODED = r"\\x[89a-f][0-9a-f]"
ENCODING_REMEDY = (
    "The file is not UTF-8, and does not say which code page it is in. Pass encoding=, such as "
    '"cp1252" (Western European), "cp1250", "cp1251", "gbk", "cp932" or "cp949".'
)


def file_bytes(path: str | os.PathLike[str]) -> bytes:
    """Return the contents of a local file, decompressed."""
    if not isinstance(path, str | os.PathLike):
        raise SpecificationError(f"Expected the path of a file, not {type(path).__name__}.")
    if re.match(r"[A-Za-z][A-Za-z0-9+.-]+://", str(path)):
        raise SpecificationError(f"{path} is a URL. Download the file, and pass its path.")
    try:
        data = Path(path).expanduser().read_bytes()
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}.") from error
    try:
        return _decompressed(data)
    except (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError) as error:
        raise DataError(f"Cannot unpack {path}: {error}") from error
    except zipfile.BadZipFile as error:
        raise DataError(f"{path} is a damaged or incomplete workbook or zip archive.") from error


def _decompressed(data: bytes) -> bytes:
    if data.startswith(b"\x1f\x8b"):
        return gzip.decompress(data)
    if re.match(rb"BZh\d1AY&SY", data):
        return bz2.decompress(data)
    if data.startswith(b"\xfd7zXZ"):
        return lzma.decompress(data)
    if data.startswith(b"\x28\xb5\x2f\xfd"):
        import pyarrow as pa

        return pa.CompressedInputStream(pa.BufferReader(data), "zstd").read()
    if not data.startswith(b"PK\x03\x04"):
        return data
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
        if {"[Content_Types].xml", "mimetype"} & set(names):
            return data  # A workbook.
        if len(names) != 1:
            raise ValueError(f"it holds several files ({listing(names)}). Extract one.")
        return archive.read(names[0])


def as_utf8(data: bytes, encoding: str | None) -> tuple[bytes, bool]:
    """Return text as UTF-8, and whether some bytes had to be left as escapes."""
    encoding = next((n for mark, n in _MARKS.items() if data.startswith(mark)), encoding)
    for name, high in (("utf-16-le", data[1:200:2]), ("utf-16-be", data[:200:2])):
        if encoding is None and high.count(0) > 0.6 * len(high):
            encoding = name
    if encoding is None and data.isascii():
        return data, False
    try:
        return data.decode(encoding or "utf-8").encode(), False
    except LookupError as error:
        raise SpecificationError(f"encoding={encoding!r} is not a known encoding.") from error
    except UnicodeError as error:
        if encoding is not None:
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise DataError(
                f"Line {line} is not valid {encoding}. The file is damaged or needs another "
                "encoding=."
            ) from error
    western = data.decode("cp1252", errors="replace")
    if _WESTERN.sub("", western).isascii():
        return western.encode(), False
    # Escapes keep distinct labels distinct, so that unused columns need not stop the reading.
    return data.decode(errors="backslashreplace").encode(), True
