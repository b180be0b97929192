"""Imports of the packages that come with an extra."""

import importlib
from typing import Any


def require(module: str, extra: str, purpose: str) -> Any:
    """Import `module`, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise ImportError(
            f"{purpose} needs {module}, which is not installed. It comes with rpgfast's "
            f"'{extra}' extra: run pip install '.[{extra}]' in the rpgfast checkout."
        ) from error
