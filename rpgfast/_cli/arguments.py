"""The command line's grammar."""

import argparse
import glob
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from .. import __version__
from .console import complain


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        complain("error", f"{message} (see {self.prog} --help)")
        self.exit(2)


def _encoding(name: str) -> str:
    try:
        "a".encode(name)
    except LookupError:
        raise argparse.ArgumentTypeError(f"unknown encoding {name!r}") from None
    return name


def _delimiter(text: str) -> str:
    text = {"tab": "\t", "\\t": "\t", "space": " "}.get(text, text)
    if len(text) != 1 or text in '"\r\n':
        raise argparse.ArgumentTypeError("give one character, 'tab' or 'space'")
    return text


def _count(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least 0")
    return int(text)


def _components(text: str) -> int | float | None:
    if text.lower() == "all":
        return None
    if re.fullmatch(r"[-+]?\d+", text):
        return int(text)
    if re.fullmatch(r"(\d+\.?\d*|\.\d+)%?", text):
        share = float(text.replace("%", "e-2"))
        if 0.0 < share < 1.0:
            return share
    raise argparse.ArgumentTypeError(
        f"{text!r} is not a whole number, 'all', or a share between 0 and 1 such as 0.8 or 80%"
    )


def _counts(text: str) -> int | list[int]:
    """A total, or a count for each component. A zero in front would be a thousands separator's."""
    counts = [count.strip() for count in text.split(",")]
    if not all(re.fullmatch(r"0|[1-9]\d*", count) for count in counts):
        raise argparse.ArgumentTypeError(
            f"{text!r} is neither a total such as 1000 nor a list such as 20,10,10"
        )
    return list(map(int, counts)) if len(counts) > 1 else int(counts[0])


def _expanded(path: Path) -> list[Path]:
    """Windows' shells leave a pattern such as runs/*.csv to the program."""
    return [path] if os.path.lexists(path) else sorted(map(Path, glob.glob(str(path)))) or [path]


def _add_fit_arguments(fit: argparse.ArgumentParser) -> None:
    switch = argparse.BooleanOptionalAction
    fit.add_argument(
        "files",
        nargs="+",
        type=Path,
        metavar="FILE",
        help="samples in rows and variables in columns: CSV, TSV, .xlsx, .parquet, .h5ad, .npy, "
        ".npz, .mat or .mtx",
    )

    # These take the estimator's names, and its defaults when left out.
    model = fit.add_argument_group("model")
    add = model.add_argument
    add(
        "-p",
        "--components",
        dest="n_components",
        type=_components,
        default=argparse.SUPPRESS,
        metavar="P",
        help="how many components to find: a number, 'all', or a share of the variance such as 0.8",
    )
    sparsity = model.add_mutually_exclusive_group().add_argument
    sparsity("--alpha", type=float, help="sparsity, from 0 (PCA) to about 1 (default: 0.2)")
    sparsity(
        "--n-nonzero",
        type=_counts,
        metavar="K[,K...]",
        help="non-zero loadings in total, or in each component as in 20,10,10, which needs no -p",
    )
    add(
        "--model",
        choices=["adjusted", "stiefel", "oblique"],
        help="components close to PCA's (the default), the sparsest basis of nearly their span, "
        "or nearly uncorrelated scores",
    )
    add("--scale", action="store_true", help="divide each variable by its standard deviation")
    add("--center", action=switch, help="take its mean from each variable (the default)")
    add("--positive", action="store_true", help="allow no negative loading")
    add("--refit", action=switch, help="undo the shrinkage (default: with --n-nonzero only)")
    add("--covariance", action=switch, help="the file is a covariance or correlation matrix")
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
    add("--tol", type=float, help="stationarity to reach, relative to the Lipschitz constant")
    add("--max-iter", type=int, metavar="N", help="the most iterations for each solve")
    add("--n-starts", type=int, metavar="N", help="keep the best of N starts (default: 1)")
    add("--random-state", type=int, metavar="SEED", help="seeds those starts (default: 0)")

    add = fit.add_argument_group("output").add_argument
    add("--out", type=Path, metavar="DIR", help="write loadings, scores and a JSON summary here")
    add("--plot", action="store_true", help="also write plots to DIR")

    add = fit.add_argument_group("reading", "What is left out is detected.").add_argument
    add("--transpose", action="store_true", help="variables are in rows, and samples in columns")
    add("--sheet", metavar="NAME", help="which sheet of a workbook, by name or number")
    add("--encoding", type=_encoding, help="of a text file, such as cp1250")
    add("--delimiter", type=_delimiter, help="one character, 'tab' or 'space'")
    add("--decimal", choices=["point", "comma"], help="the decimal mark")
    add("--header", action=switch, help="the table's first row names the columns")
    add("--labels", action=switch, help="the table's first column names the rows")
    add("--skip-rows", type=_count, default=0, metavar="N", help="ignore the first N rows")
    add(
        "--drop",
        action="append",
        default=[],
        metavar="COLUMN",
        help="ignore a table's column, by name or number; repeat for more",
    )
    add("--key", metavar="NAME", help="which array of a .npz or .mat file, or layer of .h5ad")


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    top = _Parser(prog="rpgfast", description="Fast sparse PCA.", allow_abbrev=False)
    top.add_argument("--version", action="version", version=f"rpgfast {__version__}")
    commands = top.add_subparsers(dest="command", required=True)
    about = "find the sparse principal components of each file"
    fit = commands.add_parser("fit", help=about, description=about, allow_abbrev=False)
    _add_fit_arguments(fit)
    about = "compile every kernel now, so that no later run has to"
    commands.add_parser("compile", help=about, description=about)

    arguments = top.parse_args(argv)
    if "files" in arguments:
        arguments.files = [path for given in arguments.files for path in _expanded(given)]
    if arguments.command == "fit" and "n_components" not in arguments:
        if not isinstance(arguments.n_nonzero, list):
            fit.error("give -p/--components, or a count for each as in --n-nonzero 20,10,10")
        arguments.n_components = len(arguments.n_nonzero)
    return arguments
