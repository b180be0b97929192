"""Problems from the field's papers, each with the method that its authors would write in NumPy."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg
from numpy.typing import NDArray

import rpgfast
from rpgfast.datasets import correlated_data

Array = NDArray[np.float64]


class Case(NamedTuple):
    problem: rpgfast.Problem  # with its start
    rival: str
    iterates: Callable[[float], Iterator[Any]]  # the rival's points, for a value of its constant
    constants: tuple[float, ...]  # the values that are tried


def soft(b: Any, level: Any) -> Any:
    if np.iscomplexobj(b):
        return b * np.maximum(1 - level / np.maximum(np.abs(b), 1e-300), 0)
    return b - np.clip(b, -level, level)


def polar(v: Any) -> Any:
    values, vectors = np.linalg.eigh(v.conj().T @ v)
    return v @ (vectors / np.sqrt(values) @ vectors.conj().T)


def splitting(
    x: Array, gradient: Callable[[Array], Array], prox: Any, nearest: Any, weight: float
) -> Iterator[Array]:
    """Linearised ADMM for X = Y, with X on the manifold and the penalty on Y."""
    y, multiplier = x, np.zeros_like(x)
    while True:
        x = nearest(y - multiplier - gradient(x) / weight)
        y = prox(x + multiplier, 1 / weight)
        multiplier += x - y
        yield x


def _pca(a: Array, p: int, manifold: Any, penalty: Any, prox: Any, relief: Any = None) -> Case:
    model = rpgfast.stiefel_spca(a, p, penalty)
    problem = rpgfast.Problem(manifold(a.shape[1], p), model.smooth, penalty, model.x0)
    scale = np.linalg.norm(a, 2) ** 2

    def gradient(x: Array) -> Array:
        pull = a.T @ (-2 * (a @ x))
        return pull if relief is None else pull - relief(x)

    return Case(
        problem,
        "linearised ADMM",
        lambda weight: splitting(model.x0, gradient, prox, polar, weight * scale),
        (0.1, 0.3, 1.0, 3.0),
    )


def row_sparse_subspace(m: int = 100, n: int = 2000, p: int = 5, lam: float = 16.0) -> Case:
    def prox(b: Array, step: float) -> Array:
        norms = np.sqrt(np.einsum("ij,ij->i", b, b))
        return b * np.maximum(1 - step * lam / np.maximum(norms, 1e-300), 0)[:, None]

    return _pca(correlated_data(m, n), p, rpgfast.Grassmann, rpgfast.L21(lam), prox)


def gene_sets(m: int = 100, n: int = 2000, p: int = 5, lam: float = 20.0, size: int = 20) -> Case:
    def prox(b: Array, step: float) -> Array:
        groups = b.reshape(-1, size, p)
        norms = np.sqrt(np.einsum("gij,gij->gj", groups, groups))[:, None]
        return (groups * np.maximum(1 - step * lam / np.maximum(norms, 1e-300), 0)).reshape(n, p)

    a = correlated_data(m, n)
    # Variables with the same leading component become neighbours, and so share sets.
    a = a[:, np.argsort(np.abs(rpgfast.stiefel_spca(a, p, 0.0).x0).argmax(axis=1), kind="stable")]
    return _pca(a, p, rpgfast.Stiefel, rpgfast.Group(lam, np.arange(n) // size), prox)


def unbiased_loadings(m: int = 100, n: int = 2000, p: int = 5, lam: float = 2.0) -> Case:
    gamma = 0.1 / lam
    return _pca(
        correlated_data(m, n),
        p,
        rpgfast.Stiefel,
        rpgfast.MCP(lam, gamma),
        lambda b, step: soft(b, step * lam),
        lambda x: np.clip(x / gamma, -lam, lam),
    )


def sparse_svd(m: int = 200, n: int = 1000, p: int = 4, lam: float = 0.2) -> Case:
    a, weights = correlated_data(m, n), np.linspace(1.0, 0.7, p)
    left, values, right = np.linalg.svd(a, full_matrices=False)
    start = left[:, :p], right[:p].T

    def value_and_grad(point: tuple[Array, Array]) -> tuple[float, tuple[Array, Array]]:
        u, v = point
        pull = a @ (v * -weights)
        return float(np.vdot(u, pull)), (pull, a.T @ (u * -weights))

    def iterates(weight: float) -> Iterator[tuple[Array, Array]]:
        u, v = start
        rest = (lambda b, step: soft(b, step * lam)), polar, weight * values[0]
        lefts = splitting(u, lambda _: a @ (v * -weights), *rest)
        rights = splitting(v, lambda _: a.T @ (u * -weights), *rest)
        while True:
            u = next(lefts)
            v = next(rights)
            yield u, v

    manifold = rpgfast.Product(rpgfast.Stiefel(m, p), rpgfast.Stiefel(n, p))
    problem = rpgfast.Problem(manifold, rpgfast.Smooth(value_and_grad), rpgfast.L1(lam), start)
    return Case(problem, "alternating ADMM", iterates, (0.1, 0.3, 1.0, 3.0))


def wannier_modes(n: int = 256, p: int = 8, lam: float = 0.1) -> Case:
    hops = np.exp(2j / n) * scipy.sparse.eye_array(n, format="csr")[np.roll(np.arange(n), 1)]
    identity = scipy.sparse.eye_array(n)
    h = (n / 50) ** 2 * (identity - 0.5 * (hops + hops.conj().T))
    model = rpgfast.compressed_modes(h, p, lam)
    start = model.manifold.random_point(0)

    def iterates(weight: float) -> Iterator[Any]:
        """Lai and Osher's splitting of orthogonality constraints."""
        solve = scipy.sparse.linalg.splu((2 * h / weight + 2 * identity).tocsc()).solve
        sparse, orthonormal, first, second = start, start, 0.0, 0.0
        while True:
            x = solve(sparse - first + orthonormal - second)
            sparse, orthonormal = soft(x + first, lam / weight), polar(x + second)
            first, second = first + x - sparse, second + x - orthonormal
            yield orthonormal

    problem = rpgfast.Problem(model.manifold, model.smooth, model.penalty, start)
    return Case(problem, "Lai and Osher", iterates, (3.0, 6.0, 10.0, 30.0))


