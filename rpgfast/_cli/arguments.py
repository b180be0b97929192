"""The command line's grammar."""

import argparse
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
        type=int,
        required=True,
        metavar="P",
        help="how many components to find",
    )
    sparsity = model.add_mutually_exclusive_group().add_argument
    sparsity("--alpha", type=float, help="sparsity, from 0 (PCA) to about 1 (default: 0.2)")
    sparsity("--n-nonzero", type=int, metavar="K", help="at most K non-zero loadings in total")
    add(
        "--model",
        choices=["stiefel", "oblique"],
        help="orthonormal components (the default), or nearly uncorrelated scores",
    )
    add("--scale", action="store_true", help="divide each variable by its standard deviation")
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


def parser() -> argparse.ArgumentParser:
    top = _Parser(prog="rpgfast", description="Fast sparse PCA.", allow_abbrev=False)
    top.add_argument("--version", action="version", version=f"rpgfast {__version__}")
    commands = top.add_subparsers(dest="command", required=True)
    about = "find the sparse principal components of each file"
    _add_fit_arguments(
        commands.add_parser("fit", help=about, description=about, allow_abbrev=False)
    )
    about = "compile every kernel now, so that no later run has to"
    commands.add_parser("compile", help=about, description=about)
    return top
