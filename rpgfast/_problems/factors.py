"""The chains of structs that stand for a product's manifolds, normals and penalties."""

from collections.abc import Iterator
from typing import Any, TypeVar

from .._base.layout import new_points
from .._base.points import Form
from ..kernels.linalg.window import Window
from ..kernels.runtime.simd import padded

Link = TypeVar("Link")


def new_windows(form: Form) -> Iterator[Window]:
    first = 0
    for n, p in (factor.size for factor in form.factors):
        is_narrow = padded(n) != padded(form.size[0])
        copies = new_points((n, p), "x", "v", "out") if is_narrow else {}
        yield Window(first=first, count=p, is_narrow=is_narrow, **copies)
        first += p


def chain(structs: list[Any], end: Link) -> Link:
    """Join the links, and return the first. `end` is never called."""
    structs[-1].is_last = True
    for link in reversed(structs):
        link.rest, end = end, link
    return end


def links(head: Any) -> Iterator[Any]:
    yield head
    if not head.is_last:
        yield from links(head.rest)
