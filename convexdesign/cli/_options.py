"""The commands' arguments and help."""

import argparse
import math
from importlib.metadata import version
from typing import Any, NoReturn

from ..errors import InputError
from ..io import MAX_BYTES, MAX_ROWS
from ..space import key

CRITERIA, KERNELS = ("imse", "gv", "max_variance"), ("matern", "exponential", "gaussian", "spherical")
_FILES = (
    "Files are text tables or .xlsx; - is standard input. With the gis extra: GeoPackage, shapefile, GeoJSON,\n"
    "GeoTIFF and ESRI ASCII. Name one sheet or layer as book.xlsx:sheet or area.gpkg:layer.\n"
    f"Each may hold up to {MAX_BYTES // 10**6} MB and {MAX_ROWS:,} rows. The report goes to standard error."
)
_OUTPUTS = (
    "An output in a GeoPackage or workbook replaces one layer or sheet, and keeps the others. Name it as\n"
    "project.gpkg:layer or book.xlsx:sheet; by default it is the file's name, or Sheet. Other files are replaced,\n"
    "and lose stale companions such as .aux.xml. No input is overwritten. If one output fails, no file changes."
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")


def _names(text: str) -> list[str]:
    names = [name.strip() for name in text.split(",")]
    if not all(names) or len(set(map(key, names))) < len(names):
        raise argparse.ArgumentTypeError(f"{text!r} must be different names, separated by commas")
    return names


def _number(text: str) -> float:
    try:
        if 0 <= (value := float(text)) < math.inf:
            return value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} must be a number, 0 or more, with a decimal point")


def _count(text: str) -> int:
    if not text.strip().isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} must be a whole number, 1 or more")
    return int(text)


def _numbers(text: str) -> list[float]:
    return [_number(part) for part in text.split(",")]


def _box(text: str) -> list[tuple[float, float]]:
    try:
        return [(float(low), float(high)) for low, high in (part.split(":") for part in text.split(","))]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} must be ranges such as 0:1,-5:5") from None


def _signed(text: str) -> list[float]:
    try:
        if all(map(math.isfinite, values := [float(part) for part in text.split(",")])):
            return values
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} must be numbers with decimal points, separated by commas")


def _blocks(text: str) -> int | list[int]:
    return [_count(part) for part in text.split(",")] if "," in text else _count(text)


def _command(commands: Any, name: str, summary: str, examples: str) -> Any:
    parser = commands.add_parser(
        name,
        help=summary,
        description=f"{summary[0].upper()}{summary[1:]}.",
        epilog=f"examples:\n{examples}" + f"\n\n{_FILES}" * (name != "demo") + f"\n\n{_OUTPUTS}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,  # A later flag could make today's abbreviation ambiguous.
    )
    parser.set_defaults(run=name)
    add = parser.add_argument_group("output").add_argument
    add(
        "-o", "--output", metavar="FILE", help="write CSV or .xlsx[:sheet] (design: also .gpkg[:layer], .shp, .geojson)"
    )
    add("--plot", metavar="FILE", help="draw a picture: .png, .pdf or .svg (needs the plot extra)")
    add("-q", "--quiet", action="store_true", help="print no report and no progress")
    return parser


def _add_format(add: Any) -> None:
    add("--decimal", choices=("point", "comma"), help="the decimal mark, where a file leaves it in doubt")
    add("--encoding", metavar="NAME", help="the code page of files that are not Unicode, such as cp1250")


def _add_files(parser: Any) -> None:
    add = parser.add_argument_group("input").add_argument
    add("--columns", type=_names, metavar="A,B", help="the columns that place a point")
    add("--existing", metavar="FILE", help="points that are already measured")
    add("--weight", metavar="COLUMN", help="how much each row matters")
    _add_format(add)
    add(
        "--lonlat",
        action=argparse.BooleanOptionalAction,
        help="the columns are longitude, then latitude, and lengths are km (default: if they are named so)",
    )


