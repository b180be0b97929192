"""Many solves: on threads or executors, along a path of penalties, and into a checkpoint."""

from .batch import solve_batch, solve_stream
from .path import solve_path

__all__ = ["solve_batch", "solve_path", "solve_stream"]
