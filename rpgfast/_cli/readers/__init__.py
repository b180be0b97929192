"""From a file to a `Dataset`.

`formats` chooses a reader. Text, workbooks and Parquet become a `grid` of cells, in which `table`
finds the variables, so they share its rules. A grid keeps the types and the structure that its file
declares, and only text is guessed at. The other formats hold a matrix as it is.
"""

from .dataset import Dataset, Hints, listing
from .formats import add_classes, read, split_name
from .numbers import FILL_ADVICE

__all__ = ["FILL_ADVICE", "Dataset", "Hints", "add_classes", "listing", "read", "split_name"]