def _add_model(parser: Any) -> None:
    _add_files(parser)
    add = parser.add_argument_group("places").add_argument
    add("--crs", metavar="SYSTEM", help="the coordinate system of files that name none, such as EPSG:32632")
    add("--spacing", type=_number, metavar="D", help="of a polygon's grid or a raster's cells (default: by its size)")
    add("--nodata", type=_signed, default=[], metavar="V,W", help="codes for no value, beside usual ones such as -9999")
    add(
        "--variance-map",
        metavar="FILE",
        help="write the variance before and after: .tif, .gpkg[:layer], .csv and so on",
    )
    add = parser.add_argument_group("model").add_argument
    add("--classes", type=_names, default=[], metavar="A,B", help="covariates whose numbers are codes of classes")
    add(
        "--kernel",
        type=str.lower,
        choices=KERNELS,
        default="matern",
        help="the covariance's shape (default: matern)",
    )
    add("--smoothness", type=_number, metavar="NU", help="of the matern kernel (default: 1.5)")
    add(
        "--length-scale",
        type=_numbers,
        metavar="L",
        help="one length, or one per column (default: the sites' spacing)",
    )
    add(
        "--rotation",
        type=float,
        metavar="DEGREES",
        help="direction of the first length, anticlockwise from the first axis",
    )
    add("--variance", type=_number, metavar="V", help="the partial sill (default: 1)")
    add(
        "--nugget",
        type=_number,
        metavar="V",
        help="variance on the smallest scale, which is predicted (default: 0)",
    )
    add("--noise", type=_number, metavar="V", help="variance of measurement error, which is not (default: 0)")
    add("--noise-column", metavar="COLUMN", help="that variance for each site; files without it take --noise")
    add(
        "--trend",
        choices=("none", "constant", "linear", "quadratic"),
        default="constant",
        help="the unknown mean (default: constant)",
    )
    add(
        "--covariates",
        type=_names,
        default=[],
        metavar="A,B",
        help="columns or bands that join the trend; text is taken as classes",
    )
    add(
        "--fit",
        metavar="COLUMN",
        help="fit the length, variance and nugget that are not given to these measurements",
    )
    add("--pilot", metavar="FILE", help="the file that holds them (default: the existing sites)")
    add("--log", action="store_true", help="fit their logarithm")
    add("--fit-method", choices=("reml", "ml"), default="reml", help="the likelihood (default: reml)")


def _add_search(parser: Any, effort: bool = True, gap: bool = False) -> None:
    add = parser.add_argument_group("search").add_argument
    if effort:
        add(
            "--effort",
            type=_number,
            default=1.0,
            metavar="E",
            help="scales the amount of search (default: 1)",
        )
    if gap:
        add("--gap", type=_number, metavar="G", help="go on until the design is proved within this share of the best")
    add("--seed", type=int, default=0, help="of the random choices (default: 0)")
    add("--jobs", type=int, metavar="N", help="workers, or -1 for all cores; the result stays the same")
    add("--time-limit", type=_number, metavar="SECONDS", help="return the best found by then")


def _add_runs(commands: Any) -> None:
    runs = _command(
        commands,
        "runs",
        "plan the runs of an experiment from its factors and a model",
        "  convexdesign runs -n 20 --factor temp=20:80 --factor time=1:5 --factor catalyst=A,B --model quadratic \\\n"
        '      --where "temp + 10 * time <= 110" --blocks 2 -o sheet.xlsx\n'
        "  convexdesign runs --factor dose=0:10 --model linear --family binomial --parameters -4,1\n"
        "  convexdesign runs batches.csv -n 12 --model 'purity * supplier'",
    )
    runs.add_argument("file", nargs="?", help="candidate runs, one per row, in place of --factor")
    runs.add_argument("-n", type=_count, help="the number of new runs (default: give the optimal weights instead)")
    add = runs.add_argument_group("region").add_argument
    add("--factor", action="append", metavar="NAME=LOW:HIGH", help="a range, or levels as NAME=A,B,C; one for each")
    add("--where", action="append", metavar="CONDITION", help="such as 'a + b <= 1'; may be repeated")
    add("--columns", type=_names, metavar="A,B", help="the file's factors (default: all but identifiers)")
    _add_format(add)
    add = runs.add_argument_group("model").add_argument
    add("--model", default="linear", help="linear (the default), interactions, quadratic, or a formula")
    add("--family", default="gaussian", help="gaussian (the default), binomial, poisson or gamma")
    add("--link", help="such as probit or log (default: the family's canonical one)")
    add("--parameters", type=_signed, action="append", metavar="P,Q", help="a guess, intercept first; may be repeated")
    add("--robust", choices=("average", "maximin"), default="average", help="over the guesses (default: average)")
    add("--noise", type=_number, default=1.0, metavar="V", help="the variance of one measurement (default: 1)")
    add = runs.add_argument_group("goal and layout").add_argument
    add("--criterion", type=str.upper, choices=("D", "A", "I"), default="D", help="(default: D)")
    add("--blocks", type=_blocks, metavar="B", help="the number of blocks, or their sizes as 8,6,6")
    add("--existing", metavar="FILE", help="runs that are already done")
    add("--centre-points", "--center-points", type=_count, default=0, metavar="K", help="among the n runs")
    add("--replicates", type=_count, default=0, metavar="K", help="runs, among the n, that repeat another")
    add("--effect", type=_number, default=1.0, metavar="B", help="the coefficient that power is for (default: 1)")
    _add_search(runs, gap=True)


