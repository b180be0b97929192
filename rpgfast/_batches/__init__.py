"""Many solves: on threads or executors, along a path of penalties, and into a checkpoint."""

from .batch import solve_batch, solve_stream
from .mapping import map_items
from .path import solve_path
from .stack import solve_stack

__all__ = ["map_items", "solve_batch", "solve_path", "solve_stack", "solve_stream"]
