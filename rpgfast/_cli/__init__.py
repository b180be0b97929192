"""The `rpgfast` command. Optional packages are imported only by the command that needs them."""

import io
import sys
from collections.abc import Sequence

from .._base.optional import require
from .._solvers import precompile
from .arguments import parse
from .console import complain, say


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # names need not fit the terminal
    arguments = parse(argv)
    try:
        if arguments.command == "compile":
            precompile()
            say("All kernels are compiled.")
            return 0
        for module in ("pandas", "sklearn"):
            require(module, "cli", "rpgfast fit")
        from .fit import fit_files

        return fit_files(arguments)
    except (ImportError, OSError, ValueError) as error:
        complain("error", error)
        return 1
    except KeyboardInterrupt:
        complain("error", "interrupted")
        return 130