def build() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="convexdesign",
        description="Choose where to measure.",
        epilog="Try 'convexdesign demo', or 'convexdesign COMMAND --help' for examples.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=version("convexdesign"))
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    design = _command(
        commands,
        "design",
        "choose the n rows of a file where new measurements improve a map the most",
        "  convexdesign design cells.csv -n 20 --existing stations.csv --fit zinc --log -o new.csv --plot map.png\n"
        "  convexdesign design area.gpkg --existing stations.shp --fit zinc --log --target-error 0.39 -o new.gpkg\n"
        "  convexdesign design cells.csv -n 12 --kernel spherical --length-scale 897 --min-distance 300\n"
        "  convexdesign design cells.csv -n 12 --cost price --budget 5000 --allowed access",
    )
    design.add_argument("file", help="the candidate sites: rows, points, a raster, or a polygon to lay a grid in")
    add = design.add_mutually_exclusive_group(required=True).add_argument
    add("-n", type=_count, help="the number of new sites")
    add("--target-error", type=_number, metavar="E", help="find the fewest that bring the root mean variance to E")
    _add_model(design)
    add = design.add_argument_group("goal and rules").add_argument
    add(
        "--criterion",
        choices=CRITERIA,
        default="imse",
        help="mean, generalized or largest variance (default: imse)",
    )
    add(
        "--target",
        metavar="FILE",
        help="the points to predict, with the --weight column (default: the candidates)",
    )
    add("--allowed", metavar="COLUMN", help="1 or yes where a new site may go, 0 or no elsewhere")
    add("--min-distance", type=_number, metavar="D", help="from each new site to every other site")
    add("--cost", metavar="COLUMN", help="the price of each site")
    add("--budget", type=_number, metavar="B", help="the most that the new sites may cost together")
    _add_search(design, gap=True)

    evaluate = _command(
        commands,
        "evaluate",
        "score given sites by their kriging variance and spread",
        "  convexdesign evaluate cells.csv --sites new.csv --existing stations.csv --length-scale 500",
    )
    evaluate.add_argument("file", help="the points to predict, one per row")
    evaluate.add_argument("--sites", metavar="FILE", required=True, help="the design to score")
    _add_model(evaluate)
    evaluate.set_defaults(seed=0)

    fill = _command(
        commands,
        "fill",
        "spread n points over a box, or choose n representative rows of a table",
        "  convexdesign fill -n 40 --box 20:80,1:5 --columns temperature,pressure -o runs.csv\n"
        "  convexdesign fill cells.csv -n 30 --columns x,y --nested",
    )
    fill.add_argument("file", nargs="?", help="the table; without --columns, all numbers but identifiers count")
    fill.add_argument("-n", type=_count, required=True, help="the number of new points")
    fill.add_argument("--box", type=_box, metavar="LOW:HIGH,...", help="one range for each axis")
    fill.add_argument("--nested", action="store_true", help="order the points so that you can stop after any of them")
    fill.add_argument(
        "--latin", action="store_true", help="in a --box, one point in each of n equal cells on every axis"
    )
    _add_files(fill)
    _add_search(fill)

    _add_runs(commands)

    demo = _command(
        commands,
        "demo",
        "extend a small invented network; needs no file",
        "  convexdesign demo --plot map.png",
    )
    demo.add_argument("-n", type=_count, default=12, help="the number of new sites (default: 12)")
    _add_search(demo, effort=False)
    return parser
