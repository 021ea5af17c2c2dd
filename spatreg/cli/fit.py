"""``spatreg fit``."""

import argparse
from pathlib import Path
from typing import Any

import spatreg as sr
from spatreg.cli.models import MODELS, fit_model, require_options
from spatreg.errors import SpatregError, listing, require_between, suggestion

_REPORTS = {".txt": "as_text", ".html": "as_html", ".tex": "as_latex"}
_LAYERS = (".gpkg", ".geojson", ".parquet")
_PLOTS = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


def add_command(commands: Any) -> None:
    fit = commands.add_parser(
        "fit",
        help="fit a model and print its summary",
        epilog='example: spatreg fit nc_sids "SID74 ~ I(NWBIR74/BIR74) + offset(log(BIR74))" '
        "--family negbinomial --plot map.png",
    )
    fit.set_defaults(run=_fit)
    add = fit.add_argument
    add("data", metavar="DATA", help="a map layer or a table, or a data set's name")
    add("formula", metavar="FORMULA", help="such as 'y ~ x + offset(log(E))'")
    add("--model", choices=MODELS, default="sgcrm", help="default: sgcrm")
    add("--family", help="gaussian (default), poisson, binomial, ...")
    add("--link", help="a link other than the family's default, such as probit")
    add(
        "--spatial",
        "--copula",
        help="the copula: car (default for areas), exponential (for points), ...; or the latent "
        "field: bym2 (for areas), exponential (for points), ...",
    )
    add("--method", help="the model's: laplace, mcmc, ml or reml for a latent field, ...")
    add("--cov", help="for copcar and the automodels: sandwich, bootstrap or none")
    add("--area", metavar="COLUMN", help="each row's area, if rows share one")
    add("--draws", type=int, metavar="N", help="draws a chain (default: 1000)")
    add("--chains", type=int, metavar="N", help="default: 4")
    add("--rank", help="for rsr, bsf, esf and spatial_plus: basis vectors; for rsr also 'full'")
    add("--select", help="for esf: stepwise (default), ttest or dependence")
    add("--basis", help="for surface: spectral (default), thin_plate, knots, mrf or neural")
    add("--size", type=int, metavar="N", help="for surface: its cells, rank, knots or units")
    add("--zero", metavar="TERMS", help="for hurdle: those of presence, such as '~ x'")
    add("--approx", help="for a kernel on points: auto (default), exact, vecchia or taper")
    add("--graph", help="queen (default), rook, or a GAL, GWT or INLA file")
    add("--snap", type=float, metavar="DISTANCE", help="polygons this close count as touching")
    add("--coords", nargs=2, metavar=("X", "Y"), help="the coordinate columns")
    add("--crs", help="of the coordinates, such as EPSG:4326; replaces any that DATA names")
    add("--ids", metavar="COLUMN", help="the column that holds the graph file's labels")
    add("--trials", metavar="COLUMN", help="the binomial totals: a column, or one number")
    add("--missing", choices=("raise", "drop"), default="raise", help="rows with missing values")
    add("--encoding", help="of the text in DATA, such as cp1250")
    add("--n-boot", type=int, metavar="N", help="replicates (for sgcrm, default: 2000)")
    add(
        "--no-calibrate",
        action="store_true",
        default=None,
        help="the published, uncalibrated intervals",
    )
    add("--seed", type=int, help="fixes the result")
    add("--n-jobs", type=int, default=-1, metavar="N", help="workers (default: every core)")
    add(
        "--progress",
        action="store_true",
        default=None,
        help="show progress even outside a terminal",
    )
    add(
        "--plot",
        type=Path,
        metavar="FILE",
        help="map the residuals; or the model's risks, surface, filter or mean counts (.png, .pdf, "
        ".svg)",
    )
    add(
        "--output",
        type=Path,
        metavar="FILE",
        help="write the summary (.txt, .html, .tex), the coefficients (.csv), the map with "
        "fitted values and residuals (.gpkg, .geojson, .parquet), or the whole fit (.spatreg)",
    )


def _fit(arguments: argparse.Namespace) -> None:
    from dataclasses import replace

    from spatreg.dependence.kernels import PointStructure
    from spatreg.dependence.registry import resolve_structure
    from spatreg.design.formula import PlainFormula
    from spatreg.families import resolve_family

    _check_target("--plot", arguments.plot, _PLOTS, arguments.data)
    outputs = (*_REPORTS, ".csv", *_LAYERS, ".spatreg")
    _check_target("--output", arguments.output, outputs, arguments.data)
    require_options(arguments)
    family = resolve_family(
        arguments.family or ("poisson" if arguments.model == "hurdle" else "gaussian")
    )
    if arguments.link:
        family = replace(family, link=arguments.link)
    if arguments.approx:
        structure = resolve_structure(arguments.spatial or "exponential")
        if not isinstance(structure, PointStructure):
            raise SpatregError(f"The {structure.title} model is always exact. Leave --approx out.")
        arguments.spatial = replace(structure, approx=arguments.approx)
    data, graph = _data(arguments)
    if arguments.crs:
        data = _with_crs(data, arguments.crs, arguments.coords)
    if arguments.snap is not None:
        if arguments.graph not in (None, "queen", "rook"):
            raise SpatregError("--snap builds the graph from polygons. Leave it or --graph out.")
        require_between("--snap", arguments.snap, 0, float("inf"), "[)")
        rook = arguments.graph == "rook"
        graph = sr.graphs.contiguity(data, rook=rook, snap=arguments.snap, ids=arguments.ids)
    _check_map(arguments, data)
    options = {name: getattr(arguments, name) for name in ("coords", "ids", "trials", "missing")}
    options |= {"family": family, "graph": graph}
    if (arguments.trials or "").isdecimal() and arguments.trials not in data.columns:
        options["trials"] = int(arguments.trials)
    result = fit_model(arguments, PlainFormula(arguments.formula), data, options)
    print(result.summary())
    if arguments.output:
        _write(result, arguments.output)
    if arguments.plot:
        _plot(result, arguments.plot)


