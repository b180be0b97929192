"""A penalty for each factor of a product, as a chain like that of the manifolds."""

from .. import interface
from ..interface import (
    LinearMap,
    Penalty,
    column_diagonal,
    map_product,
    penalty_value,
    pull_back,
    shrink,
    shrink_column,
    shrink_derivative,
    shrink_diagonal,
)
from ..linalg.blocks import row_product, row_scale
from ..linalg.window import Window, enter, enter_columns, leave, leave_columns
from ..runtime.structs import Matrix


class PerFactor(Penalty):
    own: Penalty
    rest: Penalty
    is_last: bool
    window: Window
    # An entrywise penalty has no `shrink_derivative`. If another factor's needs one, this holds
    # the last diagonal, with each column times its step.
    jacobian: Matrix


@interface.penalty_value.register
def value_of_each(link: PerFactor, x: Matrix) -> float:
    enter(link.window, x, x, x)
    value = penalty_value(link.own, link.window.x)
    return value if link.is_last else value + penalty_value(link.rest, x)


@interface.shrink.register
def shrink_each(
    link: PerFactor, step: float, b: Matrix, x: Matrix, eta: Matrix
) -> tuple[float, float, float]:
    w = link.window
    enter(w, x, b, eta)
    own = shrink(link.own, step, w.v, w.x, w.out)
    leave(w, eta)
    rest = (0.0, 0.0, 0.0) if link.is_last else shrink(link.rest, step, b, x, eta)
    return own[0] + rest[0], own[1] + rest[1], own[2] + rest[2]


@interface.shrink_column.register
def shrink_one_column(
    link: PerFactor, j: int, step: float, b: Matrix, x: Matrix, eta: Matrix
) -> tuple[float, float, float]:
    w = link.window
    k = j - w.first
    if k >= w.count:
        return shrink_column(link.rest, j, step, b, x, eta)
    enter_columns(w, (k, k + 1), x, b, eta)
    found = shrink_column(link.own, k, step, w.v, w.x, w.out)
    leave_columns(w, (k, k + 1), eta)
    return found


@interface.shrink_diagonal.register
def diagonal_of_each(link: PerFactor, step: float, b: Matrix, blur: float, out: Matrix) -> None:
    w = link.window
    enter(w, b, b, out)
    shrink_diagonal(link.own, step, w.v, blur, w.out)
    for k in range(len(link.jacobian)):
        row_scale(step, w.out, k, link.jacobian)
    leave(w, out)
    if not link.is_last:
        shrink_diagonal(link.rest, step, b, blur, out)


@interface.column_diagonal.register
def diagonal_of_one_column(
    link: PerFactor, j: int, step: float, b: Matrix, blur: float, out: Matrix
) -> None:
    w = link.window
    k = j - w.first
    if k >= w.count:
        column_diagonal(link.rest, j, step, b, blur, out)
        return
    enter_columns(w, (k, k + 1), b, b, out)
    column_diagonal(link.own, k, step, w.v, blur, w.out)
    if len(link.jacobian):
        row_scale(step, w.out, k, link.jacobian)
    leave_columns(w, (k, k + 1), out)


@interface.shrink_derivative.register
def derivative_of_each(link: PerFactor, step: float, b: Matrix, d: Matrix, out: Matrix) -> None:
    w = link.window
    enter(w, b, d, out)
    for k in range(len(link.jacobian)):
        row_product(link.jacobian, k, w.v, k, w.out)
        row_scale(1.0 / step, w.out, k, w.out)
    if not len(link.jacobian):
        shrink_derivative(link.own, step, w.x, w.v, w.out)
    leave(w, out)
    if not link.is_last:
        shrink_derivative(link.rest, step, b, d, out)


class EachMap(LinearMap):
    """The factors' maps or their adjoints, where a penalty is composite."""

    own: LinearMap
    rest: LinearMap
    is_last: bool
    window: Window
    image: Window


@interface.map_product.register
def map_each(link: EachMap, x: Matrix, out: Matrix) -> None:
    enter(link.window, x, x, x)
    enter(link.image, out, out, out)
    map_product(link.own, link.window.x, link.image.out)
    leave(link.image, out)
    if not link.is_last:
        map_product(link.rest, x, out)


@interface.pull_back.register
def pull_back_each(link: EachMap, x: Matrix, y: Matrix, out: Matrix) -> None:
    enter(link.window, x, x, out)
    enter(link.image, y, y, y)
    pull_back(link.own, link.window.x, link.image.x, link.window.out)
    leave(link.window, out)
    if not link.is_last:
        pull_back(link.rest, x, y, out)
