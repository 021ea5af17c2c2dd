"""Read the `data` argument: a frame, or the path of a map layer or a table."""

import json
import tempfile
import warnings
import zipfile
from os import PathLike
from pathlib import Path, PurePosixPath
from typing import Any

import pandas as pd

from spatreg.design.geometry import geometry_of
from spatreg.design.paths import decode, existing_file, require_encoding
from spatreg.design.tables import read_delimited, read_workbook
from spatreg.errors import DataError, SpatregError, listing

FILE_OPTIONS = ("encoding", "layer", "sheet")
"""The keywords that say how to read a path."""

_TEXT = (".csv", ".tsv", ".tab", ".txt", ".dat")


def as_frame(
    data: Any, encoding: str | None = None, layer: str | None = None, sheet: str | None = None
) -> pd.DataFrame:
    """A private copy of the data, with text for column names."""
    if isinstance(data, str | PathLike):
        frame = read_file(data, encoding, layer, sheet)
    elif (encoding, layer, sheet) != (None, None, None):
        option = "encoding" if encoding else "layer" if layer else "sheet"
        raise DataError(f"{option}= applies to a path, and these data are already read. Remove it.")
    elif isinstance(data, pd.DataFrame):
        frame = data.copy()
    else:
        hint = " Pass its .data, and its .graph as graph=." if hasattr(data, "description") else ""
        raise DataError(
            f"data must be a GeoDataFrame, a DataFrame or a path, not a {type(data).__name__}."
            + hint
        )
    if not len(frame):
        raise DataError("The data have no rows.")
    if not all(isinstance(name, str) for name in frame.columns):
        frame.columns = [str(name) for name in frame.columns]
    # Merging a map into a table leaves its geometry in a plain DataFrame.
    shapes = [name for name, kind in frame.dtypes.items() if kind.name == "geometry"]
    if len(shapes) == 1 and geometry_of(frame) is None:
        import geopandas

        return geopandas.GeoDataFrame(frame, geometry=shapes[0])
    return frame


def read_file(
    path: str | PathLike[str], encoding: str | None, layer: str | None, sheet: str | None
) -> pd.DataFrame:
    """Read by the extension."""
    file = existing_file(path)
    suffix = file.suffix.lower()
    try:
        if suffix in _TEXT or (suffix == ".gz" and Path(file.stem).suffix.lower() in _TEXT):
            return read_delimited(file, encoding)
        if suffix in (".xlsx", ".xlsm"):
            return read_workbook(file, sheet)
        if suffix in (".parquet", ".geoparquet"):
            return _read_parquet(file)
        if suffix in (".shp", ".zip"):
            return _read_shapefile(file, encoding)
        if suffix == ".gpkg":
            return _read_geopackage(file, layer)
        if suffix in (".geojson", ".json"):
            return _read_geojson(file, encoding)
    except SpatregError:
        raise
    except Exception as error:  # Each reader has errors of its own for a damaged file.
        cause = str(error).split("; It might help")[0].strip().rstrip(".")
        raise DataError(
            f"Cannot read {file.name}: {cause}. Check that it is whole, and a {suffix} file."
        ) from error
    raise DataError(
        f"Cannot tell how to read {file.name}. Use a shapefile (.shp or .zip), .gpkg, .geojson, "
        ".parquet, .csv, .tsv or .xlsx, or read it yourself and pass the frame."
    )


def _read_parquet(file: Path) -> pd.DataFrame:
    import geopandas
    import pyarrow.parquet

    spatial = b"geo" in (pyarrow.parquet.read_schema(file).metadata or {})
    return geopandas.read_parquet(file) if spatial else pd.read_parquet(file)


def _read_geojson(file: Path, encoding: str | None) -> pd.DataFrame:
    import geopandas

    text = decode(file, encoding)
    # GDAL skips a feature that it does not understand, and would fetch a CRS given as a link.
    content = json.loads(text, strict=False) if text.strip() else None
    if not isinstance(content, dict) or not isinstance(content.get("features"), list):
        raise DataError(f"{file.name} is not a GeoJSON collection of features. Export it as one.")
    if isinstance(crs := content.get("crs"), dict) and str(crs.get("type")).lower() in (
        "link",
        "url",
    ):
        raise DataError(f"{file.name} gives its CRS as a link. Export it with an EPSG code.")
    for number, feature in enumerate(content["features"], start=1):
        if not isinstance(feature, dict) or feature.get("type") != "Feature":
            raise DataError(
                f"Feature {number} of {file.name} does not have the type 'Feature'. Correct it."
            )
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "layer.geojson")
        copy.write_text(text, encoding="utf-8")
        return geopandas.read_file(f"GeoJSON:{copy}")


def _read_geopackage(file: Path, layer: str | None) -> pd.DataFrame:
    import geopandas

    # GDAL goes by content, and some of its formats only point to a server.
    with file.open("rb") as stream:
        if stream.read(15) != b"SQLite format 3":
            raise DataError(f"{file.name} is not a GeoPackage. Check that its extension is right.")
    source = str(file.resolve())
    layers = geopandas.list_layers(source)
    names = list(layers["name"][layers["geometry_type"].notna()]) or list(layers["name"])
    if layer is None and len(names) != 1:
        raise DataError(
            f"{file.name} has {len(names)} layers: {listing(names)}. Read one with "
            "geopandas.read_file(path, layer=...) and pass the frame."
        )
    return geopandas.read_file(source, layer=layer or names[0])


def _read_shapefile(file: Path, encoding: str | None) -> pd.DataFrame:
    import geopandas

    if file.suffix.lower() == ".zip":
        with zipfile.ZipFile(file) as archive:
            present = [name for name in archive.namelist() if "__MACOSX" not in name]
        found = [name for name in present if name.lower().endswith(".shp")]
        if len(found) != 1:
            raise DataError(
                f"{file.name} should hold one shapefile, and holds {listing(found) or 'none'}. "
                "Unpack it and give the path of the file you want."
            )
        main, source = PurePosixPath(found[0]), f"/vsizip/{file.resolve().as_posix()}/{found[0]}"
    else:
        present = [other.name for other in file.parent.iterdir()]
        main, source = PurePosixPath(file.name), str(file.resolve())

    def has(suffix: str) -> bool:
        return str(main.with_suffix(suffix)).lower() in {name.lower() for name in present}

    for suffix, content in ((".dbf", "columns"), (".shx", "index")):
        if not has(suffix):
            raise DataError(
                f"{main.with_suffix(suffix).name} is missing. It holds the {content} of "
                f"{main.name}: copy it into the same folder or archive."
            )
    if encoding is not None:
        require_encoding(encoding)
    # Without a .cpg file GDAL assumes Latin-1, and garbles UTF-8 without a word.
    chosen = encoding or (None if has(".cpg") else "utf-8")
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*invalid winding order", RuntimeWarning)
            return geopandas.read_file(source, encoding=chosen)
    except UnicodeDecodeError:
        raise DataError(
            f"The text in {main.name} is not {chosen or 'in the encoding that its .cpg names'}. "
            "Pass its code page as encoding=, for instance 'cp1252' (western Europe and the "
            "Americas) or 'cp1250' (central Europe)."
        ) from None
