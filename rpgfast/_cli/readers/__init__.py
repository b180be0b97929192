"""From a file to a `Dataset`.

`formats` chooses a reader. Text, workbooks and Parquet become a `grid` of cells, in which `table`
finds the variables, so they share its rules. A grid keeps the types and the structure that its file
declares, and only text is guessed at. The other formats hold a matrix as it is.
"""

from .dataset import Dataset, Hints
from .formats import read, split_name

__all__ = ["Dataset", "Hints", "read", "split_name"]
