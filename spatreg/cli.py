"""The ``spatreg`` command."""

import argparse
import io
import sys
import warnings
from pathlib import Path
from typing import Any

import spatreg as sr
from spatreg.errors import SpatregError, listing, suggestion

_REPORTS = {".txt": "as_text", ".html": "as_html", ".tex": "as_latex"}
_LAYERS = (".gpkg", ".geojson", ".parquet")
_PLOTS = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="spatreg", description="Spatial regression.")
    parser.add_argument("--version", action="version", version=f"spatreg {sr.__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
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
    add("--model", choices=("sgcrm", "glm"), default="sgcrm", help="default: sgcrm")
    add("--family", default="gaussian", help="gaussian (default), poisson, binomial, ...")
    add("--link", help="a link other than the family's default, such as probit")
    add("--spatial", help="the copula: car (default for areas), exponential (for points), ...")
    add("--graph", help="queen (default), rook, or a GAL, GWT or INLA file")
    add("--coords", nargs=2, metavar=("X", "Y"), help="the coordinate columns")
    add("--ids", metavar="COLUMN", help="the column that holds the graph file's labels")
    add("--trials", metavar="COLUMN", help="the binomial totals")
    add("--missing", choices=("raise", "drop"), default="raise", help="rows with missing values")
    add("--encoding", help="of the text in DATA, such as cp1250")
    add("--n-boot", type=int, default=2000, metavar="N", help="replicates (default: 2000)")
    add("--seed", type=int, help="fixes the result")
    add("--n-jobs", type=int, default=-1, metavar="N", help="workers (default: every core)")
    add("--plot", type=Path, metavar="FILE", help="write a map of the residuals (.png, .pdf, .svg)")
    add(
        "--output",
        type=Path,
        metavar="FILE",
        help="write the summary (.txt, .html, .tex), the coefficients (.csv), or the map with "
        "fitted values and residuals (.gpkg, .geojson, .parquet)",
    )
    return parser


def main(argv: list[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    arguments = _parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # Some consoles cannot show every name.
    with warnings.catch_warnings():
        warnings.simplefilter("always", sr.SpatregWarning)
        warnings.showwarning = lambda message, *_, **__: _say("warning", message)
        try:
            arguments.run(arguments)
        except (SpatregError, OSError) as error:
            _say("error", error)
            return 1
        except KeyboardInterrupt:
            _say("error", "interrupted")
            return 130
    return 0


def _say(level: str, message: object) -> None:
    """Print a message, with the Python arguments that it names spelt as options."""
    text = str(message)
    for argument, option in (
        ("missing='drop'", "--missing drop"),
        ("coords=('x', 'y')", "--coords X Y"),
        ("family=", "--family "),
        ("encoding=", "--encoding"),
        ("ids='", "--ids '"),
        ("pass graph=.", "pass --graph FILE."),
    ):
        text = text.replace(argument, option)
    print(f"spatreg: {level}: {text}", file=sys.stderr)


def _fit(arguments: argparse.Namespace) -> None:
    from dataclasses import replace

    from spatreg.design.design import PlainFormula
    from spatreg.families import resolve_family

    _check_target("--plot", arguments.plot, _PLOTS, arguments.data)
    _check_target("--output", arguments.output, (*_REPORTS, ".csv", *_LAYERS), arguments.data)
    family = resolve_family(arguments.family)
    options = {name: getattr(arguments, name) for name in ("coords", "ids", "trials", "missing")}
    options |= {"family": replace(family, link=arguments.link or family.link)}
    data, graph = _data(arguments)
    formula = PlainFormula(arguments.formula)
    options |= {"graph": graph, "encoding": arguments.encoding}
    if arguments.model == "glm":
        if arguments.spatial:
            raise SpatregError("--model glm has no spatial part. Leave --spatial out.")
        result: Any = sr.glm(formula, data, **options).fit()
    else:
        model = sr.sgcrm(formula, data, copula=arguments.spatial, **options)
        result = model.fit(n_boot=arguments.n_boot, seed=arguments.seed, n_jobs=arguments.n_jobs)
    print(result.summary())
    if arguments.output:
        _write(result, arguments.output)
    if arguments.plot:
        _plot(result, arguments.plot)


def _data(arguments: argparse.Namespace) -> tuple[Any, Any]:
    """The data, and the graph: a named data set's own, unless it is overridden or not wanted."""
    from spatreg.dependence.kernels import PointStructure
    from spatreg.dependence.registry import resolve_structure

    name, known = arguments.data, sr.datasets.names()
    if Path(name).is_file() or Path(name).suffix or len(Path(name).parts) > 1:
        return name, arguments.graph
    if name not in known:
        raise SpatregError(
            f"{name!r} is neither a file nor a data set ({', '.join(known)}).{suggestion(name, known)}"
        )
    dataset = sr.datasets.load(name)
    if arguments.spatial and isinstance(resolve_structure(arguments.spatial), PointStructure):
        return dataset.data, arguments.graph
    return dataset.data, arguments.graph or dataset.graph


def _check_target(option: str, file: Path | None, suffixes: tuple[str, ...], data: str) -> None:
    """Refuse a file that cannot be written before the fit, and not after it."""
    from spatreg.design.storage import require_folder

    if file is None:
        return
    if file.suffix.lower() not in suffixes:
        raise SpatregError(f"{option} writes {listing(suffixes, 10)} files, and not {file.name}.")
    require_folder(file)
    if file.exists() and Path(data).exists() and file.samefile(data):
        raise SpatregError(f"{option} would overwrite the data, {file}. Choose another name.")


def _write(result: Any, file: Path) -> None:
    from spatreg.design.storage import replacing, write_layer

    suffix = file.suffix.lower()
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

    from spatreg.design.storage import replacing

    figure = Figure(figsize=(8, 8))  # Not pyplot's, so that no window system is needed.
    result.plot_map("residuals", ax=figure.add_subplot())
    with replacing(file) as draft:
        figure.savefig(draft, dpi=150, bbox_inches="tight")
