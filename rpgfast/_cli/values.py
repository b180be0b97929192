"""The values that options take. Each function reads one kind, or says what it expected."""

import argparse
import re
from collections.abc import Callable
from typing import Any


def encoding(name: str) -> str:
    try:
        "a".encode(name)
    except LookupError:
        raise argparse.ArgumentTypeError(f"unknown encoding {name!r}") from None
    return name


def delimiter(text: str) -> str:
    text = {"tab": "\t", "\\t": "\t", "space": " "}.get(text, text)
    if len(text) != 1 or text in '"\r\n':
        raise argparse.ArgumentTypeError("give one character, 'tab' or 'space'")
    return text


def at_least(low: int) -> Callable[[str], int]:
    def count(text: str) -> int:
        if not text.isdecimal() or int(text) < low:
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least {low}")
        return int(text)

    return count


def _fraction(text: str) -> float:
    """0.8 or 80%, and otherwise 0."""
    return float(text.replace("%", "e-2")) if re.fullmatch(r"(\d+\.?\d*|\.\d+)%?", text) else 0.0


def share(text: str) -> float:
    if not 0.0 < _fraction(text) <= 1.0:
        raise argparse.ArgumentTypeError(f"{text!r} is not a share such as 0.9 or 90%")
    return _fraction(text)


def components(text: str) -> int | float | None:
    if text.lower() == "all":
        return None
    if re.fullmatch(r"[-+]?\d+", text):
        return int(text)
    if 0.0 < _fraction(text) < 1.0:
        return _fraction(text)
    raise argparse.ArgumentTypeError(
        f"{text!r} is not a whole number, 'all', or a share between 0 and 1 such as 0.8 or 80%"
    )


def counts(text: str) -> int | list[int]:
    """A total, or a count for each component. A zero in front would be a thousands separator's."""
    parts = [part.strip() for part in text.split(",")]
    if not all(re.fullmatch(r"0|[1-9]\d*", part) for part in parts):
        raise argparse.ArgumentTypeError(
            f"{text!r} is neither a total such as 1000 nor a list such as 20,10,10"
        )
    return list(map(int, parts)) if len(parts) > 1 else int(parts[0])


def _for_views(text: str, pattern: str, read: Callable[[str], Any], example: str) -> Any:
    parts = [part.strip() for part in text.split(",")]
    if len(parts) > 2 or not all(re.fullmatch(pattern, part) for part in parts):
        raise argparse.ArgumentTypeError(f"{text!r} is not one value, or two as in {example}")
    return tuple(map(read, parts)) if len(parts) == 2 else read(text)


def alphas(text: str) -> Any:
    if re.fullmatch(r"0,[1-9]\d*|0,0\d+", text):
        raise argparse.ArgumentTypeError(f"write {text.replace(',', '.')} with a decimal point")
    return _for_views(text, r"\d+\.?\d*(e-?\d+)?|\.\d+", float, "0.3,0")


def view_counts(text: str) -> Any:
    """A blank leaves that view to `alpha`."""
    return _for_views(text, r"[1-9]\d*|", lambda part: int(part) if part else None, "40,4")


def ridge(text: str) -> float | str:
    return text if text == "auto" else float(text)
