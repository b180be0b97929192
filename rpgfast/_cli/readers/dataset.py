"""What a reader is told, and what it returns."""

import contextlib
import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray


class Hints(NamedTuple):
    """The reading options. None means "detect it"."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    labels: bool | None = None
    skip_rows: int = 0
    drop: tuple[str, ...] = ()
    key: str | None = None
    covariance: bool | None = None
    sheet: str | None = None
    transpose: bool = False
    missing: str | None = None
    sample_weight: str | None = None
    label: str | None = None
    feature_groups: str | None = None
    mask_var: str | None = None

    @classmethod
    def of(cls, options: Mapping[str, Any], view: str = "") -> Self:
        """From the command line, where an option for one view overrides that for both."""
        given: dict[str, Any] = {}
        for name in cls._fields:
            shared, own = options.get(name), options.get(f"{view}_{name}")
            if name == "drop":
                given[name] = (*(shared or ()), *(own or ()))
            elif name == "transpose":
                given[name] = bool(shared or own)
            elif (value := shared if own is None else own) is not None:
                given[name] = value
        return cls(**given)

    @property
    def annotations(self) -> tuple[str | None, str | None]:
        """What annotates the file's rows, and what its columns."""
        pair = self.label, self.feature_groups
        return pair[::-1] if self.transpose else pair

    @property
    def allows_gaps(self) -> bool:
        return self.missing == "impute"


@dataclass
class Dataset:
    values: Any  # an array or a sparse matrix; finite, but for NaN if gaps are allowed
    names: list[str] | None = None
    labels: list[str] | None = None
    notes: list[str] = field(default_factory=list)  # decisions that the user should know of
    weights: Any = None
    columns: list[int] | None = None  # each variable's column in a table, counted from 1
    classes: list[str] | None = None  # of the samples
    groups: list[str] | None = None  # of the variables

    def variable_names(self) -> list[str]:
        return self.names or [f"x{j + 1}" for j in range(self.values.shape[1])]

    def sample_names(self) -> list[str]:
        return self.labels or [str(i + 1) for i in range(self.values.shape[0])]

    def transpose(self) -> None:
        self.values, self.names, self.labels = self.values.T, self.labels, self.names
        self.columns, self.classes, self.groups = None, self.groups, self.classes

    def keep_variables(self, keep: NDArray[Any]) -> None:
        self.values = self.values[:, np.flatnonzero(keep)]
        self.names = self.names and list(itertools.compress(self.names, keep))
        self.columns = self.columns and list(itertools.compress(self.columns, keep))
        self.groups = self.groups and list(itertools.compress(self.groups, keep))

    def take_samples(self, rows: Any) -> None:
        """Keep the rows of these indices, under the names or numbers that they had."""
        labels = self.sample_names()
        self.values, self.labels = self.values[rows], [labels[i] for i in rows]
        self.weights = None if self.weights is None else self.weights[rows]
        self.classes = self.classes and [self.classes[i] for i in rows]


def listing(items: Sequence[Any]) -> str:
    """The first few, for a note."""
    return ", ".join(map(repr, items[:5])) + f" and {len(items) - 5} more" * (len(items) > 5)


class CellError(ValueError):
    """A fault at a row and column of the file, both counted from 1."""

    def __init__(self, row: int, column: int, fault: str) -> None:
        super().__init__(f"row {row}, column {column}: {fault}")


@contextlib.contextmanager
def reading_as(suffix: str) -> Iterator[None]:
    """Each library has its own kinds of error for a damaged file."""
    try:
        yield
    except (MemoryError, CellError):
        raise
    except Exception as error:
        raise ValueError(f"cannot read it as a {suffix} file: {error}") from error
