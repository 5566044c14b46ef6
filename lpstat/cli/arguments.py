"""The commands and their flags. A flag has the name of the Python argument that it sets."""

import argparse
import functools
import re
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NoReturn

import lpstat
from lpstat.cli import values
from lpstat.cli.help import EXAMPLES, epilog

#: The flags that say how a file is written.
FILE_FLAGS: tuple[str, ...] = (
    "encoding",
    "delimiter",
    "decimal",
    "thousands",
    "header",
    "rows",
    "sheet",
    "totals",
)
FILE_FLAGS += ("na_values", "transpose")

AddFlag = Callable[..., object]

_SIGNED = ("--na", "--na-values", "--bins")

_PURPOSE = "Does a count model fit, how does it fail, and what should be used instead?"
_SAVE = "save the model in a file, for `lpstat predict`"


class UsageError(Exception):
    """The command was typed wrongly."""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation in a user's script would break when a flag is added.
        super().__init__(
            allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **settings
        )

    def format_help(self) -> str:
        # Listing the families loads every plugin, so it waits until help is wanted.
        self.epilog = epilog(self.prog.partition(" ")[2] or None)
        return super().format_help()

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}. See `{self.prog} --help`.")


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    words: list[str] = []
    for word in sys.argv[1:] if argv is None else argv:
        # argparse would take a value such as -99,-98 for a flag.
        if words and words[-1] in _SIGNED and re.match(r"-([\d.]|inf)", word):
            word = f"{words.pop()}={word}"
        words.append(word)
    return build_parser().parse_args(words)


@functools.cache
def options_by_command() -> dict[str, set[str]]:
    """Return the options that each command has a flag for, by their names in Python."""
    parser = build_parser()
    return {name: set(vars(parser.parse_args([name]))) for name in EXAMPLES}


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="lpstat", description=_PURPOSE)
    parser.add_argument("--version", action="version", version=f"lpstat {lpstat.__version__}")
    commands = parser.add_subparsers(
        title="commands", dest="command", required=True, metavar="COMMAND"
    )

    def command(name: str, purpose: str, usage: str | None = None) -> argparse.ArgumentParser:
        usage = usage and f"lpstat {name} {usage}"
        return commands.add_parser(name, help=purpose, description=purpose, usage=usage)

    usage = "(FILE | --dataset NAME) [options]"
    fit = command("fit", "test whether a model fits counts; if not, say why and what to use", usage)
    _add_data(fit)
    _add_fit_model(fit)
    _add_dependence(_add_weights(_add_regression(fit)))
    _add_errors(fit)
    output = _add_output(fit)
    output("--save", type=Path, metavar="JSON", help=_SAVE)
    output("--exponentiate", action="store_true", help="show rate ratios or odds ratios")
    output("--kind", help="draw one kind of plot, from the list below, not four panels")
    output("--explain", action="store_true", help="walk through each number of the summary")
    _add_file(fit)

    recommend = command("recommend", "find a model that predicts new data well", usage)
    _add_data(recommend)
    model = recommend.add_argument_group("models").add_argument
    _add_null(model, "the null that gains are measured from, and a candidate")
    model(
        "--nulls",
        type=values.names,
        action="extend",
        metavar="NAME,...",
        help="the candidate families, in place of the usual ones",
    )
    _add_bins(model)
    _add_truncate(model)
    _add_weights(_add_regression(recommend))
    output = _add_output(recommend)
    output("--save", type=Path, metavar="JSON", help=_SAVE)
    output("--explain", action="store_true", help="add a guide to each part of the summary")
    _add_file(recommend)

    purpose = "predict the rows of a file from a saved model, as CSV"
    _add_prediction(command("predict", purpose, "MODEL [FILE | --dataset NAME] [options]"))

    compare = command("compare", "fit every family that applies, and rank them", usage)
    _add_data(compare)
    model = compare.add_argument_group("models").add_argument
    model(
        "--nulls",
        "--null",
        type=values.names,
        action="extend",
        metavar="NAME,...",
        help="the families to rank (default: all that apply)",
    )
    _add_shared_model(model)
    _add_regression(compare)
    _add_output(compare)
    _add_file(compare)

    _add_format(command("families", "list the families, their origins, and failed plugins"))
    _add_format(command("datasets", "list the bundled datasets"))
    return parser


