"""The command line's grammar."""

import argparse
import glob
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__
from . import values
from .console import complain

Add = Callable[..., Any]  # `add_argument`

_SWITCH = argparse.BooleanOptionalAction
_FORMATS = "CSV, TSV, .xlsx, .parquet, .h5ad, .npy, .npz, .mat or .mtx"
# What tuning chooses, or cannot work with.
_NOT_WITH_TUNE = "alpha", "n_nonzero", "refit", "n_starts", "feature_groups"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        complain("error", f"{message} (see {self.prog} --help)")
        self.exit(2)


def _add_reading(add: Add) -> None:
    add("--transpose", action="store_true", help="variables are in rows, and samples in columns")
    add("--sheet", metavar="NAME", help="which sheet of a workbook, by name or number")
    add("--encoding", type=values.encoding, help="of a text file, such as cp1250")
    add("--delimiter", type=values.delimiter, help="one character, 'tab' or 'space'")
    add("--decimal", choices=["point", "comma"], help="the decimal mark")
    add("--header", action=_SWITCH, help="the table's first row names the columns")
    add("--labels", action=_SWITCH, help="the table's first column names the rows")
    add("--skip-rows", type=values.at_least(0), metavar="N", help="ignore the first N rows")
    add(
        "--drop",
        action="append",
        metavar="COLUMN",
        help="ignore a table's column, by name or number; repeat for more",
    )
    add("--key", metavar="NAME", help="which array of a .npz or .mat file, or layer of .h5ad")
    add(
        "--mask-var",
        metavar="COLUMN",
        help="keep the genes marked in this column of an .h5ad file's var, such as highly_variable",
    )


def _add_shared(command: argparse.ArgumentParser, model: Add) -> Add:
    """The options of both commands. Returns the way to add to those for tuning."""
    model("--tol", type=float, help="stationarity to reach")
    model("--max-iter", type=int, metavar="N", help="the most iterations for each solve")
    model("--random-state", type=int, metavar="SEED", help="of starts, folds and resamples")

    tuning = command.add_argument_group("tuning and stability").add_argument
    tuning(
        "--tune",
        action="store_true",
        help="choose the sparsity, and without -p the number of components, on held-out samples",
    )
    tuning("--cv", type=values.at_least(2), metavar="K", help="tune on K folds (default: 5)")
    tuning(
        "--stability",
        type=values.at_least(1),
        metavar="N",
        help="refit N random halves of the samples, and report how often each variable is chosen",
    )
    tuning("--jobs", type=values.at_least(1), metavar="N", help="threads (default: every core)")

    add = command.add_argument_group("output").add_argument
    add("--out", type=Path, metavar="DIR", help="write loadings, scores and a JSON summary here")
    add("--plot", action="store_true", help="also write plots to DIR")
    add(
        "--label",
        metavar="COLUMN",
        help="the samples' classes, in a column or a file: not fitted, but copied to the scores "
        "and coloured in the plots",
    )
    add("--verbose", action="store_true", help="print the fit's route and its progress")
    add("--progress", action="store_true", help="show a progress bar for long loops")
    return tuning


def _add_fit(fit: argparse.ArgumentParser) -> None:
    about = f"samples in rows and variables in columns: {_FORMATS}"
    fit.add_argument("files", nargs="+", type=Path, metavar="FILE", help=about)

    model = fit.add_argument_group("model")
    add = model.add_argument
    add(
        "-p",
        "--components",
        dest="n_components",
        type=values.components,
        default=argparse.SUPPRESS,
        metavar="P",
        help="how many components to find: a number, 'all', or a share of the variance such as 0.8",
    )
    sparsity = model.add_mutually_exclusive_group().add_argument
    sparsity("--alpha", type=float, help="sparsity, from 0 (PCA) to about 1 (default: 0.2)")
    sparsity(
        "--n-nonzero",
        type=values.counts,
        metavar="K[,K...]",
        help="non-zero loadings in total, or in each component as in 20,10,10, which needs no -p",
    )
    add(
        "--model",
        choices=["adjusted", "stiefel", "oblique", "overlapping"],
        help="components close to PCA's (the default), the sparsest basis of nearly their span, "
        "nearly uncorrelated scores, or components that share variables freely",
    )
    add("--scale", action="store_true", help="divide each variable by its standard deviation")
    add("--center", action=_SWITCH, help="take its mean from each variable (the default)")
    add("--positive", action="store_true", help="allow no negative loading")
    add("--refit", action=_SWITCH, help="undo the shrinkage (default: with --n-nonzero only)")
    add("--covariance", action=_SWITCH, help="the file is a covariance or correlation matrix")
    add(
        "--missing",
        choices=["error", "impute"],
        help="refuse blank and NA cells (the default), or fill them in from the model",
    )
    add(
        "--sample-weight",
        metavar="COLUMN",
        help="weight the samples by this column, or by the numbers in a file of this name",
    )
    add(
        "--feature-groups",
        metavar="SOURCE",
        help="choose whole groups of variables: a row of the table, a column of an .h5ad file's "
        "var, or a file of names and their groups",
    )
    add("--n-starts", type=int, metavar="N", help="keep the best of N starts (default: 1)")
    _add_shared(fit, add)(
        "--keep",
        type=values.share,
        metavar="SHARE",
        help="tune for the fewest variables that keep this share of what PCA predicts, such as 0.9",
    )
    _add_reading(fit.add_argument_group("reading", "What is left out is detected.").add_argument)


