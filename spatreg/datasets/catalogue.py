"""One reader a data set. Each returns the data, the adjacency or None, and a description."""

import warnings
from collections.abc import Callable
from importlib.metadata import distribution
from typing import Any

import geopandas
import numpy as np
import pandas as pd
import shapely
from scipy import sparse

from spatreg.datasets.sources import fetch

Contents = tuple[pd.DataFrame, sparse.csr_array | None, str]


def _objects(file: str, encoding: str | None = None) -> dict[str, Any]:
    """The R objects in a file. An `encoding` overrules the one that its text is marked with."""
    import rdata

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Missing constructor")  # For sf's geometry classes.
        return rdata.read_rda(
            fetch(file),
            default_encoding=encoding or "utf-8",
            force_default_encoding=encoding is not None,
        )


def _first_object(file: str) -> Any:
    """The first R object in a file, whose others rdata need not be able to convert."""
    import rdata

    first, _ = rdata.parser.parse_file(fetch(file)).object.value
    return rdata.conversion.convert(first, default_encoding="utf-8")


def _table(columns: Any, counts: tuple[str, ...] = ()) -> pd.DataFrame:
    """A frame indexed from zero, with plain column types."""
    frame = pd.DataFrame(columns).reset_index(drop=True)
    frame.columns = [str(name) for name in frame.columns]
    for name, values in frame.items():
        if name in counts or pd.api.types.is_integer_dtype(values):
            frame[name] = values.astype(float).astype(np.int64)
        elif isinstance(values.dtype, pd.CategoricalDtype):
            frame[name] = values.cat.rename_categories(str)
        elif isinstance(values.dtype, pd.StringDtype):
            frame[name] = [None if value is pd.NA else str(value) for value in values]
    return frame


def _shape(nested: Any) -> Any:
    """sf's nested lists as a point, a polygon or a multipolygon."""
    if isinstance(nested, np.ndarray):
        return shapely.Point(nested)
    if isinstance(nested[0], np.ndarray):
        return shapely.Polygon(nested[0], nested[1:])
    return shapely.MultiPolygon([_shape(part) for part in nested])


def _layer(frame: pd.DataFrame, crs: int) -> geopandas.GeoDataFrame:
    shapes = [_shape(nested) for nested in frame["geometry"]]
    return geopandas.GeoDataFrame(frame.drop(columns="geometry"), geometry=shapes, crs=crs)


def _points(frame: pd.DataFrame, x: str, y: str, crs: int | None) -> geopandas.GeoDataFrame:
    return geopandas.GeoDataFrame(
        frame, geometry=geopandas.points_from_xy(frame[x], frame[y]), crs=crs
    )


def nc_sids() -> Contents:
    # Found without importing libpysal, which is slow to import.
    path = distribution("libpysal").locate_file("libpysal/examples/sids2/sids2.shp")
    description = (
        "Sudden infant deaths in the 100 counties of North Carolina. For the periods starting in "
        "1974 and 1979: deaths (SID74, SID79), births (BIR) and non-white births (NWBIR). The file "
        "has no CRS; longitude and latitude on NAD27 are assumed. Cressie (1993), through libpysal."
    )
    return geopandas.read_file(path).set_crs(4267), None, description


def slovenia194() -> Contents:
    found = _objects("slovenia194.RData")
    frame = _table({name: found[name] for name in ("O", "E", "SE", "SEc", "X1", "X2")}, ("O", "SE"))
    description = (
        "Stomach cancer in Slovenia, 1995-2001, on the 194 map regions of Hughes (2022), in which "
        "two municipalities appear twice: observed (O) and expected (E) cases, socioeconomic score "
        "(SE; standardized, SEc) and centres (X1, X2). No polygons, so pass its graph. Zadnik and "
        "Reich (2006), distributed by J. Hodges."
    )
    return _points(frame, "X1", "X2", 3912), sparse.csr_array(found["Q"] < 0), description


def slovenia() -> Contents:
    frame = _table(_objects("slovenia.RData", "cp1250")["slovenia"], ("OB_MID", "OB_ID"))
    description = (
        "Stomach cancer in Slovenia, 1995-2001, on 192 municipalities with polygons: observed (O) "
        "and expected (E) cases and socioeconomic score (SE; standardized, SEc). The file has no "
        "CRS; the coordinates fit EPSG:3912. Zadnik and Reich (2006), through the RASCO package."
    )
    return _layer(frame, 3912), None, description


def scotland() -> Contents:
    found = _objects("scotland.RData")
    description = (
        "Lip cancer in 56 districts of Scotland: observed (O) and expected (E) cases, and the "
        "share working in agriculture, fishing or forestry (AFF). Its graph links the islands. "
        "Longitude and latitude, taken as WGS 84. Breslow and Clayton (1993); Urdangarin et al. "
        "(2023)."
    )
    frame = _layer(_table(found["carto"], ("O",)), 4326)
    return frame, sparse.csr_array(found["Q.xi"] < 0), description


def infant() -> Contents:
    frame = pd.read_csv(fetch("infant.txt.gz"), sep="\t", dtype={"cofips": str})
    description = (
        "Infant deaths, births and low-weight births in 3,071 US counties, with social covariates. "
        "No geometry, so pass its graph, which has three islands. 2008 Area Resource File; Hughes "
        "and Haran (2013)."
    )
    return frame, sparse.csr_array(_objects("infant_adjacency.rda")["A"]), description