def _data(arguments: argparse.Namespace) -> tuple[Any, Any]:
    """The data, and the graph: a named data set's own, unless it is overridden or not wanted."""
    from spatreg.dependence.kernels import PointStructure
    from spatreg.dependence.registry import resolve_structure
    from spatreg.design.files import as_frame

    name, known = arguments.data, sr.datasets.names()
    is_path = Path(name).suffix or len(Path(name).parts) > 1
    if Path(name).is_file() or (is_path and " ~" not in name):
        return as_frame(name, arguments.encoding), arguments.graph
    if name not in known:
        raise SpatregError(
            f"{name!r} is neither a file nor a data set ({', '.join(known)})."
            + (" The data come before the formula." if "~" in name else suggestion(name, known))
        )
    if arguments.encoding:
        raise SpatregError(f"--encoding applies to a file, and {name} is a data set. Leave it out.")
    dataset = sr.datasets.load(name)
    role = MODELS[arguments.model][0].get("spatial", "copula")
    if arguments.spatial and isinstance(resolve_structure(arguments.spatial, role), PointStructure):
        return dataset.data, arguments.graph
    return dataset.data, arguments.graph or dataset.graph


def _with_crs(data: Any, name: str, coords: list[str] | None) -> Any:
    """The data as a map in this CRS; a table's coordinate columns become its points."""
    import geopandas
    import pyproj

    from spatreg.design.columns import numbers

    try:
        crs = pyproj.CRS.from_user_input(name)
    except pyproj.exceptions.CRSError:
        raise SpatregError(f"--crs {name} is not known. Give a code such as EPSG:4326.") from None
    if isinstance(data, geopandas.GeoDataFrame):
        return data.set_crs(crs, allow_override=True)
    if coords is None:
        raise SpatregError("--crs describes coordinates. Name their columns with --coords X Y.")
    x, y = (numbers(data, column, "--coords") for column in coords)
    return geopandas.GeoDataFrame(data, geometry=geopandas.points_from_xy(x, y), crs=crs)


def _check_map(arguments: argparse.Namespace, data: Any) -> None:
    """Refuse, before the fit, to draw or write a map that the data do not have."""
    from spatreg.design.geometry import geometry_of

    if geometry_of(data) is not None:
        return
    if arguments.plot and not arguments.coords:
        raise SpatregError("--plot draws a map, and the data have none. Pass --coords X Y.")
    if arguments.output and arguments.output.suffix.lower() in _LAYERS:
        raise SpatregError(
            f"{arguments.output.name} would be a map, and the data have no geometry. Pass "
            "--coords X Y and --crs, or give --output a .csv or .txt file."
        )


def _check_target(option: str, file: Path | None, suffixes: tuple[str, ...], data: str) -> None:
    """Refuse a file that cannot be written before the fit, and not after it."""
    from spatreg.design.paths import require_folder

    if file is None:
        return
    if file.suffix.lower() not in suffixes:
        raise SpatregError(f"{option} writes {listing(suffixes, 10)} files, and not {file.name}.")
    require_folder(file)
    if file.exists() and Path(data).exists() and file.samefile(data):
        raise SpatregError(f"{option} would overwrite the data, {file}. Choose another name.")


def _write(result: Any, file: Path) -> None:
    from spatreg.design.paths import replacing, write_layer

    suffix = file.suffix.lower()
    if suffix == ".spatreg":
        result.save(file)
        return
    if suffix in _LAYERS:
        write_layer(result.augment(), file)
        return
    if suffix == ".csv":
        # A spreadsheet would run a name that starts like a formula.
        table = result.tidy().rename(index=lambda name: "'" * (name[0] in "=+-@\t\r") + name)
        text = table.to_csv(lineterminator="\n")
    else:
        text = getattr(result.summary(), _REPORTS[suffix])() + "\n"
    with replacing(file) as draft:
        head = '<!DOCTYPE html>\n<meta charset="utf-8">\n' * (suffix == ".html")
        draft.write_text(head + text, encoding="utf-8")


def _plot(result: Any, file: Path) -> None:
    from matplotlib.figure import Figure

    from spatreg.design.paths import replacing

    figure = Figure(figsize=(8, 8))  # Not pyplot's, so that no window system is needed.
    (result.plot_surface if result.model_name == "surface" else result.plot_map)(
        ax=figure.add_subplot()
    )
    with replacing(file) as draft:
        figure.savefig(draft, dpi=150, bbox_inches="tight")