def _add_data(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("data").add_argument
    _add_source(add)
    add("--column", metavar="C", help="the column of counts: its name, or its number from 1")
    add("--freq", metavar="C", help="the column of frequencies, if the file is a table")
    add(
        "--no-freq",
        dest="freq",
        action="store_const",
        const=False,
        help="each row is one observation, though it may look like a table",
    )
    _add_gaps(add)


def _add_source(add: AddFlag) -> None:
    add("file", nargs="?", metavar="FILE", help="CSV, text, xlsx, Stata or Parquet; - for stdin")
    add("--dataset", metavar="NAME", help="a dataset from the list below, in place of FILE")


def _add_gaps(add: AddFlag) -> None:
    add(
        "--missing",
        choices=("raise", "drop"),
        help="at a gap, stop (raise, the default) or drop the row",
    )
    add(
        "--na",
        "--na-values",
        dest="na_values",
        type=values.codes,
        action="extend",
        metavar="CODE,...",
        help="codes that mark a gap, such as -99, besides NA and the like",
    )


def _add_fit_model(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("model").add_argument
    _add_null(add, "the model on trial")
    _add_bins(add)
    add("--m", "-m", type=values.order, help="the highest LP order (default: up to 10)")
    add(
        "--select",
        type=values.selection,
        metavar="RULE",
        help="auto (default), threshold, aic, bic, all, or orders such as 2,3",
    )
    add("--form", choices=("maxent", "fourier"), help="the model's form (default: maxent)")
    add("--support", choices=("full", "observed"), help="the null's range (default: full)")
    _add_shared_model(add)


def _add_regression(parser: argparse.ArgumentParser) -> AddFlag:
    add = parser.add_argument_group("other columns").add_argument
    add("--formula", metavar="F", help='a regression, such as "visits ~ health + chronic"')
    add("--exposure", metavar="C", help="the column of exposures, such as time at risk")
    add("--offset", metavar="C", help="the column of offsets, on the scale of the link")
    return add


def _add_weights(add: AddFlag) -> AddFlag:
    add("--weights", metavar="C", help="the column of sampling weights, as in a survey")
    return add


def _add_errors(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("standard errors").add_argument
    add(
        "--cov-type",
        type=values.cov_type,
        metavar="TYPE",
        help="nonrobust (default), HC0, HC1, cluster (by --groups) or HAC (by --time)",
    )
    add("--maxlags", type=values.lags, metavar="N", help="how many lags HAC allows for")


def _add_prediction(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("model and rows").add_argument
    add("model", nargs="?", metavar="MODEL", help="a model that fit or recommend has saved")
    _add_source(add)
    _add_gaps(add)
    add = parser.add_argument_group("other columns (default: those of the fit)").add_argument
    own = values.number_or_column
    add("--exposure", type=own, metavar="C", help="a column's name, or one exposure for all")
    add("--offset", type=own, metavar="C", help="a column's name, or one offset for all")
    _add_param(add, "the trials, as in size=10 or size=trials, or another given parameter")
    add = parser.add_argument_group("output").add_argument
    add("--which", choices=("mean", "var", "prob"), help="what to predict (default: mean)")
    add(
        "--values",
        type=values.counts,
        metavar="X,...",
        help="give the probabilities of these counts, such as 0,1,2 or 0:10",
    )
    add(
        "--interval",
        type=float,
        metavar="LEVEL",
        help="add a confidence interval for the mean, at a level such as 0.95",
    )
    add(
        "--quantiles",
        type=values.levels,
        metavar="P,...",
        help="add quantiles of a new count, such as 0.05,0.5,0.95",
    )
    add("--sharpened", choices=("shrunk",), help="use a fit's shrunken terms")
    add(
        "--no-sharpened",
        dest="sharpened",
        action="store_const",
        const=False,
        help="use a fit's null, without its terms",
    )
    add(
        "--keep",
        type=values.names,
        action="extend",
        metavar="C,...",
        help="copy these columns to the output, such as an identifier",
    )
    _add_traceback(add)
    _add_layout(parser)


def _add_dependence(add: AddFlag) -> None:
    add("--time", metavar="C", help="the column of times: also test for serial correlation")
    add("--groups", metavar="C", help="the column of sites or people: also test for clusters")


def _add_null(add: AddFlag, role: str) -> None:
    add(
        "--null",
        type=values.null,
        metavar="N",
        help=f"{role}: a family from the list below (default: poisson), or probabilities "
        "such as 1/2,1/4,1/4 or red=0.7,blue=0.3",
    )
    _add_param(add, "hold a parameter fixed, as in size=5, or estimate it, size=none")


def _add_param(add: AddFlag, purpose: str) -> None:
    add(
        "--param",
        dest="params",
        type=values.parameter,
        action="append",
        metavar="K=V",
        help=f"{purpose}; repeat for more",
    )


def _add_bins(add: AddFlag) -> None:
    add(
        "--bins",
        type=values.edges,
        metavar="EDGES",
        help="for measurements: edges such as 0,1,2,5, or 0:10:20 for 20 bins from 0 to 10",
    )


def _add_truncate(add: AddFlag) -> None:
    add(
        "--truncate",
        type=values.span,
        metavar="LOW:HIGH",
        help="only these values could be observed; 1: rules out zero",
    )


def _add_shared_model(add: AddFlag) -> None:
    _add_truncate(add)
    add("--alpha", type=float, metavar="A", help="the level of the verdict (default: 0.05)")


def _add_output(parser: argparse.ArgumentParser) -> AddFlag:
    group = parser.add_argument_group("output")
    add = group.add_argument
    add("--plot", type=values.picture, metavar="FILE", help="save the plot: .png, .pdf or .svg")
    add("--report", type=Path, metavar="HTML", help="save a web page: verdict, plot and details")
    _add_format(group)
    return add


def _add_format(group: Any) -> None:
    group.add_argument("--json", action="store_true", help="print JSON, not text")
    _add_traceback(group.add_argument)


def _add_traceback(add: AddFlag) -> None:
    add("--traceback", action="store_true", help="show where an error arose, for a bug report")


def _add_file(parser: argparse.ArgumentParser) -> None:
    add = _add_layout(parser)
    add("--labels", action="store_const", const=True, help="the values are names of categories")


def _add_layout(parser: argparse.ArgumentParser) -> AddFlag:
    group = parser.add_argument_group("how the file is written (detected, unless it is ambiguous)")
    add = group.add_argument
    add("--encoding", metavar="NAME", help="such as cp1251 or shift_jis")
    add("--delimiter", metavar="CHAR", help="one character, or tab, space, or none for one column")
    add("--decimal", metavar="CHAR", help="the decimal mark: . or ,")
    add("--thousands", metavar="CHAR", help="the thousands separator")
    add("--header", type=int, metavar="ROW", help="the row that names the columns, from 1")
    add(
        "--no-header",
        dest="header",
        action="store_const",
        const=False,
        help="the columns have no names",
    )
    add("--rows", type=values.span, metavar="FIRST:LAST", help="the rows that hold the data")
    add("--sheet", metavar="S", help="a workbook's sheet or a zip's file: name, or number from 1")
    add(
        "--totals",
        choices=("raise", "drop", "keep"),
        help="at a totals row, stop (raise, the default), drop it, or keep it as data",
    )
    add("--transpose", action="store_const", const=True, help="the table runs across, not down")
    return add
