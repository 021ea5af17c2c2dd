"""Local files: find them, decode their text, and replace them atomically."""

import codecs
import gzip
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

from spatreg.errors import DataError, listing, suggestion, warn

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DRIVERS = {".gpkg": "GPKG", ".shp": "ESRI Shapefile", ".geojson": "GeoJSON"}
LAYER_SUFFIXES = (*_DRIVERS, ".parquet")


def existing_file(path: str | PathLike[str]) -> Path:
    """The path of a local file. Addresses are refused, since readers would fetch them."""
    if "://" in str(path) or str(path).startswith("/vsi"):
        raise DataError(f"{path} is an address, and only local files are read. Download it first.")
    file = Path(path).expanduser()
    if file.is_dir():
        raise DataError(f"{file} is a folder. Give the path of the file inside it.")
    if not file.is_file():
        beside = [other.name for other in file.parent.iterdir()] if file.parent.is_dir() else []
        raise DataError(f"There is no file {str(file)!r}.{suggestion(file.name, beside)}")
    return file


def require_encoding(encoding: str) -> None:
    try:
        "".encode(encoding)
    except (LookupError, TypeError):
        raise DataError(f"encoding={encoding!r} is not known. Try 'utf-8' or 'cp1252'.") from None


def decode(file: Path, encoding: str | None) -> str:
    """A file's text: by its byte-order mark, by `encoding`, as UTF-8, or else as Windows-1252."""
    raw = file.read_bytes()
    if file.suffix.lower() == ".gz":
        raw = gzip.decompress(raw)
    if encoding is not None:
        require_encoding(encoding)
    chosen = next((name for mark, name in _MARKS if raw.startswith(mark)), encoding)
    if chosen is None and raw[:200].count(0) > len(raw[:200]) / 4:
        chosen = "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"
    try:
        text = raw.decode(chosen or "utf-8")
    except UnicodeDecodeError as error:
        if chosen:
            raise DataError(
                f"{file.name} is not {chosen} text (see byte {error.start}). Pass the right "
                "encoding=."
            ) from None
        text = _legacy(raw)
        if "\0" not in text:
            warn(
                f"{file.name} is not UTF-8 (see byte {error.start}), so Windows-1252 was assumed. "
                "Numbers are not affected; if names look wrong, pass encoding=, for instance "
                "'cp1250'."
            )
    if (position := text.rstrip("\0").find("\0")) >= 0:
        line = text.count("\n", 0, position) + 1
        raise DataError(
            f"{file.name} is not a text file: line {line} has a zero byte. Check that its "
            "extension is right, or save it again."
        )
    return text.lstrip("\ufeff").rstrip("\0\x1a")


def _legacy(raw: bytes) -> str:
    """Windows-1252; in a file that is mostly UTF-8, only for the bytes that are not."""
    text = raw.decode("utf-8", errors="surrogateescape")
    strays = len(re.findall("[\udc80-\udcff]", text))
    if 2 * strays >= len(re.findall(r"[^\0-\x7f]", text)):
        return raw.decode("cp1252", errors="replace")
    return re.sub(
        "[\udc80-\udcff]",
        lambda stray: bytes([ord(stray[0]) - 0xDC00]).decode("cp1252", errors="replace"),
        text,
    )


def require_folder(file: Path) -> None:
    """Raise unless `file` could be created."""
    if not file.parent.is_dir():
        raise DataError(f"Cannot write {file}: there is no folder {str(file.parent)!r}. Create it.")
    if file.is_dir():
        raise DataError(f"Cannot write {file}: it is a folder. Give a file's name.")


@contextmanager
def replacing(file: Path) -> Iterator[Path]:
    """A path to write to. On success it, and what was written beside it, take `file`'s place."""
    require_folder(file)
    file = file.resolve()  # A link stays, and what it points to is replaced.
    with tempfile.TemporaryDirectory(dir=file.parent, prefix=".spatreg-") as folder:
        yield Path(folder, file.name)
        for written in Path(folder).iterdir():
            if (target := file.with_name(written.name)).exists():
                shutil.copymode(target, written)
            written.replace(target)


def write_layer(frame: Any, file: Path) -> None:
    """Write a GeoDataFrame in the format of the extension, without cutting any name."""
    suffix = file.suffix.lower()
    if suffix not in LAYER_SUFFIXES:
        raise DataError(f"Cannot write {file.name}: use one of {listing(LAYER_SUFFIXES)}.")
    if not hasattr(frame, "to_file"):
        raise DataError(f"Cannot write {file.name} as a map: the data have no geometry.")
    long = [name for name in frame.columns if len(name.encode()) > 10]
    if suffix == ".shp" and long:
        raise DataError(
            f"A shapefile would cut the names {listing(long)} to ten characters. Write a "
            "GeoPackage (.gpkg) instead."
        )
    with replacing(file) as draft:
        try:
            if suffix == ".parquet":
                frame.to_parquet(draft)
            else:
                frame.to_file(draft, driver=_DRIVERS[suffix], index=False)
        except (RuntimeError, TypeError, ValueError) as error:
            raise DataError(
                f"Cannot write {file.name}: {str(error).rstrip('.')}. Rename or convert that "
                "column, or choose another format."
            ) from error