def moss() -> Contents:
    description = (
        "Log zinc concentration (log_Zn) in 365 samples of moss near a mining road in Alaska, some "
        "from the same site, with the log distance to the road. Neitlich et al. (2017); US "
        "National Park Service."
    )
    return _layer(_table(_objects("moss.rda")["moss"]), 3338), None, description


def moose() -> Contents:
    description = (
        "Moose presence and counts, many of them zero, at 218 sites in Alaska, with elevation "
        "(elev) and survey stratum (strat). Alaska Department of Fish and Game, CC0."
    )
    return (
        _layer(_table(_objects("moose.rda")["moose"], ("count", "presence")), 3338),
        None,
        description,
    )


def weed() -> Contents:
    description = (
        "Weed counts at 270 sites on a grid in a field, with organic matter; dummy == 1 marks the "
        "70 training sites. Christensen and Waagepetersen (2002)."
    )
    return (
        _points(_table(_objects("weed.RData")["Weed95"]), "xloc", "yloc", None),
        None,
        description,
    )


def satellite() -> Contents:
    description = (
        "Land surface temperature on a grid of 150,000 pixels: 105,569 for training (MaskTemp) and "
        "42,740 for testing (TrueTemp where MaskTemp is missing). Heaton et al. (2019)."
    )
    frame = _table(_objects("satellite.RData")["all.sat.temps"])
    return _points(frame, "Lon", "Lat", 4326), None, description


def spain() -> Contents:
    frame = _table(_objects("Carto_SpainMUN.rda")["Carto_SpainMUN"])
    description = (
        "Observed (obs) and expected (exp) cases in the 7,907 "
        "municipalities of continental Spain, with their region. Its authors simulated the counts. "
        "Orozco-Acosta, Adin and Ugarte, through the bigDM package."
    )
    return _layer(frame, 25830), None, description


def glasgow() -> Contents:
    zones = _layer(_table(_objects("GGHB.IZ.rda")["GGHB.IZ"]), 27700)
    years = _table(_objects("pollutionhealthdata.rda")["pollutionhealthdata"])
    frame = years.astype({"IZ": str}).merge(zones, on="IZ", how="left", validate="many_to_one")
    description = (
        "Observed and expected respiratory admissions in the 271 intermediate zones (IZ) of "
        "Greater Glasgow, one row a zone and year from 2007 to 2011, with particulate matter "
        "(pm10), benefit claimants (jsa) and property prices (price). The map has two components. "
        "D. Lee, through the CARBayesdata package."
    )
    return geopandas.GeoDataFrame(frame, crs=zones.crs), None, description


def pennsylvania() -> Contents:
    description = (
        "Lung cancer cases and population in the 67 counties of Pennsylvania, one row a county and "
        "each of 16 strata of race, gender and age, with the county's share of smokers. One "
        "stratum has no population. Kim and Wakefield, through the SpatialEpi package."
    )
    return _layer(_table(_objects("pennLC_sf.rda")["pennLC_sf"]), 4326), None, description


def malaria() -> Contents:
    frame = _table(_objects("malaria.RData")["malaria"], ("cases", "size", "phc"))
    description = (
        "Children with malaria (cases) among those tested (size) in 65 Gambian villages, with the "
        "use of bed nets (netuse, treated), greenness (green) and primary health care (phc). The "
        "file has no CRS; the coordinates fit UTM zone 28N. Thomson et al. (1999), through the "
        "gcmr package."
    )
    return _points(frame, "x", "y", 32628), None, description


def gambia() -> Contents:
    frame = _table(_first_object("gambia.rda"), ("pos", "age", "netuse", "treated", "phc"))
    description = (
        "The survey of the malaria data set, one row for each of its 2,035 children: the test's "
        "result (pos), age in days and the same covariates. A village's children share its "
        "location. Diggle et al. (2002), through the geoR package."
    )
    return _points(frame, "x", "y", 32628), None, description


def fish() -> Contents:
    frame = _table(_objects("AtlanticFish.RData")["AtlanticFish"])
    frame["LON"] = -frame["LON"]
    description = (
        "Fish abundance (ABUND) at 119 stream sites in the Mid-Atlantic United States, with nine "
        "standardized covariates. The file counts longitude westwards; here LON is negative, and "
        "WGS 84 is assumed. Johnson and Hoeting (2011), through the gcKrig package."
    )
    return _points(frame, "LON", "LAT", 4326), None, description


def cod() -> Contents:
    frame = _table(_objects("pcod.rda")["pcod"], ("present",))
    description = (
        "Pacific cod (density, present) in 2,143 trawls of Queen Charlotte Sound over nine years, "
        "with depth. X and Y are kilometres in UTM zone 9N, and the geometry is the same in "
        "metres. Fisheries and Oceans Canada, through the sdmTMB package."
    )
    metres = geopandas.points_from_xy(1000 * frame["X"], 1000 * frame["Y"])
    return geopandas.GeoDataFrame(frame, geometry=metres, crs=32609), None, description


CATALOGUE: dict[str, Callable[[], Contents]] = {
    reader.__name__: reader
    for reader in (
        *(nc_sids, slovenia194, slovenia, scotland, infant, moss, moose, weed, satellite),
        *(spain, glasgow, pennsylvania, malaria, gambia, fish, cod),
    )
}