def spectral_clustering(n: int = 200, p: int = 5, lam: float = 0.001) -> Case:
    rng = np.random.default_rng(0)
    points = 0.8 * rng.standard_normal((p, 10))[np.arange(n) % p] + rng.standard_normal((n, 10))
    weights = np.exp(-np.sum((points[:, None] - points) ** 2, axis=2) / 10) - np.eye(n)
    scale = 1 / np.sqrt(weights.sum(axis=0))
    laplacian = np.eye(n) - scale[:, None] * weights * scale
    start = np.linalg.eigh(laplacian)[1][:, :p]

    def value_and_grad(x: Array) -> tuple[float, Array]:
        image = laplacian @ x
        return float(np.vdot(x, image)), 2 * image

    def iterates(weight: float) -> Iterator[Array]:
        """Lu, Feng, Lin and Yan's ADMM on P = X X'."""
        outer, multiplier = start @ start.T, np.zeros((n, n))
        while True:
            sparse = soft(outer + multiplier, lam / weight)
            matrix = laplacian / weight + multiplier - sparse
            x = scipy.linalg.eigh(matrix, subset_by_index=(0, p - 1), check_finite=False)[1]
            outer = x @ x.T
            multiplier += outer - sparse
            yield x

    outer = rpgfast.Map(lambda x: x @ x.T, lambda x, y: y @ x + y.T @ x)
    penalty = rpgfast.Composite(rpgfast.L1(lam), outer)
    smooth = rpgfast.Smooth(value_and_grad)
    problem = rpgfast.Problem(rpgfast.Stiefel(n, p), smooth, penalty, start)
    return Case(problem, "ADMM", iterates, (0.1, 0.3, 1.0, 3.0))


class SpanningOnes:
    """Orthonormal matrices whose span holds the vector of ones."""

    def __init__(self, n: int, p: int) -> None:
        self.shape = n, p

    def nearest(self, v: Array) -> Array:
        x, ones = polar(v), np.full(len(v), len(v) ** -0.5)
        axis = ones @ x
        axis /= np.linalg.norm(axis)
        x += np.outer(ones - x @ axis, axis)
        return x

    def project(self, x: Array, v: Array) -> Array:
        axis, m = np.full(len(x), len(x) ** -0.5) @ x, x.T @ v
        along = np.outer(axis, axis)
        return v @ (np.eye(len(m)) - along) - x @ (0.5 * (m + m.T) - m @ along)

    def retract(self, x: Array, eta: Array) -> Array:
        return self.nearest(x + eta)

    def random_point(self, random_state: np.random.Generator) -> Array:
        return self.nearest(random_state.standard_normal(self.shape))


def communities(n: int = 5000, p: int = 20, lam: float = 0.3, mixing: float = 0.4) -> Case:
    """Huang, Wei, Gallivan and Van Dooren's model, on a graph with planted communities."""
    rng = np.random.default_rng(0)
    heads = np.arange(n).repeat(10)
    inside = (heads + p * rng.integers(n // p, size=len(heads))) % n
    tails = np.where(rng.random(len(heads)) < mixing, rng.integers(n, size=len(heads)), inside)
    graph = scipy.sparse.csr_array((np.ones(len(heads)), (heads, tails)), (n, n))
    graph = graph + graph.T
    degrees, manifold = graph.sum(axis=0), SpanningOnes(n, p)
    shares = degrees / degrees.sum()

    def modularity(x: Array) -> Array:
        return graph @ x - np.multiply.outer(degrees, shares @ x)

    def value_and_grad(x: Array) -> tuple[float, Array]:
        image = modularity(x)
        return -float(np.vdot(x, image)), -2 * image

    operator = scipy.sparse.linalg.LinearOperator((n, n), modularity, dtype=float)
    values, vectors = scipy.sparse.linalg.eigsh(operator, p - 1, which="LA", v0=np.cos(heads[::10]))
    start = manifold.nearest(np.column_stack([vectors, np.full(n, n**-0.5)]))

    def iterates(weight: float) -> Iterator[Array]:
        rest = (lambda b, step: soft(b, step * lam)), manifold.nearest, weight * values[-1]
        return splitting(start, lambda x: -2 * modularity(x), *rest)

    problem = rpgfast.Problem(manifold, rpgfast.Smooth(value_and_grad), rpgfast.L1(lam), start)
    return Case(problem, "linearised ADMM", iterates, (1.0, 3.0, 5.0, 10.0))


CASES: dict[str, Callable[[], Case]] = {
    "sparse SVD": sparse_svd,
    "Wannier modes": wannier_modes,
    "row-sparse subspace": row_sparse_subspace,
    "gene sets": gene_sets,
    "MCP loadings": unbiased_loadings,
    "spectral clustering": spectral_clustering,
    "communities": communities,
}
