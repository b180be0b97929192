"""The `rpgfast` command. Optional packages are imported only by the command that needs them."""

import argparse
import contextlib
import io
import sys
from collections.abc import Sequence
from typing import Any

from .._base.optional import require
from .._solvers import precompile
from .arguments import parse
from .console import Tolerant, complain


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # names need not fit the terminal
    arguments = parse(argv)
    output: Any = Tolerant(sys.stdout)
    errors: Any = Tolerant(sys.stderr)
    with contextlib.redirect_stdout(output), contextlib.redirect_stderr(errors):
        status = _run(arguments)
        if output.fault:
            complain("error", "cannot write to standard output", output.fault)
    return 1 if output.fault else status


def _run(arguments: argparse.Namespace) -> int:
    try:
        if arguments.command == "compile":
            precompile()
            print("All kernels are compiled.")
            return 0
        for module in ("pandas", "sklearn"):
            require(module, "cli", f"rpgfast {arguments.command}")
        from .cca import relate_files
        from .fit import fit_files

        return (fit_files if arguments.command == "fit" else relate_files)(arguments)
    except (ImportError, MemoryError, OSError, ValueError) as error:
        complain("error", error)
        return 1
    except KeyboardInterrupt:
        complain("error", "interrupted")
        return 130
