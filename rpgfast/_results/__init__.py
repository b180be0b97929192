"""What a solve returns, how it is stored, and many results as a table."""

from .result import History, Iterate, Result, Status, failed_result, from_parts, to_parts
from .stack import StackResult, blank_stack, joined_stacks, put_result
from .summary import summary

__all__ = [
    "History",
    "Iterate",
    "Result",
    "StackResult",
    "Status",
    "blank_stack",
    "failed_result",
    "from_parts",
    "joined_stacks",
    "put_result",
    "summary",
    "to_parts",
]
