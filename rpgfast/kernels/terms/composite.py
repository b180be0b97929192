"""g(D X), and products with D in the forms that it comes in."""

import numpy as np

from .. import interface
from ..host import Host, call_host
from ..interface import LinearMap, Penalty, map_product, penalty_value
from ..linalg.blocks import combine, copy, gram, unpack
from ..runtime.calls import call_python
from ..runtime.structs import Indices, Matrix, Offsets, Vector


class Composite(Penalty):
    """It has a value and no prox."""

    inner: Penalty  # g
    forward: LinearMap  # D
    backward: LinearMap  # D'
    image: Matrix


@interface.penalty_value.register
def composite_value(penalty: Composite, x: Matrix) -> float:
    map_product(penalty.forward, x, penalty.image)
    return penalty_value(penalty.inner, penalty.image)


@interface.pull_back.register
def linear_pull_back(linear_map: LinearMap, x: Matrix, y: Matrix, out: Matrix) -> None:
    map_product(linear_map, y, out)


class Identity(LinearMap):
    pass


@interface.map_product.register
def identity_product(linear_map: Identity, x: Matrix, out: Matrix) -> None:
    copy(x, out)


class DenseRows(LinearMap):
    matrix: Matrix  # D, with padded rows


@interface.map_product.register
def rows_product(linear_map: DenseRows, x: Matrix, out: Matrix) -> None:
    gram(x, linear_map.matrix, out)


class DenseColumns(LinearMap):
    matrix: Matrix  # D', with padded rows


@interface.map_product.register
def columns_product(linear_map: DenseColumns, x: Matrix, out: Matrix) -> None:
    combine(x, linear_map.matrix, 0.0, out, out)


class CompressedRows(LinearMap):
    values: Vector
    columns: Indices
    starts: Offsets


@interface.map_product.register
def sparse_product(linear_map: CompressedRows, x: Matrix, out: Matrix) -> None:
    values, columns, starts = linear_map.values, linear_map.columns, linear_map.starts
    for j in range(x.shape[0]):
        for i in range(len(starts) - 1):
            entry = 0.0
            for k in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
                entry += values[k] * x[j, np.uint32(columns[k])]
            out[j, i] = entry


class HostedMap(LinearMap):
    """A `LinearOperator`. Python is given the kernels' own layout."""

    function: int
    argument: Matrix
    result: Matrix


@interface.map_product.register
def hosted_product(linear_map: HostedMap, x: Matrix, out: Matrix) -> None:
    copy(x, linear_map.argument)
    call_python(linear_map.function)
    copy(linear_map.result, out)


class Nonlinear(LinearMap):
    """A user's c(X), or the adjoint of its derivative."""

    host: Host


@interface.map_product.register
def nonlinear_value(linear_map: Nonlinear, x: Matrix, out: Matrix) -> None:
    call_host(linear_map.host, x, out)


@interface.pull_back.register
def nonlinear_pull_back(linear_map: Nonlinear, x: Matrix, y: Matrix, out: Matrix) -> None:
    unpack(y, linear_map.host.second)
    call_host(linear_map.host, x, out)
