"""Users' points, which may be complex or tuples, as the one real matrix that solvers see."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import checks
from .checks import Array


@dataclass(frozen=True)
class Form:
    """A real matrix, which stands for itself."""

    size: tuple[int, int]  # of the joined matrix

    is_plain = True
    is_complex = False

    @property
    def shape(self) -> Any:
        """As users see it."""
        return self.size

    @property
    def factors(self) -> tuple["Form", ...]:
        return ()

    def parted(self, x: Array) -> Any:
        """A copy of a joined matrix, in the users' form."""
        return x.copy()

    def fill(self, value: Any, out: Array, name: str) -> None:
        """Write a user's point, which need not be finite, into a joined matrix."""
        out[...] = self._shaped(checks.real_array(value, name), name)

    def _shaped(self, array: Any, name: str) -> Any:
        if self.shape not in (array.shape, (*array.shape, 1)):
            raise ValueError(f"{name} must have shape {self.shape}, not {array.shape}")
        return array.reshape(self.shape)

    def joined(self, value: Any, name: str) -> Array:
        """A user's point, checked and copied."""
        out = np.zeros(self.size)
        self.fill(value, out, name)
        checks.check_finite(out, name)
        return out

    def described(self) -> Any:
        """For JSON. Files store this, and `from_description` reads it."""
        return list(self.size)


@dataclass(frozen=True)
class Complex(Form):
    """Each row's real part, followed by its imaginary part."""

    is_plain = False
    is_complex = True

    @property
    def shape(self) -> Any:
        return self.size[0] // 2, self.size[1]

    def parted(self, x: Array) -> Any:
        z = np.empty(self.shape, np.complex128)
        z.real, z.imag = x[::2], x[1::2]
        return z

    def fill(self, value: Any, out: Array, name: str) -> None:
        is_complex = has_complex_entries(value) and not np.ma.isMaskedArray(value)
        z = self._shaped(np.asarray(value) if is_complex else checks.real_array(value, name), name)
        out[::2], out[1::2] = z.real, z.imag

    def described(self) -> Any:
        return {"complex": list(self.size)}


@dataclass(frozen=True)
class SideBySide(Form):
    """A tuple's members in neighbouring columns, with zeros below the shorter ones."""

    members: tuple[Form, ...]

    is_plain = False

    @classmethod
    def of(cls, members: Any) -> "SideBySide":
        heights, widths = zip(*(member.size for member in members), strict=True)
        return cls((max(heights), sum(widths)), tuple(members))

    @property
    def shape(self) -> Any:
        return tuple(member.shape for member in self.members)

    @property
    def factors(self) -> tuple[Form, ...]:
        return self.members

    def blocks(self, x: Array) -> Iterator[Array]:
        """Each member's entries of a joined matrix, without a copy."""
        first = 0
        for n, p in (member.size for member in self.members):
            yield x[:n, first : first + p]
            first += p

    def of_blocks(self, blocks: Any) -> Array:
        """The inverse of `blocks`."""
        out = np.zeros(self.size)
        for place, block in zip(self.blocks(out), blocks, strict=True):
            place[...] = block
        return out

    def parted(self, x: Array) -> Any:
        return tuple(map(lambda member, block: member.parted(block), self.members, self.blocks(x)))

    def fill(self, value: Any, out: Array, name: str) -> None:
        if not isinstance(value, tuple | list) or len(value) != len(self.members):
            raise ValueError(f"{name} must be a tuple of arrays of shapes {self.shape}")
        for index, block in enumerate(self.blocks(out)):
            self.members[index].fill(value[index], block, f"{name}[{index}]")

    def described(self) -> Any:
        return {"factors": [member.described() for member in self.members]}


def from_description(described: Any) -> Form:
    if isinstance(described, list):
        n, p = described
        return Form((n, p))
    if "complex" in described:
        return Complex(from_description(described["complex"]).size)
    return SideBySide.of([from_description(member) for member in described["factors"]])


def arrays_in(value: Any) -> list[Any]:
    """The arrays of a point, in order."""
    return [a for item in value for a in arrays_in(item)] if isinstance(value, tuple) else [value]


def _is_tuple_of_arrays(value: Any) -> bool:
    return isinstance(value, tuple) and all(hasattr(a, "shape") for a in arrays_in(value) or [0])


def has_complex_entries(value: Any) -> bool:
    try:
        return bool(np.iscomplexobj(value))
    except ValueError:  # ragged, as a later check will say
        return False


def _array_form(value: Any, name: str, dimensions: tuple[int, ...]) -> Form:
    is_complex = has_complex_entries(value)
    shape = checks.real_array(np.real(value) if is_complex else value, name).shape
    if len(shape) not in dimensions:
        raise ValueError(f"{name} must have shape (n, p), not {shape}")
    n, p = (*shape, 1)[:2]
    return Complex((2 * n, p)) if is_complex else Form((n, p))


def matrix_form(value: Any, name: str) -> Form:
    """The form of one real or complex matrix."""
    return _array_form(value, name, (2,))


def form_of(value: Any, name: str) -> Form:
    """The form of a point that comes without a manifold. A vector stands for one column."""
    if _is_tuple_of_arrays(value):
        return SideBySide.of([form_of(item, name) for item in value])
    return _array_form(value, name, (1, 2))
