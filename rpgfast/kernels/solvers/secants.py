"""The part of `smooth.py` that the Newton method for modes shares."""

from .smooth import backtrack

__all__ = ["backtrack"]
