"""What a solve returns, how it is stored, and many results as a table."""

from .result import History, Iterate, Result, Status, failed_result, from_parts, to_parts
from .summary import summary

__all__ = [
    "History",
    "Iterate",
    "Result",
    "Status",
    "failed_result",
    "from_parts",
    "summary",
    "to_parts",
]