def _add_cca(cca: argparse.ArgumentParser) -> None:
    about = f"two sets of variables, measured on the same samples: {_FORMATS}"
    cca.add_argument("x_file", type=Path, metavar="X_FILE", help=about)
    cca.add_argument("y_file", type=Path, metavar="Y_FILE")

    add = cca.add_argument_group("model").add_argument
    add(
        "-p",
        "--components",
        dest="n_components",
        type=values.at_least(1),
        metavar="P",
        help="how many pairs to find (default: 2, or 1 if a file has one variable)",
    )
    about = "sparsity of both files, or of each as in 0.3,0; 0 is dense (default: 0.2)"
    add("--alpha", type=values.alphas, metavar="A[,A]", help=about)
    about = "variables in each pair, for both files or for each; a blank leaves one to --alpha"
    add("--n-nonzero", type=values.view_counts, metavar="K[,K]", help=about)
    add("--ridge", type=values.ridge, help="added to each correlation matrix (default: auto)")
    add("--relax", action=_SWITCH, help="lighten the penalty on large weights (the default)")
    _add_shared(cca, add)

    about = "For both files. For one alone, write --x-transpose, --y-drop COLUMN and so on."
    add = cca.add_argument_group("reading", about).add_argument
    add("--in-order", action="store_true", help="pair the rows as they come, and not by name")
    _add_reading(add)
    for view in "xy":

        def add_for_view(flag: str, view: str = view, **keywords: Any) -> None:
            keywords["help"] = argparse.SUPPRESS
            add(f"--{view}{flag[1:]}", **keywords)

        _add_reading(add_for_view)


def _expanded(path: Path) -> list[Path]:
    """Windows' shells leave a pattern such as runs/*.csv to the program."""
    return [path] if os.path.lexists(path) else sorted(map(Path, glob.glob(str(path)))) or [path]


def _check_tuning(arguments: argparse.Namespace, command: argparse.ArgumentParser) -> None:
    given = {name for name, value in vars(arguments).items() if value is not None}
    arguments.tune |= bool(given & {"keep", "cv"})
    for name in _NOT_WITH_TUNE:
        if arguments.tune and name in given:
            command.error(f"--{name.replace('_', '-')} is not allowed with tuning")


def _complete_fit(arguments: argparse.Namespace, fit: argparse.ArgumentParser) -> None:
    arguments.files = [path for given in arguments.files for path in _expanded(given)]
    if "n_components" in arguments:
        if arguments.tune and not isinstance(arguments.n_components, int):
            fit.error("with tuning, give -p a number, or leave it out to have it chosen")
    elif arguments.tune:
        arguments.n_components = None
    elif isinstance(arguments.n_nonzero, list):
        arguments.n_components = len(arguments.n_nonzero)
    else:
        fit.error("give --tune, -p/--components, or a count for each as in --n-nonzero 20,10,10")


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    top = _Parser(prog="rpgfast", description="Fast sparse PCA and CCA.", allow_abbrev=False)
    top.add_argument("--version", action="version", version=f"rpgfast {__version__}")
    commands = top.add_subparsers(dest="command", required=True)

    def command(name: str, about: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=about, description=about, allow_abbrev=False)

    _add_fit(fit := command("fit", "find the sparse principal components of each file"))
    _add_cca(cca := command("cca", "find sparse pairs of correlated scores in two files"))
    command("compile", "compile every kernel now, so that no later run has to")

    arguments = top.parse_args(argv)
    if arguments.command == "fit":
        _check_tuning(arguments, fit)
        _complete_fit(arguments, fit)
    elif arguments.command == "cca":
        _check_tuning(arguments, cca)
        arguments.files = [arguments.x_file, arguments.y_file]
    return arguments
